import { Ledger, Limiter, type LimiterHost } from './limiter';

/** How far ahead start times are booked. It lets one write serve many tasks, and hides the time that it takes. */
const HORIZON_MS = 500;
const LEDGER_GRACE_MS = 5_000;

/** Spaces starts evenly, with no burst after a lull: on this node or, given a key, on all nodes together. */
export class Pacer extends Limiter {
  private readonly ledger: Ledger<{ lastAtMs: number }> | undefined;
  private lastAtMs = -Infinity;

  constructor(
    host: LimiterHost,
    public intervalMs: number,
    key?: string,
  ) {
    super(host);
    if (key) this.ledger = new Ledger(host.mesh, key);
  }

  protected async look(): Promise<number | undefined> {
    const { clock, random } = this.host.mesh;
    if (this.waiters.length === 0) return undefined;
    if (this.ledger) this.lastAtMs = Number((await this.ledger.read()).lastAtMs) || -Infinity;

    const { intervalMs } = this;
    const nowMs = clock.now();
    const firstAtMs = Math.max(nowMs, this.lastAtMs + intervalMs);
    const count = Math.min(this.waiters.length, Math.floor((nowMs + HORIZON_MS - firstAtMs) / intervalMs) + 1);
    if (count > 0) {
      const lastAtMs = firstAtMs + (count - 1) * intervalMs;
      await this.ledger?.write({ lastAtMs }, HORIZON_MS + intervalMs + LEDGER_GRACE_MS);
      this.lastAtMs = lastAtMs;
      // After a slow write the booked times have passed, and the starts must still be spread out.
      const waitMs = Math.max(0, firstAtMs - clock.now());
      for (const [index, waiter] of this.waiters.splice(0, count).entries())
        clock.after(waitMs + index * intervalMs, () => waiter.answer(true));
    }
    if (this.waiters.length === 0) return undefined;
    // At a random moment before the bookings run out, so that each node has its chance.
    return Math.max(1, this.lastAtMs + intervalMs - clock.now() - HORIZON_MS * (0.5 + random.fraction() / 2));
  }
}
