import type { Cancel, Clock } from '../../base/clock';
import type { Entry, Survey } from '../store';
import { literalPrefix, matcher, prefixesOf } from './patterns';

export interface Stored extends Entry {
  storedAtMs: number;
  isRemoved: boolean;
  /** Cancels the timer of the entry's TTL or schedule. */
  cancelTimer?: Cancel;
}

export function copyOf({ key, value, revision }: Entry): Entry {
  return { key, value: Buffer.from(value), revision };
}

/** The entries under one key prefix, by rising revision. Removed entries stay until they are over half of the list. */
interface PrefixList {
  entries: Stored[];
  live: number;
}

/** The server's side of a bucket or queue. Every entry is listed under each prefix of its key. */
export class LogData {
  lastRevision = 0;
  lastStoredAtMs = 0;
  private size = 0;
  private timesDestroyed = 0;
  private readonly byPrefix = new Map<string, PrefixList>();

  constructor(protected readonly clock: Clock) {}

  append(key: string, value: Uint8Array): Stored {
    const revision = ++this.lastRevision;
    this.size++;
    const entry = { key, value: Buffer.from(value), revision, storedAtMs: this.clock.now(), isRemoved: false };
    this.lastStoredAtMs = entry.storedAtMs;
    for (const prefix of prefixesOf(key)) {
      const list = this.byPrefix.get(prefix);
      if (!list) this.byPrefix.set(prefix, { entries: [entry], live: 1 });
      else {
        list.entries.push(entry);
        list.live++;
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
      const list = this.byPrefix.get(prefix)!;
      if (--list.live === 0) this.byPrefix.delete(prefix);
      else if (list.entries.length > 2 * list.live) list.entries = list.entries.filter((kept) => !kept.isRemoved);
    }
  }

  survey(): Survey {
    return { epoch: String(this.timesDestroyed), lastRevision: this.lastRevision, lastWrite: '', size: this.size };
  }

  newest(key: string): Stored | undefined {
    return this.byPrefix.get(key)?.entries.findLast((entry) => !entry.isRemoved);
  }

  find(pattern: string, afterRevision = 0, limit = Infinity, matches = matcher(pattern)): Stored[] {
    const entries = this.byPrefix.get(literalPrefix(pattern))?.entries ?? [];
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

  /** Resets the log in place, so that the consumers that refer to it keep working. */
  destroy(): void {
    this.purge('>');
    this.lastRevision = 0;
    this.timesDestroyed++;
  }
}
