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
  enter(suspect: object): boolean {
    return (this.holder ??= suspect) === suspect;
  }

  /** Call as the attempt begins. If the process outlives the quarantine, `acquit` takes back the attempt's strike. */
  begin(suspect: object, lost: number, acquit: () => Promise<unknown>): void {
    const leave = (): void => this.leave(suspect);
    this.stopTimer = this.clock.after(quarantineMs(lost), () => void acquit().then(leave, leave));
  }

  leave(suspect: object): void {
    if (this.holder !== suspect) return;
    this.stopTimer?.();
    this.holder = undefined;
  }
}
