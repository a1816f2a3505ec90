import type { Cancel, Clock } from '../base/clock';
import { hash } from '../base/hash';
import type { Failures } from './failures';
import { queueToken } from './names';
import { decodeIfSound, encode } from './records';
import { growsPartitions, MAX_PARTITIONS, MESH_BUCKET, type Settings } from './settings';
import { isStoreError, type Store } from './store';

/** How long a sender uses a count before it reads it again. */
const TRUSTED_MS = 5_000;
const MAX_REMEMBERED = 1_000;

/** Stored under `partitions.<queue token>` in the mesh bucket, once it differs from what the namespace's settings say. */
export interface Partitioning {
  count: number;
  /** Somebody has chosen the count, so nodes leave it as it is. */
  isChosen: boolean;
}

/**
 * How many partitions each task queue's inbox has. A count only ever rises, even across the removal of its queue. So
 * every partition that was ever addressed still has an owner, and a sender with an old count loses only time.
 */
export class Partitions {
  private readonly known = new Map<string, { count: number; trustedUntil: number }>();
  private readonly watchers = new Map<string, Set<() => void>>();
  private readonly initial: Partitioning;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly failures: Failures,
    settings: Settings,
  ) {
    this.initial = { count: settings.partitions, isChosen: !growsPartitions(settings) };
  }

  /** The count as last read. If that was long ago, it is read again in the background. */
  countOf(taskQueue: string): number {
    const known = this.entryOf(taskQueue);
    if (this.clock.elapsed() >= known.trustedUntil) {
      known.trustedUntil = this.clock.elapsed() + TRUSTED_MS;
      this.read(taskQueue).catch(this.failures.report('read the number of partitions'));
    }
    return known.count;
  }

  of(taskQueue: string, workflowId: string): number {
    return hash(workflowId) % this.countOf(taskQueue);
  }

  /** Like `of`, for a question that only the real owner should get, and so worth waiting for a read. */
  async locate(taskQueue: string, workflowId: string): Promise<number> {
    if (this.clock.elapsed() >= this.entryOf(taskQueue).trustedUntil)
      await this.read(taskQueue).catch(this.failures.report('read the number of partitions'));
    return this.of(taskQueue, workflowId);
  }

  async read(taskQueue: string): Promise<Partitioning> {
    return (await this.load(taskQueue)).stored;
  }

  /** Changes the record by compare-and-set, but never to a lower count. `change` returns undefined to keep it. */
  async update(taskQueue: string, change: (stored: Partitioning) => Partitioning | undefined): Promise<Partitioning> {
    for (;;) {
      const { stored, revision } = await this.load(taskQueue);
      const wanted = change(stored) ?? stored;
      const next = { count: Math.max(stored.count, wanted.count), isChosen: wanted.isChosen };
      if (next.count === stored.count && next.isChosen === stored.isChosen) return stored;
      try {
        await this.store.bucket(MESH_BUCKET).write(keyOf(taskQueue), encode(next), { revision });
        this.learn(taskQueue, next.count);
        return next;
      } catch (error) {
        if (!isStoreError(error, 'conflict')) throw error;
      }
    }
  }

  /** Calls back when the count rises. For a queue that is watched it never falls, whatever a stale read says. */
  watch(taskQueue: string, onGrowth: () => void): Cancel {
    const watchers = this.watchers.get(taskQueue) ?? new Set();
    this.watchers.set(taskQueue, watchers.add(onGrowth));
    return () => void (watchers.delete(onGrowth) && watchers.size === 0 && this.watchers.delete(taskQueue));
  }

  /** Takes note of a count that has been stored. */
  learn(taskQueue: string, count: number): void {
    if (!isCount(count) || count < this.initial.count) return;
    const [known, watchers] = [this.entryOf(taskQueue), this.watchers.get(taskQueue)];
    known.trustedUntil = this.clock.elapsed() + TRUSTED_MS;
    if (watchers && count <= known.count) return;
    known.count = count;
    for (const onGrowth of watchers ?? []) onGrowth();
  }

  private async load(taskQueue: string): Promise<{ stored: Partitioning; revision: number }> {
    const entry = await this.store.bucket(MESH_BUCKET).read(keyOf(taskQueue));
    const record = entry && decodeIfSound<Partitioning>(entry.value, `The record ${entry.key}`);
    const stored = record && isCount(record.count) && record.count >= this.initial.count ? record : this.initial;
    this.learn(taskQueue, stored.count);
    return { stored, revision: entry?.revision ?? 0 };
  }

  private entryOf(taskQueue: string): { count: number; trustedUntil: number } {
    const { known, watchers } = this;
    let entry = known.get(taskQueue);
    if (entry) return entry;
    if (known.size >= MAX_REMEMBERED + watchers.size)
      for (const name of known.keys()) if (!watchers.has(name)) known.delete(name);
    known.set(taskQueue, (entry = { count: this.initial.count, trustedUntil: -Infinity }));
    return entry;
  }
}

export function isCount(count: unknown): count is number {
  return Number.isInteger(count) && (count as number) >= 1 && (count as number) <= MAX_PARTITIONS;
}

function keyOf(taskQueue: string): string {
  return `partitions.${queueToken(taskQueue)}`;
}
