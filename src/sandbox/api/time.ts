import { type Duration, toMs } from '../../base/duration';
import { intercept } from '../../model/interception';
import { currentRun, currentScope } from '../execution/context';
import type { TimerInput } from '../execution/interceptors';

/** The time of the current activation, in ms since the epoch. In bundled code `Date.now()` gives the same. */
export function now(): number {
  return currentRun('now()').activation.atMs;
}

/**
 * A durable timer of any length, or until a date. It never fires early, and rejects with `CancelledFailure` if its
 * scope is cancelled.
 */
export function sleep(duration: Duration | Date, _options?: { summary?: string }): Promise<void> {
  const run = currentRun('sleep()');
  const waitMs = duration instanceof Date ? duration.getTime() - now() : toMs(duration, 'duration of sleep()');
  if (Number.isNaN(waitMs)) throw new TypeError('sleep() was given an invalid Date. Check what it was made from.');
  const input: TimerInput = {
    durationMs: Math.max(1, waitMs),
    seq: run.nextSeq('timer'),
  };
  return run.watch(intercept(run.outbound, 'startTimer', startTimer)(input));
}

function startTimer({ durationMs, seq }: TimerInput): Promise<void> {
  return new Promise((resolve, reject) => {
    const scope = currentScope('sleep()');
    if (scope.cancellation) throw scope.cancellation;
    const onFire = (): void => {
      stopListening();
      resolve();
    };
    const stopTimer = scope.liveRun.startTimer(durationMs, onFire, seq);
    const stopListening = scope.onCancel((failure) => {
      stopTimer();
      reject(failure);
    });
  });
}

/** A promise that workflow code settles by hand. It rejects if the scope it was made in is cancelled. */
export class Trigger<T> implements PromiseLike<T> {
  resolve!: (value: T | PromiseLike<T>) => void;
  reject!: (reason?: any) => void;
  private readonly promise: Promise<T>;

  constructor() {
    const scope = currentScope('Trigger');
    this.promise = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    if (scope.cancellation) this.reject(scope.cancellation);
    const stopListening = scope.onCancel((failure) => this.reject(failure));
    this.promise.then(stopListening, stopListening);
  }

  // oxlint-disable-next-line unicorn/no-thenable -- being awaitable is its purpose
  then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: any) => B | PromiseLike<B>) | null,
  ): PromiseLike<A | B> {
    return this.promise.then(onFulfilled, onRejected);
  }
}
