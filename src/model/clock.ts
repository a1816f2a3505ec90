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

export function delay(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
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
