import { type Clock, delay } from '../base/clock';
import { isStoreError } from './store';

/** How long a caller waits for a server that was there before: time for a restart, or for a few elections. */
export const OUTAGE_MS = 30_000;

const FIRST_WAIT_MS = 20;
const LONGEST_WAIT_MS = 1_000;

/** Decides whether to go on after a failed store call. It throws to give up. */
export type StoreRetryPolicy = (error: unknown, failures: number) => Promise<void>;

export function backoffMs(failures: number): number {
  return Math.min(FIRST_WAIT_MS * 2 ** (failures - 1), LONGEST_WAIT_MS);
}

/** Rides out reconnects and elections for a while. Any other trouble is the caller's to hear of at once. */
export function retryStoreFor(clock: Clock, timeoutMs: number): StoreRetryPolicy {
  let giveUpAt: number | undefined;
  return (error, failures) => {
    giveUpAt ??= clock.elapsed() + timeoutMs;
    if (!isStoreError(error, 'unavailable') || clock.elapsed() >= giveUpAt) throw error;
    return delay(clock, backoffMs(failures));
  };
}

/** Repeats a call that is safe to repeat until it succeeds, or storeRetry ends. */
export async function withRetries<T>(storeRetry: StoreRetryPolicy, call: (failures: number) => Promise<T>): Promise<T> {
  for (let failures = 0; ;) {
    try {
      return await call(failures);
    } catch (error) {
      await storeRetry(error, ++failures);
    }
  }
}
