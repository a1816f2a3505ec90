import type { Entry } from '../store';

/** How many entries one count reads, to find the markers among them. */
const PAGE = 256;
const MAX_MARKERS = 1_000;
const MAX_PATTERNS = 100;

interface Source {
  changes(pattern: string, afterRevision: number, limit: number): Promise<Entry[]>;
  readLast(key: string): Promise<Entry | undefined>;
}

/**
 * Counts a bucket's delete markers. The server counts them as entries, and only reading an entry tells which it is. So
 * each call reads a page of the entries that no earlier call has read, and in a large bucket the count takes several
 * calls to become exact.
 */
export class MarkerCounts {
  private readonly patterns = new Map<string, { cursor: number; keys: Set<string> }>();

  constructor(private readonly bucket: Source) {}

  async count(pattern: string): Promise<number> {
    let known = this.patterns.get(pattern);
    if (!known) {
      if (this.patterns.size >= MAX_PATTERNS) this.patterns.clear();
      this.patterns.set(pattern, (known = { cursor: 0, keys: new Set() }));
    }
    const { keys } = known;
    const forgetIfGone = async (key: string): Promise<unknown> =>
      (await this.bucket.readLast(key))?.isDeleted || keys.delete(key);
    await Promise.all([...keys].map(forgetIfGone));
    for (const { key, revision, isDeleted } of await this.bucket.changes(pattern, known.cursor, PAGE)) {
      if (isDeleted && keys.size < MAX_MARKERS) keys.add(key);
      known.cursor = revision;
    }
    return keys.size;
  }
}
