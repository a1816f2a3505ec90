import { type Duration, toMs } from '../../base/duration';
import { show } from '../../base/show';
import { CancellationScope } from '../execution/cancellation-scope';
import { currentRun, currentScope } from '../execution/context';
import type { Condition } from '../execution/live-run';
import { sleep } from './time';

/** Resolves to true once `test` is true, or to false if `timeout` passes first. */
export function condition(test: () => boolean, timeout: Duration, options?: { summary?: string }): Promise<boolean>;
/** Resolves once `test` is true. It is tested now, as each signal or update is handed over, and when the code waits. */
export function condition(test: () => boolean): Promise<void>;
/** The same, for a `timeout` that may be undefined. */
export function condition(test: () => boolean, timeout?: Duration): Promise<boolean | void>;
export function condition(test: () => boolean, timeout?: Duration): Promise<boolean | void> {
  if (currentRun('condition()').isFormat1) return conditionAtRest(test, timeout);
  const waiting = wait(test, timeout, true);
  // Temporal's is an async function that returns a promise, which takes two more turns of the microtask queue.
  return new Promise((resolve) => resolve(waiting));
}

/**
 * After its first test, this one is tested only when the code can get no further, so it never sees work that is half
 * done. It is the `condition()` of format 1, and that of the built-in workflows.
 */
export function conditionAtRest(test: () => boolean, timeout: Duration): Promise<boolean>;
export function conditionAtRest(test: () => boolean): Promise<void>;
export function conditionAtRest(test: () => boolean, timeout?: Duration): Promise<boolean | void>;
export function conditionAtRest(test: () => boolean, timeout?: Duration): Promise<boolean | void> {
  return wait(test, timeout, false);
}

function wait(given: () => boolean, timeout: Duration | undefined, isEager: boolean): Promise<boolean | void> {
  const run = currentRun('condition()');
  const test = checkedTest(given);
  if (timeout === undefined || timeout === null) return run.watch(until(test, isEager));
  const timeoutMs = toMs(timeout, 'timeout of condition()');
  const scope = new CancellationScope();
  const race = async (): Promise<boolean> => {
    if (scope.cancellation) throw scope.cancellation;
    // No timer is stored, but the answer takes as many turns of the microtask queue as the race below would.
    if (test())
      return isEager
        ? await Promise.resolve()
            .then(() => true)
            .then((answer) => answer)
        : true;
    try {
      return await Promise.race([sleep(timeoutMs).then(() => false), until(test, isEager).then(() => true)]);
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

function until(test: () => boolean, isEager: boolean): Promise<void> {
  return new Promise((resolve, reject) => {
    const scope = currentScope('condition()');
    if (scope.cancellation) throw scope.cancellation;
    if (test()) return resolve();
    scope.liveRun.checkWritable();
    const { conditions } = scope.liveRun;
    const waiting: Condition = {
      test,
      isEager,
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
