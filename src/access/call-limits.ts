import { ambient } from '../base/ambient';
import type { Clock } from '../base/clock';
import { show } from '../base/show';
import { WaitLimit } from '../base/wait-limit';
import { serviceError } from './errors';

/**
 * The limit that `withDeadline` or `withAbortSignal` has put on the calling code, if any. It ends with a `ServiceError`
 * when the caller no longer waits.
 */
export function currentLimit(): WaitLimit | undefined {
  return ambient.getStore()?.limit?.current;
}

export async function withDeadline<R>(clock: Clock, deadline: number | Date, fn: () => Promise<R>): Promise<R> {
  // A deadline bounds the caller's own wait, so time that a test skips does not count.
  const leftMs = Number(deadline) - clock.now() + (clock.skippedMs ?? 0);
  if (Number.isNaN(leftMs)) throw new TypeError(`A deadline must be a Date or a time in ms, but is ${show(deadline)}.`);
  if (leftMs === Infinity) return fn();
  return limited(fn, (abort) => {
    const expire = (): void => abort(serviceError('The deadline passed. The call may still take effect.', 4));
    if (leftMs <= 0) expire();
    return clock.after(leftMs, expire);
  });
}

export function withAbortSignal<R>(signal: AbortSignal, fn: () => Promise<R>): Promise<R> {
  return limited(fn, (abort) =>
    whenAborted(signal, () => abort(serviceError('The call was aborted. It may still take effect.', 1, signal.reason))),
  );
}

/** Settles as `work` does, unless the current limit ends the wait first. */
export function withinLimit<T>(work: Promise<T>): Promise<T> {
  const limit = currentLimit();
  if (!limit) return work;
  return new Promise((resolve, reject) => {
    const stopListening = limit.onEnd(reject);
    work.then(
      (value) => (stopListening(), resolve(value)),
      (error: unknown) => (stopListening(), reject(error)),
    );
  });
}

/** Returns a function that stops listening. */
export function whenAborted(signal: AbortSignal, listener: () => void): () => void {
  if (signal.aborted) listener();
  else signal.addEventListener('abort', listener, { once: true });
  return () => signal.removeEventListener('abort', listener);
}

async function limited<R>(fn: () => Promise<R>, arm: (abort: (reason: Error) => void) => () => void): Promise<R> {
  const own = new WaitLimit();
  const end = (reason: Error): void => own.end(reason);
  const limit: { current: WaitLimit | undefined } = { current: own };
  const stops = [arm(end), currentLimit()?.onEnd(end)];
  try {
    return await ambient.run({ ...ambient.getStore(), limit }, fn);
  } finally {
    // A socket that was opened inside `fn` carries this async context for as long as it lives, so the limit is cleared.
    limit.current = undefined;
    for (const stop of stops) stop?.();
  }
}
