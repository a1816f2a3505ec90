import { type Duration, toMs } from '../../base/duration';
import { show } from '../../base/show';
import { intercept } from '../../model/interception';
import { CancellationScope } from '../execution/cancellation-scope';
import { currentRun, currentScope } from '../execution/context';
import type { TimerInput } from '../execution/interceptors';
import type { Condition } from '../execution/live-run';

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

/** Resolves to true once `test` is true, or to false if `timeout` passes first. */
export function condition(test: () => boolean, timeout: Duration, options?: { summary?: string }): Promise<boolean>;
/** Resolves once `test` is true. It is tested now, and again whenever the workflow has moved. */
export function condition(test: () => boolean): Promise<void>;
export function condition(test: () => boolean, timeout?: Duration): Promise<boolean | void>;
export function condition(given: () => boolean, timeout?: Duration): Promise<boolean | void> {
  const run = currentRun('condition()');
  const test = checkedTest(given);
  if (timeout === undefined || timeout === null) return run.watch(until(test));
  const timeoutMs = toMs(timeout, 'timeout of condition()');
  const scope = new CancellationScope();
  const race = async (): Promise<boolean> => {
    if (scope.cancellation) throw scope.cancellation;
    if (test()) return true;
    try {
      return await Promise.race([sleep(timeoutMs).then(() => false), until(test).then(() => true)]);
    } finally {
      scope.cancel();
    }
  };
  return scope.run(race);
}

/** A promise is truthy, so an async test would let the workflow through at once. */
function checkedTest(test: () => unknown): () => boolean {
  if (typeof test !== 'function') {
    throw new TypeError(`condition() needs a function, as in condition(() => isPaid), but got ${show(test)}.`);
  }
  return () => {
    const answer = test();
    if (!(answer instanceof Promise)) return Boolean(answer);
    throw new TypeError(
      'The test of condition() gave a promise. It must only read variables, with no async. To poll, call an activity and sleep() in a loop.',
    );
  };
}

function until(test: () => boolean): Promise<void> {
  return new Promise((resolve, reject) => {
    const scope = currentScope('condition()');
    if (scope.cancellation) throw scope.cancellation;
    if (test()) return resolve();
    scope.liveRun.checkWritable();
    const { conditions } = scope.liveRun;
    const waiting: Condition = {
      test,
      resolve() {
        conditions.delete(waiting);
        stopListening();
        resolve();
      },
    };
    const stopListening = scope.onCancel((failure) => {
      conditions.delete(waiting);
      reject(failure);
    });
    conditions.add(waiting);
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
