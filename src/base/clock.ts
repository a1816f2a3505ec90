/** Stops a timer or a subscription. Harmless when called twice. */
export type Cancel = () => void;

/**
 * Time, as the engine is given it. There are two timelines, so that a test can skip a month of workflow time
 * without living through a month of leases and polls. No timer keeps the process alive.
 */
export interface Clock {
  /** Calendar time in ms since the epoch: what workflows see, and what deadlines are stored in. It may jump. */
  now(): number;
  /** Calls back once `now()` has reached `timeMs`, never before, however far away that is. */
  at(timeMs: number, callback: () => void): Cancel;
  /** Monotonic ms since an arbitrary origin, for leases, polls and request timeouts. */
  elapsed(): number;
  /** Calls back after `delayMs` of monotonic time. */
  after(delayMs: number, callback: () => void): Cancel;
  /**
   * Calls back in a macrotask of its own, like `setImmediate`. Two calls made back to back run back to back,
   * with nothing between them but the ticks and microtasks that the first one caused.
   */
  defer(callback: () => void): void;
  /** Only on a clock that skips: how far it is ahead of the real calendar. */
  readonly skippedMs?: number;
  /**
   * Only on a clock that skips: keeps it from jumping until released. It is for work that the clock cannot see, such as
   * users' code. With an activity's context, it lapses while that activity waits for the clock itself.
   */
  hold?(activity?: object): Cancel;
  /** Only on a clock that skips: calls back ahead of each jump, so that what a poll would find is not jumped over. */
  beforeJump?(look: () => void): Cancel;
}

/** Randomness, as the engine is given it. */
export interface Random {
  /** A version 4 UUID. */
  uuid(): string;
  /** A short unique string of `A-Z a-z 0-9 _ -`. */
  token(): string;
  /** A number in [0, 1). */
  fraction(): number;
}

/** Keeps calendar time from jumping until `work` settles. */
export function holding<T>(clock: Clock | undefined, work: Promise<T>): Promise<T> {
  return clock?.hold ? work.finally(clock.hold()) : work;
}

/** A pause in some work, which is therefore still in flight. */
export function delay(clock: Clock, delayMs: number): Promise<void> {
  return holding(clock, new Promise((resolve) => clock.after(delayMs, resolve)));
}

/** Calls back once: after `delayMs`, or sooner if calendar time is about to jump. */
export function within(clock: Clock, delayMs: number, callback: () => void): Cancel {
  if (!clock.beforeJump) return clock.after(delayMs, callback);
  const stop = poll(clock, delayMs, () => {
    stop();
    callback();
  });
  return stop;
}

/** Like `every`, for a look for work: it also comes before calendar time jumps. */
export function poll(clock: Clock, periodMs: number, look: () => void): Cancel {
  const stops = [every(clock, periodMs, look), clock.beforeJump?.(look)];
  return () => stops.forEach((stop) => stop?.());
}

/** Calls back every `periodMs` of monotonic time. A stalled process gets one late call, not a burst. */
export function every(clock: Clock, periodMs: number, callback: () => void): Cancel {
  const tick = (): void => {
    cancel = clock.after(periodMs, tick);
    callback();
  };
  let cancel = clock.after(periodMs, tick);
  return () => cancel();
}
