import type { Cancel, Clock } from '../../../src/base/clock';

export const EPOCH_MS = Date.UTC(2030, 0);
/** Node drains ticks and microtasks after each immediate, and a batch of them spares it turns of the event loop. */
const IMMEDIATES_AT_ONCE = 64;

interface Timer {
  dueMs: number;
  order: number;
  callback: (() => void) | undefined;
}

/** Sorted with the next timer last. Most timers are near, so an insertion moves few others. */
class Agenda {
  private readonly timers: Timer[] = [];

  add(timer: Timer): Cancel {
    const { timers } = this;
    let index = timers.length;
    for (; index > 0 && timers[index - 1].dueMs <= timer.dueMs; index--) timers[index] = timers[index - 1];
    timers[index] = timer;
    return () => (timer.callback = undefined);
  }

  get next(): Timer | undefined {
    const { timers } = this;
    while (timers.length > 0 && !timers[timers.length - 1].callback) timers.pop();
    return timers[timers.length - 1];
  }
}

/** True time, and the one order in which everything happens. Each callback gets a real macrotask of its own. */
export class Timeline implements Clock {
  steps = 0;
  private elapsedMs = 0;
  private originMs = EPOCH_MS;
  private order = 0;
  private readonly monotonic = new Agenda();
  private readonly calendar = new Agenda();
  private readonly deferred: (() => void)[] = [];

  now(): number {
    return this.originMs + this.elapsedMs;
  }

  elapsed(): number {
    return this.elapsedMs;
  }

  at(timeMs: number, callback: () => void): Cancel {
    if (timeMs === Infinity) return () => {};
    return this.calendar.add({ dueMs: Math.ceil(timeMs), order: this.order++, callback });
  }

  after(delayMs: number, callback: () => void): Cancel {
    return this.monotonic.add({ dueMs: this.elapsedMs + Math.ceil(delayMs), order: this.order++, callback });
  }

  defer(callback: () => void): void {
    this.deferred.push(callback);
  }

  /** When something next waits for the calendar. */
  get nextDateMs(): number | undefined {
    return this.calendar.next?.dueMs;
  }

  /** Moves the calendar alone, so that a year costs no leases, beats or polls. */
  skipTo(timeMs: number): void {
    this.originMs += Math.max(0, timeMs - this.now());
  }

  /** Deferred callbacks come in pairs that must not be parted, so it ends only when none is waiting. */
  run(isOver: () => boolean, onError: (error: unknown) => void): Promise<void> {
    return new Promise((resolve) => {
      let hasEnded = false;
      const step = (): void => {
        if (hasEnded) return;
        const callback = this.deferred.shift() ?? (isOver() ? undefined : this.takeTimer());
        hasEnded = !callback;
        if (!callback) return resolve();
        setImmediate(step);
        this.steps++;
        try {
          callback();
        } catch (error) {
          onError(error);
        }
      };
      for (let count = 0; count < IMMEDIATES_AT_ONCE; count++) setImmediate(step);
    });
  }

  private takeTimer(): (() => void) | undefined {
    const [tick, date] = [this.monotonic.next, this.calendar.next];
    const dateDueMs = date ? date.dueMs - this.originMs : Infinity;
    const isTick = tick && (tick.dueMs - dateDueMs || tick.order - date!.order) < 0;
    const timer = isTick ? tick : date;
    if (!timer) return undefined;
    this.elapsedMs = Math.max(this.elapsedMs, isTick ? timer.dueMs : dateDueMs);
    const { callback } = timer;
    timer.callback = undefined;
    return callback;
  }
}
