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
