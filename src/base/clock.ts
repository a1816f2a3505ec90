/** Stops a timer or a subscription. Harmless when called twice. */
export type Cancel = () => void;

/**
 * The engine's source of time, which tests replace. Calendar time and monotonic time are separate, so that a test can
 * skip a month of workflow time without running a month of lease renewals and polls. No timer keeps the process alive.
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
  /** How much of `elapsed()` the event loop has spent waiting. Only the system's clock has this. */
  idle?(): number;
  /** How far the clock is ahead of real time. Only a time-skipping clock has this. */
  readonly skippedMs?: number;
  /**
   * Stops time skipping until the result is called, for work that the clock cannot see, such as users' code. If an
   * activity's context is passed, time may still skip while that activity sleeps on this clock. Only a time-skipping
   * clock has this.
   */
  hold?(activity?: object): Cancel;
  /**
   * Calls back before each skip, so that a poll can find waiting work before time moves past it. Only a time-skipping
   * clock has this.
   */
  beforeJump?(look: () => void): Cancel;
}

/** The engine's source of randomness, which the simulator replaces. */
export interface Random {
  /** A version 4 UUID. */
  uuid(): string;
  /** A short unique string of `A-Z a-z 0-9 _ -`. */
  token(): string;
  /** A number in [0, 1). */
  fraction(): number;
}

/** Keeps a time-skipping clock from skipping until `work` has resolved or rejected. */
export function holding<T>(clock: Clock | undefined, work: Promise<T>): Promise<T> {
  return clock?.hold ? work.finally(clock.hold()) : work;
}

/**
 * Waits for `delayMs` of monotonic time. The caller is still at work, so a time-skipping clock does not skip meanwhile.
 */
export function delay(clock: Clock, delayMs: number): Promise<void> {
  return holding(clock, new Promise((resolve) => clock.after(delayMs, resolve)));
}

/** Calls back once: after `delayMs`, or sooner if a time-skipping clock is about to skip. */
export function within(clock: Clock, delayMs: number, callback: () => void): Cancel {
  if (!clock.beforeJump) return clock.after(delayMs, callback);
  const stop = poll(clock, delayMs, () => {
    stop();
    callback();
  });
  return stop;
}

/** Like `every`, but also calls back before a time-skipping clock skips. Use it to poll for work. */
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
