import type { Cancel, Clock } from '../../base/clock';
import { quarantineMs } from '../../engine/activity-crashes';

/** How long a suspect waits, on average, before it asks again for its turn. */
export const QUARANTINE_POLL_MS = 200;

/** Keeps a worker's suspects apart, so that the death of the process counts against one of them at most. */
export class ActivityQuarantine {
  private holder: object | undefined;
  private stopTimer: Cancel | undefined;

  constructor(private readonly clock: Clock) {}

  /** False while another suspect has the place. */
  enter(job: object): boolean {
    return (this.holder ??= job) === job;
  }

  /** Call as the attempt begins. If the process outlives the quarantine, `acquit` takes back the attempt's strike. */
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
