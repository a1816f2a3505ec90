import { type StoreRetryPolicy, withRetries } from './retries';
import type { Bucket } from './store';

/**
 * Reads something from `bucket` whose absence would be final, such as a run that a caller is then told does not exist.
 * A leader that is cut off answers with the past. So an answer that is not `isExpected` is read again, once the leader
 * is known to have its quorum. An expected answer costs nothing more.
 */
export async function readConfirmed<T>(
  bucket: Bucket,
  storeRetry: StoreRetryPolicy,
  read: () => Promise<T>,
  isExpected: (answer: T) => boolean = (answer) => answer !== undefined,
): Promise<T> {
  const answer = await read();
  return isExpected(answer) || !(await mustReadAgain(bucket, storeRetry)) ? answer : read();
}

/** Waits, as in any outage, until a read of `bucket` would be current. False if an earlier one cannot have been stale. */
export function mustReadAgain(bucket: Bucket, storeRetry: StoreRetryPolicy): Promise<boolean> {
  return withRetries(storeRetry, async () => (await bucket.confirmLeader?.()) ?? false);
}
