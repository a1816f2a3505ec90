import type { Clock } from '../base/clock';
import { RELEASED_LANE, type TaskLane, WAITING_LANE } from '../engine/lanes';
import { queueOf, type Task } from '../engine/task';
import type { Channels } from './channels';
import type { Arrivals, KeyBacklog } from './dispatch-messages';
import type { FormatGuard } from './format-guard';
import { encode } from './records';
import type { Delivery, Entry, Lane, Queue } from './store';

export const WAITING_PATTERN = `${WAITING_LANE}.>`;
/** A larger task is not sent along with the notice of its arrival. The dispatcher reads it instead. */
const MAX_ANNOUNCED_BYTES = 8 * 1024;
/** What an entry takes in a notice beyond its key and value. */
const ENTRY_OVERHEAD_BYTES = 48;
const LEAST_PURGED_TOGETHER = 6;
const SUMMARY_MS = 1_000;

/** What a task gains in the waiting lane. */
export interface WaitingFields {
  /** The lane that its priority would give it. */
  lane?: TaskLane;
  /** Set if a worker has put it back, in which case it has a progress record: when the attempt that waits became due. */
  waitedForMs?: number;
}

interface WaitingParts {
  readonly tasks: {
    queue(taskQueue: string): Queue;
    lane(lane: typeof RELEASED_LANE): Lane;
    decode(body: Uint8Array): Task & WaitingFields;
  };
  readonly channels: Channels;
  readonly format: FormatGuard;
  readonly clock: Clock;
  readonly blobs: { readonly inlineBytes: number };
}

/**
 * The tasks that cannot be served in the order of their arrival: those with a fairness key, and those that a throttle
 * holds back. They lie in the waiting lane, which has no consumer, until the task queue's dispatcher moves them to the
 * released lane.
 *
 * A move stores the new copy before it removes the old, so a task is always in the stream under `*.<runId>.<seq>`. The
 * new copy's message id names the old one's revision, so a move that is made twice stores one copy.
 */
export class WaitingTasks {
  /** By task queue, what has been stored in this turn of the event loop. */
  private readonly unannounced = new Map<string, Arrivals & { bytes: number }>();

  constructor(private readonly parts: WaitingParts) {}

  /** A node of format 1 would never look in these lanes. */
  get mayBeUsed(): boolean {
    return this.parts.format.current >= 2;
  }

  /** Stores a task, with the options of `Queue.send`. */
  async add(
    taskQueue: string,
    id: string,
    body: Uint8Array,
    options: { id?: string; ifAbsent?: boolean },
  ): Promise<void> {
    const [queue, key] = [this.queue(taskQueue), `${WAITING_LANE}.${id}`];
    if (options.ifAbsent || options.id === undefined) {
      await queue.send(key, body, options);
      return this.announce(taskQueue, undefined);
    }
    this.announce(taskQueue, { key, value: body, revision: await queue.append(key, body, options.id) });
  }

  /**
   * Stores a copy of a delivered task, which the caller then acknowledges. The task must have a progress record, and
   * `dueAtMs` is that of the attempt that is to wait.
   */
  putBack({ key, value, revision }: Delivery, dueAtMs: number): Promise<void> {
    const task = this.parts.tasks.decode(value);
    const [from, ...rest] = key.split('.');
    const id = rest.join('.');
    const body = encode({
      ...task,
      lane: from === RELEASED_LANE ? task.lane : (from as TaskLane),
      waitedForMs: dueAtMs,
    });
    return this.add(queueOf(task), id, body, { id: `${id}.${revision}` });
  }

  /** Whether a copy of the task is in either lane. They are read in the order of a move, so that none can hide it. */
  async holds(taskQueue: string, id: string): Promise<boolean> {
    for (const lane of [WAITING_LANE, RELEASED_LANE])
      if (await this.queue(taskQueue).read(`${lane}.${id}`)) return true;
    return false;
  }

  /** Undefined if the task has been removed. */
  async read(taskQueue: string, revision: number): Promise<Entry | undefined> {
    const [entry] = await this.queue(taskQueue).scan(WAITING_PATTERN, revision - 1, 1);
    return entry?.revision === revision ? entry : undefined;
  }

  /** The first half of a move to the released lane. `remove` is the second. */
  release(taskQueue: string, entry: Entry): Promise<void> {
    const id = taskIdOf(entry);
    return this.queue(taskQueue).send(`${RELEASED_LANE}.${id}`, entry.value, { id: `${id}.${entry.revision}` });
  }

