import type { Cancel, Clock } from '../base/clock';

const LONGEST_MS = 5_000;

/** Holds a node's commits back for a moment, so that a backup sees every run at one instant. It ends by itself. */
export class Standstill {
  /** Set while it lasts. */
  over: Promise<void> | undefined;
  private release: (() => void) | undefined;
  private stopTimer: Cancel | undefined;

  constructor(private readonly clock: Clock) {}

  /** Replaces any earlier request, so 0 ends it. */
  set(forMs: number): void {
    this.stopTimer?.();
    if (forMs > 0) {
      this.over ??= new Promise((resolve) => (this.release = resolve));
      this.stopTimer = this.clock.after(Math.min(forMs, LONGEST_MS), () => this.set(0));
    } else {
      this.release?.();
      this.over = this.release = this.stopTimer = undefined;
    }
  }
}
