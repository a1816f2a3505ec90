import type { Cancel, Clock } from '../../base/clock';
import type { Entry, Survey } from '../store';
import { literalPrefix, matcher, prefixesOf } from './patterns';

export interface Stored extends Entry {
  storedAtMs: number;
  isRemoved: boolean;
  /** Of its expiry or its schedule. */
  cancelTimer?: Cancel;
}

export function copyOf({ key, value, revision }: Entry): Entry {
  return { key, value: Buffer.from(value), revision };
}

/** Entries by rising revision. Removed ones stay until they are half of the list. */
interface Shelf {
  entries: Stored[];
  live: number;
}

/** The server's side of a bucket or queue. Every entry is listed under each prefix of its key. */
export class LogData {
  lastRevision = 0;
  private size = 0;
  private timesDestroyed = 0;
  private readonly shelves = new Map<string, Shelf>();

  constructor(protected readonly clock: Clock) {}

  append(key: string, value: Uint8Array): Stored {
    const revision = ++this.lastRevision;
    this.size++;
    const entry = { key, value: Buffer.from(value), revision, storedAtMs: this.clock.now(), isRemoved: false };
    for (const prefix of prefixesOf(key)) {
      const shelf = this.shelves.get(prefix);
      if (!shelf) this.shelves.set(prefix, { entries: [entry], live: 1 });
      else {
        shelf.entries.push(entry);
        shelf.live++;
      }
    }
    return entry;
  }

  remove(entry: Stored): void {
    if (entry.isRemoved) return;
    entry.isRemoved = true;
    this.size--;
    entry.cancelTimer?.();
    for (const prefix of prefixesOf(entry.key)) {
      const shelf = this.shelves.get(prefix)!;
      if (--shelf.live === 0) this.shelves.delete(prefix);
      else if (shelf.entries.length > 2 * shelf.live) shelf.entries = shelf.entries.filter((kept) => !kept.isRemoved);
    }
  }

  survey(): Survey {
    return { epoch: String(this.timesDestroyed), lastRevision: this.lastRevision, lastWrite: '', size: this.size };
  }

  newest(key: string): Stored | undefined {
    return this.shelves.get(key)?.entries.findLast((entry) => !entry.isRemoved);
  }

  find(pattern: string, afterRevision = 0, limit = Infinity, matches = matcher(pattern)): Stored[] {
    const entries = this.shelves.get(literalPrefix(pattern))?.entries ?? [];
    let [low, high] = [0, entries.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (entries[middle].revision > afterRevision) high = middle;
      else low = middle + 1;
    }
    const found: Stored[] = [];
    for (let index = low; index < entries.length && found.length < limit; index++) {
      if (!entries[index].isRemoved && matches(entries[index].key)) found.push(entries[index]);
    }
    return found;
  }

  purge(pattern: string, upToRevision = Infinity): void {
    for (const entry of this.find(pattern)) if (entry.revision <= upToRevision) this.remove(entry);
  }

  /** Back to how it was made, in place, so that those who use it need not be told. */
  destroy(): void {
    this.purge('>');
    this.lastRevision = 0;
    this.timesDestroyed++;
  }
}
