import { createHook } from 'node:async_hooks';
import { inspect } from 'node:util';
import { promiseHooks } from 'node:v8';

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
