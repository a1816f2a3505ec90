import type { Clock } from '../base/clock';
import type { Input } from '../engine/inputs';
import { queueToken, workBucket } from './names';
import type { Partitions } from './partitions';
import { type BlobPlace, type Blobs, decodeHint, encodePointer, encodeSmall, type WritableFormat } from './records';
import { scanSideBySide } from './scan';
import { isInput } from './shapes';
import type { Entry, Lane, Queue, Store } from './store';

/** How long a dead owner's inputs stay out of reach. A live one extends what it holds. */
export const INBOX_LEASE_MS = 5_000;

/** An input on its way to a run's owner. */
export interface InboxMessage {
  input: Input;
  /** Who waits for the receipt. */
  replyTo?: string;
  /** When the server is to post it, if it is an alarm. */
  dueAtMs?: number;
  /** Set on a copy that was passed on from a partition which no longer has the run: how often the original came back. */
  forwarded?: number;
}

export interface StoredAlarm extends Entry {
  /** Unset if the alarm cannot be read. It would only become a dead letter. */
  message: { input: Input; dueAtMs: number } | undefined;
}

type Scheduled = Extract<Input, { kind: 'alarm' | 'expire' }>;

/**
 * Each task queue has an inbox, split into partitions by workflow id. Keys: `in.<partition>` for messages, and
 * `alarm.<runId>.<time>` or `alarm.expire.<runId>` for those that the server is to post later.
 */
export class Inboxes {
  /** A time that the server's clock is known to have reached. */
  serverAtMs = 0;
  private serverLeadMs = 0;

  constructor(
    private readonly store: Store,
    private readonly blobs: Blobs,
    private readonly partitions: Partitions,
    private readonly clock: Clock,
    private readonly format: WritableFormat,
  ) {}

  queue(taskQueue: string): Queue {
    return this.store.queue(`inbox_${queueToken(taskQueue)}`, { schedules: true });
  }

  lane(partition: number): Lane {
    return { name: `partition_${partition}`, pattern: `in.${partition}`, leaseMs: INBOX_LEASE_MS };
  }

  /**
   * A large message is stored as a blob at `place`, and the owner removes the blob once the input is applied. The
   * default place has the time in its key, so that a repair can tell the blob's age.
   */
  post(taskQueue: string, message: InboxMessage, place?: BlobPlace): Promise<void> {
    const key = this.keyOf(taskQueue, message.input);
    const bytes = encodeSmall(message, this.format);
    if (bytes.length <= this.blobs.inlineBytes) return this.queue(taskQueue).send(key, bytes);
    const standIn: InboxMessage = { input: { kind: 'nudge', workflowId: message.input.workflowId } };
    return this.blobs
      .put(bytes, place ?? { bucket: workBucket(taskQueue), prefix: `letter.${Math.floor(this.clock.now())}` })
      .then((blob) => this.queue(taskQueue).send(key, encodePointer(blob, standIn)));
  }

  /**
   * If this node's clock is behind the server's, alarms are set that much later. Otherwise an alarm would fire before
   * the node thinks it due, and be set again, over and over.
   */
  noteServerTime(atMs: number): void {
    this.serverAtMs = atMs;
    this.serverLeadMs = Math.max(0, atMs - this.clock.now());
  }

  /** Alarms are named by their time, so a writer that has lost the run cannot replace an alarm with a later one. */
  postAt(taskQueue: string, atMs: number, input: Scheduled): Promise<void> {
    const dueAtMs = atMs + this.serverLeadMs;
    const body = encodeSmall({ input, dueAtMs } satisfies InboxMessage, this.format);
    return this.queue(taskQueue).schedule(scheduleKey(input), dueAtMs, this.keyOf(taskQueue, input), body);
  }

  /** The messages that the server has yet to post, between two revisions, a page at a time. */
  async *alarms(taskQueue: string, after: number, upTo: number): AsyncGenerator<StoredAlarm[]> {
    for await (const page of scanSideBySide(this.queue(taskQueue), 'alarm.>', after, upTo)) yield page.map(toAlarm);
  }

  /** The first such message at or after a revision. */
  async nextAlarm(taskQueue: string, revision: number): Promise<StoredAlarm | undefined> {
    return (await this.queue(taskQueue).scan('alarm.>', revision - 1, 1)).map(toAlarm)[0];
  }

  /** Does what the server should have done at the alarm's time. An alarm that fires twice does no harm. */
  async fire(taskQueue: string, { key, value, revision, message }: StoredAlarm): Promise<void> {
    const queue = this.queue(taskQueue);
    if (message) await queue.send(this.keyOf(taskQueue, message.input), value);
    // The turn that this causes may already have set an alarm under the same key.
    await queue.purge(key, revision);
  }

  async isScheduled(taskQueue: string, input: Scheduled): Promise<boolean> {
    return (await this.queue(taskQueue).read(scheduleKey(input))) !== undefined;
  }

  cancelAlarms(taskQueue: string, runId: string): Promise<void> {
    return this.queue(taskQueue).purge(`alarm.${runId}.*`);
  }

  cancelExpiry(taskQueue: string, runId: string): Promise<void> {
    return this.queue(taskQueue).purge(`alarm.expire.${runId}`);
  }

  private keyOf(taskQueue: string, input: Input): string {
    return `in.${this.partitions.of(taskQueue, input.workflowId)}`;
  }
}

function toAlarm(entry: Entry): StoredAlarm {
  const { input, dueAtMs } = decodeHint<InboxMessage>(entry.value) ?? {};
  return { ...entry, message: isInput(input) && typeof dueAtMs === 'number' ? { input, dueAtMs } : undefined };
}

/**
 * An expiry's key is not among its run's alarms. A purge of those alarms that timed out may still take effect after the
 * expiry is set, and must not remove it.
 */
function scheduleKey(input: Scheduled): string {
  return input.kind === 'alarm' ? `alarm.${input.runId}.${input.atMs}` : `alarm.expire.${input.runId}`;
}
