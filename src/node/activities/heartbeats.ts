import { type Cancel, within } from '../../base/clock';
import { deadlineOf, type Progress, type Task } from '../../engine/task';
import type { Attempt } from './attempt';
import type { ActivityHost } from './host';

/** An attempt that lasts this long is recorded as running. Quicker attempts cost no write. */
export const QUIET_MS = 1_000;

/** Writes an attempt's start and its heartbeats to the progress record, as seldom as its timeouts allow. */
export class Heartbeats {
  private stopTimer: Cancel | undefined;
  private timerAt = Infinity;
  private beatStoredAt = -Infinity;
  private hasNewBeat = false;

  /** `store` merges its argument into the attempt's progress record. */
  constructor(
    private readonly host: ActivityHost,
    private readonly task: Task,
    private readonly attempt: Attempt,
    private readonly store: (changes: Partial<Progress>) => Promise<unknown>,
    isClaimed: boolean,
  ) {
    attempt.onHeartbeat = () => this.beat();
    // The run's owner must know by the deadline whether an attempt began, to name the right timeout.
    if (!isClaimed) this.writeIn(deadlineOf(task) - host.mesh.clock.now() < 2 * QUIET_MS ? 0 : QUIET_MS);
  }

  stop(): void {
    this.attempt.onHeartbeat = undefined;
    this.stopTimer?.();
  }

  private beat(): void {
    const { heartbeatMs } = this.task.settings;
    const { defaultMs, maxMs } = this.host.heartbeatThrottle;
    const intervalMs = Math.min(heartbeatMs ? 0.8 * heartbeatMs : defaultMs, maxMs);
    this.hasNewBeat = true;
    this.writeIn(Math.max(0, this.beatStoredAt + intervalMs - this.host.mesh.clock.elapsed()));
  }

  private writeIn(delayMs: number): void {
    const { clock } = this.host.mesh;
    const at = clock.elapsed() + delayMs;
    if (at >= this.timerAt - 1) return;
    this.stopTimer?.();
    this.timerAt = at;
    this.stopTimer = within(
      clock,
      delayMs,
      () => void this.write().catch(this.host.mesh.failures.report('store a heartbeat')),
    );
  }

  /** While a write is under way no other is planned, so writes do not pile up behind a slow store. */
  private async write(): Promise<void> {
    const { clock } = this.host.mesh;
    this.timerAt = -Infinity;
    const heartbeatAtMs = this.hasNewBeat ? clock.now() : undefined;
    if (this.hasNewBeat) this.beatStoredAt = clock.elapsed();
    this.hasNewBeat = false;
    try {
      const heartbeat = await this.attempt.storedHeartbeat();
      if (this.attempt.onHeartbeat) await this.store({ heartbeat, heartbeatAtMs });
    } finally {
      this.timerAt = Infinity;
      if (this.hasNewBeat && this.attempt.onHeartbeat) this.beat();
    }
  }
}
