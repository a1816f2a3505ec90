import type { Cancel } from '../../base/clock';

interface Timer {
  atMs: number;
  order: number;
  callback: () => void;
}

/** Callbacks by time, and in the order given when times are equal. */
export class TimerQueue {
  /** Latest first, so that the next is taken from the end. */
  private readonly timers: Timer[] = [];
  private added = 0;

  get nextAtMs(): number {
    return this.timers.at(-1)?.atMs ?? Infinity;
  }

  add(atMs: number, callback: () => void): Cancel {
    const timer = { atMs, order: this.added++, callback };
    this.timers.splice(this.placeOf(timer), 0, timer);
    return () => {
      const index = this.placeOf(timer);
      if (this.timers[index] === timer) this.timers.splice(index, 1);
    };
  }

  /** Timers that the callbacks add wait for the next call. */
  fireDue(nowMs: number): void {
    const { timers, added } = this;
    while (this.nextAtMs <= nowMs && timers.at(-1)!.order < added) timers.pop()!.callback();
  }

  private placeOf({ atMs, order }: Timer): number {
    let [low, high] = [0, this.timers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      const other = this.timers[middle];
      if (other.atMs > atMs || (other.atMs === atMs && other.order > order)) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
