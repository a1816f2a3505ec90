import type { Cancel, Clock } from '../base/clock';

const LONGEST_MS = 5_000;

/** Pauses a node's commits briefly, so that a backup sees all runs at the same instant. The pause ends by itself. */
export class CommitPause {
  /** Set during a pause, and resolves when the pause ends. */
  over: Promise<void> | undefined;
  private release: (() => void) | undefined;
  private stopTimer: Cancel | undefined;

  constructor(private readonly clock: Clock) {}

  /** Pauses for `forMs`, up to `LONGEST_MS`. This replaces any earlier request, so 0 ends the pause. */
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
