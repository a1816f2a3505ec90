import { type StoreRetryPolicy, withRetries } from './retries';
import type { Entry, Log } from './store';

const PAGE = 256;
/** Half of the reads that a connection may have open, so that runs can still be loaded. */
const STRETCHES = 16;
/** A stretch is meant to have this many matches. It is cut short at twice that, or at `STRETCH_BYTES`. */
const STRETCH_ENTRIES = 16;
const STRETCH_BYTES = 256 * 1024;

/** Every matching entry, oldest first, a page at a time. */
export async function* scanAll(
  log: Log,
  pattern: string,
  afterRevision = 0,
  pageSize: number = PAGE,
): AsyncGenerator<Entry> {
  for (;;) {
    const entries = await log.scan(pattern, afterRevision, pageSize);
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

/**
 * The matching entries above `after` and up to `upTo`, oldest first, a page at a time. A plain scan gets only an entry or
 * two for each round trip if the matches are spread unevenly, which is too slow on a busy node. This reads several
 * stretches of revisions side by side, and fits their width to how dense the matches are.
 */
export async function* scanSideBySide(
  log: Pick<Log, 'scan'>,
  pattern: string,
  after: number,
  upTo: number,
  storeRetry?: StoreRetryPolicy,
): AsyncGenerator<Entry[]> {
  const readStretch = async (from: number, to: number): Promise<{ entries: Entry[]; to: number; reached: number }> => {
    const entries: Entry[] = [];
    for (let bytes = 0; from < to && entries.length < 2 * STRETCH_ENTRIES && bytes < STRETCH_BYTES;) {
      const scan = (): Promise<Entry[]> => log.scan(pattern, from, 1);
      const [next] = await (storeRetry ? withRetries(storeRetry, scan) : scan());
      if (!next || next.revision > to) return { entries, to, reached: next ? next.revision - 1 : upTo };
      entries.push(next);
      bytes += next.value.length;
      from = next.revision;
    }
    return { entries, to, reached: from };
  };

  for (let width = STRETCH_ENTRIES; after < upTo;) {
    const from = after;
    const count = Math.min(STRETCHES, Math.ceil((upTo - from) / width));
    const stretches = await Promise.all(
      Array.from({ length: count }, (_, index) =>
        readStretch(from + index * width, Math.min(from + (index + 1) * width, upTo)),
      ),
    );
    const page: Entry[] = [];
    for (const { entries, to, reached } of stretches) {
      page.push(...entries);
      after = reached;
      // What lies beyond a stretch that was cut short is read again, so that the order holds.
      if (reached < to) break;
    }
    const densest = Math.max(...stretches.map(({ entries }) => entries.length));
    const isCutShort = stretches.some(({ to, reached }) => reached < to);
    width = Math.ceil(width * (isCutShort ? 1 / 4 : Math.min(4, STRETCH_ENTRIES / densest)));
    if (page.length > 0) yield page;
  }
}
