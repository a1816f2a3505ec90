import { type Clock, delay } from '../base/clock';
import { MissingRecordError } from './records';
import { isStoreError, type RetriedCall } from './store';

/** How long a caller waits for a server that was there before: time for a restart, or for a few elections. */
export const OUTAGE_MS = 30_000;

/** About 3 s of reads, with the backoff: time for a deposed leader to notice and step down. */
const READS_OF_MISSING_RECORD = 8;
const FIRST_WAIT_MS = 20;
const LONGEST_WAIT_MS = 1_000;

/** Decides whether to go on after a failed store call. It throws to give up. */
export type StoreRetryPolicy = (error: unknown, failures: number, call?: RetriedCall) => Promise<void>;

export function backoffMs(failures: number): number {
  return Math.min(FIRST_WAIT_MS * 2 ** (failures - 1), LONGEST_WAIT_MS);
}

/**
 * Retries for up to `timeoutMs` while the store is unavailable, as in a reconnect or an election. Any other error is
 * thrown at once.
 */
export function retryStoreFor(clock: Clock, timeoutMs: number): StoreRetryPolicy {
  let giveUpAt: number | undefined;
  return (error, failures) => {
    giveUpAt ??= clock.elapsed() + timeoutMs;
    if (!isStoreError(error, 'unavailable') || clock.elapsed() >= giveUpAt) throw error;
    return delay(clock, backoffMs(failures));
  };
}

/**
 * The one rule for "is it really missing?". A record that another record names can seem absent because a deposed
 * leader answered the read. So this policy reads it again for a while, and a `MissingRecordError` that it lets
 * through is final. Every other failure is left to `policy`.
 */
export function rereadingMissing(clock: Clock, policy: StoreRetryPolicy): StoreRetryPolicy {
  return (error, failures, call) => {
    if (!(error instanceof MissingRecordError)) return policy(error, failures, call);
    if (failures >= READS_OF_MISSING_RECORD) throw error;
    return delay(clock, backoffMs(failures));
  };
}

/** Repeats a call that is safe to repeat until it succeeds, or the policy gives up. */
export function withRetries<T>(storeRetry: StoreRetryPolicy, call: (failures: number) => Promise<T>): Promise<T> {
  const onFailure = (error: unknown): Promise<T> => retryAfter(error, storeRetry, call);
  try {
    return call(0).catch(onFailure);
  } catch (error) {
    return onFailure(error);
  }
}

/** Repeats a call for up to `OUTAGE_MS`. The limit is for each call, so long work can outlast several outages. */
export function throughOutage<T>(clock: Clock, call: () => Promise<T>): Promise<T> {
  return withRetries(retryStoreFor(clock, OUTAGE_MS), call);
}

async function retryAfter<T>(
  firstError: unknown,
  storeRetry: StoreRetryPolicy,
  call: (failures: number) => Promise<T>,
): Promise<T> {
  const retried: RetriedCall = { isOver: false };
  try {
    for (let error = firstError, failures = 0, misses = 0; ;) {
      // Counted apart, so that an outage does not use up the reads of a missing record.
      await storeRetry(error, error instanceof MissingRecordError ? ++misses : ++failures, retried);
      try {
        return await call(failures + misses);
      } catch (next) {
        error = next;
      }
    }
  } finally {
    retried.isOver = true;
  }
}