  /** Whether the first half of the move has been made, perhaps longer ago than the stream remembers message ids. */
  async isReleased(taskQueue: string, entry: Entry): Promise<boolean> {
    const copy = await this.queue(taskQueue).read(`${RELEASED_LANE}.${taskIdOf(entry)}`);
    return copy !== undefined && copy.revision > entry.revision;
  }

  /**
   * Removes exactly these tasks. Those that have consecutive revisions and are the oldest in the lane, as a fan-out's
   * often are, take one purge together.
   */
  async remove(taskQueue: string, entries: Pick<Entry, 'key' | 'revision'>[]): Promise<void> {
    const queue = this.queue(taskQueue);
    const sorted = entries.toSorted((a, b) => a.revision - b.revision);
    let removed = 0;
    const removeEach = (end: number): Promise<unknown> =>
      Promise.all(sorted.slice(removed, end).map(({ key, revision }) => queue.purge(key, revision)));
    for (let from = 0, to = 1; from < sorted.length; from = to++) {
      while (sorted[to]?.revision === sorted[to - 1].revision + 1) to++;
      if (to - from < LEAST_PURGED_TOGETHER) continue;
      await removeEach(from);
      removed = from;
      const [oldest] = await queue.scan(WAITING_PATTERN, 0, 1);
      if (oldest?.revision !== sorted[from].revision) break;
      await queue.purge(WAITING_PATTERN, sorted[to - 1].revision);
      removed = to;
    }
    await removeEach(sorted.length);
  }

  async hasAny(taskQueue: string, lane: typeof WAITING_LANE | typeof RELEASED_LANE): Promise<boolean> {
    return (await this.queue(taskQueue).scan(`${lane}.>`, 0, 1)).length > 0;
  }

  /**
   * Like `Queue.depth`, for the waiting and released lanes together, with the `mostKeys` keys that have the most tasks
   * waiting. Only a dispatcher knows the keys, so there are none while the task queue has no worker.
   */
  async depth(
    taskQueue: string,
    mostKeys = 0,
  ): Promise<{ waiting: number; unacknowledged: number; keys: KeyBacklog[] }> {
    const { tasks, channels } = this.parts;
    const queue = this.queue(taskQueue);
    const [released, summary] = await Promise.all([
      queue.depth(tasks.lane(RELEASED_LANE)),
      channels.waitingSummary(taskQueue).ask({ limit: mostKeys }, SUMMARY_MS),
    ]);
    const { total, keys = [] } = typeof summary === 'object' ? summary : {};
    return { ...released, waiting: released.waiting + (total ?? (await queue.countKeys(WAITING_PATTERN))), keys };
  }

  private queue(taskQueue: string): Queue {
    return this.parts.tasks.queue(taskQueue);
  }

  /** Spares the dispatcher a read of each task. It also reads the lane every second, so a notice may be lost. */
  private announce(taskQueue: string, entry: Entry | undefined): void {
    const { unannounced, parts } = this;
    const mostBytes = parts.blobs.inlineBytes - ENTRY_OVERHEAD_BYTES;
    const bytes = entry ? entry.key.length + entry.value.length + ENTRY_OVERHEAD_BYTES : Infinity;
    const isSentAlong = bytes <= Math.min(MAX_ANNOUNCED_BYTES, mostBytes);
    if (isSentAlong && (unannounced.get(taskQueue)?.bytes ?? 0) + bytes > mostBytes) this.flush(taskQueue);
    let batch = unannounced.get(taskQueue);
    if (!batch) {
      unannounced.set(taskQueue, (batch = { entries: [], bytes: 0 }));
      parts.clock.defer(() => this.flush(taskQueue));
    }
    if (!isSentAlong) return void (batch.hasOthers = true);
    batch.entries.push(entry!);
    batch.bytes += bytes;
  }

  private flush(taskQueue: string): void {
    const { channels } = this.parts;
    const batch = this.unannounced.get(taskQueue);
    if (!batch) return;
    this.unannounced.delete(taskQueue);
    channels.arrivals(taskQueue).tell({ entries: batch.entries, hasOthers: batch.hasOthers });
    // If the task queue has no dispatcher, a worker becomes it.
    channels.workers(taskQueue).tell({ kind: 'lane', lane: WAITING_LANE });
  }
}

/** `<runId>.<seq>` */
export function taskIdOf({ key }: Pick<Entry, 'key'>): string {
  return key.slice(key.indexOf('.') + 1);
}
