import { checkKey, checkLane, checkMessageId, checkPattern, checkSchedule, checkSize } from '../checks';
import { DUPLICATE_WINDOW_MS, StoreError } from '../store';
import type { Bucket, Consumer, Delivery, Entry, Lane, Log, Queue, QueueSurvey, Survey } from '../store';
import { MemoryConsumer } from './consumer';
import { copyOf, type LogData } from './log-data';
import type { QueueData } from './queue-data';
import type { Session } from './session';

class MemoryLog<Data extends LogData> implements Log {
  constructor(
    protected readonly session: Session,
    /** Returns the server's data for this bucket or queue, and creates the data if it is missing. */
    protected readonly data: () => Data,
  ) {}

  ensure(): Promise<void> {
    return this.session.call(() => void this.data());
  }

  destroy(): Promise<void> {
    return this.session.call(() => this.data().destroy());
  }

  read(key: string): Promise<Entry | undefined> {
    return this.session.call(() => {
      checkKey(key);
      const entry = this.data().newest(key);
      return entry && copyOf(entry);
    });
  }

  scan(pattern: string, afterRevision: number, limit: number): Promise<Entry[]> {
    return this.session.call(() => {
      checkPattern(pattern);
      return this.data().find(pattern, afterRevision, limit).map(copyOf);
    });
  }

  count(pattern: string): Promise<number> {
    return this.session.call(() => {
      checkPattern(pattern);
      return this.data().find(pattern, 0, Infinity).length;
    });
  }

  purge(pattern: string, upToRevision?: number): Promise<void> {
    return this.session.call(() => {
      checkPattern(pattern);
      this.data().purge(pattern, upToRevision);
    });
  }

  protected store<Result>(key: string, value: Uint8Array, act: (data: Data) => Result): Promise<Result> {
    return this.session.call(() => {
      checkKey(key);
      checkSize(value, this.session.host.maxValueBytes);
      return act(this.data());
    });
  }
}

export class MemoryBucket extends MemoryLog<LogData> implements Bucket {
  /** Nothing leaves a delete marker in memory. */
  changes(pattern: string, afterRevision: number, limit: number): Promise<Entry[]> {
    return this.scan(pattern, afterRevision, limit);
  }

  survey(): Promise<Survey> {
    return this.session.call(() => this.data().survey());
  }

  keys(pattern: string): Promise<string[]> {
    return this.session.call(() => {
      checkPattern(pattern);
      return this.data()
        .find(pattern)
        .map(({ key }) => key);
    });
  }

  write(
    key: string,
    value: Uint8Array,
    { revision, ttlMs }: { revision?: number; ttlMs?: number } = {},
  ): Promise<number> {
    return this.store(key, value, (data) => {
      const previous = data.newest(key);
      const actual = previous?.revision ?? 0;
      if (revision !== undefined && revision !== actual) {
        throw new StoreError('conflict', `${key} is at revision ${actual}, not ${revision}. Read the key again.`);
      }
      if (previous) data.remove(previous);
      const entry = data.append(key, value);
      if (ttlMs !== undefined) {
        const expiresAtMs = entry.storedAtMs + 1000 * Math.max(1, Math.ceil(ttlMs / 1000));
        entry.cancelTimer = this.session.host.clock.at(expiresAtMs, () => data.remove(entry));
      }
      return entry.revision;
    });
  }
}

export class MemoryQueue extends MemoryLog<QueueData> implements Queue {
  readonly duplicateWindowMs: number = DUPLICATE_WINDOW_MS;

  survey(): Promise<QueueSurvey> {
    return this.session.call(() => {
      const { epoch, lastRevision } = this.data().survey();
      return { epoch, lastRevision, lastStoredAtMs: this.data().lastStoredAtMs };
    });
  }

  send(key: string, body: Uint8Array, options?: { id?: string; ifAbsent?: boolean }): Promise<void> {
    return this.store(key, body, (data) => {
      if (options?.id !== undefined) checkMessageId(options.id);
      data.send(key, body, options);
    });
  }

  append(key: string, body: Uint8Array, id: string): Promise<number> {
    return this.store(key, body, (data) => {
      checkMessageId(id);
      data.send(key, body, { id });
      return data.revisionOf(id)!;
    });
  }

  countKeys(pattern: string): Promise<number> {
    return this.session.call(() => {
      checkPattern(pattern);
      return new Set(
        this.data()
          .find(pattern)
          .map(({ key }) => key),
      ).size;
    });
  }

  schedule(key: string, atMs: number, targetKey: string, body: Uint8Array): Promise<void> {
    return this.store(key, body, (data) => {
      checkSchedule(key, atMs, targetKey);
      data.schedule(key, atMs, targetKey, body);
    });
  }

  setLeases(leaseMs: number): Promise<void> {
    return this.session.call(() => this.data().lanes.forEach((lane) => (lane.leaseMs = leaseMs)));
  }

  remove(revision: number): Promise<void> {
    return this.session.call(() => {
      const [entry] = this.data().find('>', revision - 1, 1);
      if (entry?.revision === revision) this.data().remove(entry);
    });
  }

  consume(lane: Lane, onDelivery: (delivery: Delivery) => void): Consumer {
    checkLane(lane);
    return new MemoryConsumer(this.session, this.data, lane, onDelivery);
  }

  ensureLane(lane: Lane): Promise<void> {
    return this.session.call(() => {
      checkLane(lane);
      this.data().lane(lane);
    });
  }

  /** A lane that consumers are waiting on is kept, because on NATS their pulls would create it again at once. */
  removeLane(lane: Lane): Promise<void> {
    return this.session.call(() => {
      checkLane(lane);
      const { lanes } = this.data();
      if (lanes.get(lane.name)?.receivers.size === 0) lanes.delete(lane.name);
    });
  }

  depth(lane: Lane): Promise<{ waiting: number; unacknowledged: number }> {
    return this.session.call(() => {
      checkLane(lane);
      const data = this.data();
      return data.lanes.get(lane.name)?.depth() ?? { waiting: data.find(lane.pattern).length, unacknowledged: 0 };
    });
  }
}
