import { SharedRecord, Limiter, type LimiterHost } from './limiter';

/** How far ahead start times are reserved. This lets one KV write serve many tasks, and hides that write's latency. */
const HORIZON_MS = 500;
const RECORD_GRACE_MS = 5_000;

/**
 * A rate limiter that spaces the starts of activities evenly, with no burst after an idle time. With a `key` the rate
 * is shared by all nodes, and without one it applies to this node alone.
 */
export class Pacer extends Limiter {
  private readonly record: SharedRecord<{ lastAtMs: number }> | undefined;
  private lastAtMs = -Infinity;

  constructor(
    host: LimiterHost,
    public intervalMs: number,
    key?: string,
  ) {
    super(host);
    if (key) this.record = new SharedRecord(host.mesh, key);
  }

  protected async checkLimit(): Promise<number | undefined> {
    const { clock, random } = this.host.mesh;
    if (this.waiters.length === 0) return undefined;
    if (this.record) this.lastAtMs = Number((await this.record.read()).lastAtMs) || -Infinity;

    const { intervalMs } = this;
    const nowMs = clock.now();
    const firstAtMs = Math.max(nowMs, this.lastAtMs + intervalMs);
    const count = Math.min(this.waiters.length, Math.floor((nowMs + HORIZON_MS - firstAtMs) / intervalMs) + 1);
    if (count > 0) {
      const lastAtMs = firstAtMs + (count - 1) * intervalMs;
      await this.record?.write({ lastAtMs }, HORIZON_MS + intervalMs + RECORD_GRACE_MS);
      this.lastAtMs = lastAtMs;
      // After a slow write the reserved times have already passed, but the starts must still be spread out.
      const waitMs = Math.max(0, firstAtMs - clock.now());
      for (const [index, waiter] of this.waiters.splice(0, count).entries())
        clock.after(waitMs + index * intervalMs, () => waiter.answer(true));
    }
    if (this.waiters.length === 0) return undefined;
    // Check again at a random moment before the reserved times run out, so that every node gets a fair chance.
    return Math.max(1, this.lastAtMs + intervalMs - clock.now() - HORIZON_MS * (0.5 + random.fraction() / 2));
  }
}
