import type { Cancel, Clock } from '../../base/clock';
import { quarantineMs } from '../../engine/activity-crashes';

/** How long an activity waits, on average, before it tries again to enter the quarantine. */
export const QUARANTINE_POLL_MS = 200;

/**
 * Lets a worker run only one quarantined activity at a time, so that a crash of the process is counted against one of
 * them at most.
 */
export class ActivityQuarantine {
  private holder: object | undefined;
  private stopTimer: Cancel | undefined;

  constructor(private readonly clock: Clock) {}

  /** Returns false while another job is in the quarantine. */
  enter(job: object): boolean {
    return (this.holder ??= job) === job;
  }

  /**
   * Call this as the attempt begins. The attempt was counted as a crash in advance, so if the process outlives the
   * quarantine, `clearStrike` takes that back.
   */
  begin(job: object, lost: number, clearStrike: () => Promise<unknown>): void {
    const leave = (): void => this.leave(job);
    this.stopTimer = this.clock.after(quarantineMs(lost), () => void clearStrike().then(leave, leave));
  }

  leave(job: object): void {
    if (this.holder !== job) return;
    this.stopTimer?.();
    this.holder = undefined;
  }
}
