import { createHook } from 'node:async_hooks';
import { inspect } from 'node:util';
import { promiseHooks } from 'node:v8';
import { maybeCurrentRun } from '../../execution/context';
import { whenBlocked } from '../../execution/exclusive';

/** Only `inspect` can tell the state of a promise without waiting for it. */
function stateOf(promise: Promise<unknown>): string {
  return inspect(promise, { depth: 0, customInspect: false }).replace(/^[^{]*{\s*/, '');
}

/** As from `Promise.resolve()`, which hides nothing and can never change. */
export function isEmptyPromise(promise: Promise<unknown>): boolean {
  return stateOf(promise).startsWith('undefined');
}

/**
 * Reports whatever `load` leaves to happen later, since that must happen in each run. A promise that is fulfilled at
 * once, and that nothing waits for, leaves nothing.
 */
export function watchAsyncWork<T>(
  load: () => T,
  report: () => void,
  position: () => number,
): [T, unfinishedAt?: number] {
  const made = new Map<Promise<unknown>, number>();
  const tasks = createHook({ init: (_, type) => void (type !== 'PROMISE' && report()) }).enable();
  const stop = promiseHooks.onInit((promise, parent?: unknown) =>
    parent ? report() : void made.set(promise, position()),
  );
  let result: T;
  try {
    result = load();
  } finally {
    stop();
    tasks.disable();
  }
  return [result, [...made].find(([promise]) => /^<(pending|rejected)>/.test(stateOf(promise)))?.[1]];
}

/**
 * For loading that may be thrown away, within the activation of a real run. What it leaves to happen later takes turns
 * with that run's microtasks, so each must get its own view. And no workflow will handle the promises that it rejects.
 */
export function isolateAsyncWork<T>(load: () => T): T {
  const run = maybeCurrentRun();
  const made: Promise<unknown>[] = [];
  // Node follows promises only for a hook that has an `init`.
  const turns = createHook({ init() {}, before: () => maybeCurrentRun()?.moduleState?.enter() }).enable();
  const stop = promiseHooks.onInit((promise) => void made.push(promise));
  try {
    return load();
  } finally {
    stop();
    // The `then` of a subclass, or its constructor, would be the bundle's code.
    for (const promise of made) if (Object.getPrototypeOf(promise) === Promise.prototype) promise.catch(() => {});
    whenBlocked(() => {
      turns.disable();
      run?.moduleState?.enter();
    });
  }
}
