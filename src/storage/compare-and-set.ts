import { type StoreRetryPolicy, withRetries } from './retries';
import { type Bucket, isStoreError, type RetriedCall } from './store';

/**
 * A conditional write that is retried until its outcome is known. Resolves to the new revision, or to undefined if the
 * key holds someone else's value. `value` must be unique to this write, because after a lost reply the key is read back
 * and compared with it.
 *
 * Undefined does not prove that the write never happened: another may have been made on top of it.
 */
export async function compareAndSet(
  bucket: Bucket,
  key: string,
  value: Uint8Array,
  options: { revision: number; ttlMs?: number },
  storeRetry: StoreRetryPolicy,
): Promise<number | undefined> {
  try {
    return await bucket.write(key, value, options);
  } catch (error) {
    return afterFailedWrite(error, bucket, key, value, options, storeRetry);
  }
}

/** The rest of `compareAndSet`, for a caller that has made the first try itself. */
export async function afterFailedWrite(
  firstError: unknown,
  bucket: Bucket,
  key: string,
  value: Uint8Array,
  options: { revision: number; ttlMs?: number },
  storeRetry: StoreRetryPolicy,
): Promise<number | undefined> {
  if (isStoreError(firstError, 'conflict')) return undefined;
  const retried: RetriedCall = { isOver: false };
  try {
    for (let error = firstError, failures = 1; !isStoreError(error, 'conflict'); failures++) {
      await storeRetry(error, failures, retried);
      try {
        return await bucket.write(key, value, options);
      } catch (next) {
        error = next;
      }
    }
    const entry = await withRetries(storeRetry, () => bucket.read(key));
    return entry && Buffer.compare(entry.value, value) === 0 ? entry.revision : undefined;
  } finally {
    retried.isOver = true;
  }
}
