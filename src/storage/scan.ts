import { type StoreRetryPolicy, withRetries } from './retries';
import type { Entry, Log } from './store';

const PAGE = 256;

/** Every matching entry, oldest first, a page at a time. */
export async function* scanAll(log: Log, pattern: string, afterRevision = 0): AsyncGenerator<Entry> {
  for (;;) {
    const entries = await log.scan(pattern, afterRevision, PAGE);
    if (entries.length === 0) return;
    yield* entries;
    afterRevision = entries.at(-1)!.revision;
  }
}

/**
 * Like `scanAll`, but retries through outages. It stops once it reaches the revision `end`, by default the last
 * matching revision when the scan began.
 */
export async function* scanWithRetries(
  log: Log,
  pattern: string,
  storeRetry: StoreRetryPolicy,
  end?: number,
): AsyncGenerator<Entry> {
  end ??= await lastRevision(log, pattern, storeRetry);
  for (let after = 0; after < end;) {
    const entries = await withRetries(storeRetry, () => log.scan(pattern, after, PAGE));
    if (entries.length === 0) return;
    yield* entries;
    after = entries.at(-1)!.revision;
  }
}

/** An upper bound on the revisions of the entries that matched when this was called, found by exponential search. */
export async function lastRevision(log: Log, pattern: string, storeRetry: StoreRetryPolicy): Promise<number> {
  let [low, high] = [0, Infinity];
  while (low < high) {
    const probe = high === Infinity ? 2 * low : Math.floor((low + high) / 2);
    const [next] = await withRetries(storeRetry, () => log.scan(pattern, probe, 1));
    if (next) low = next.revision;
    else high = probe;
  }
  return low;
}
