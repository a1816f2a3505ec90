import type { Clock } from '../base/clock';
import { hash } from '../base/hash';
import type { Input } from '../engine/inputs';
import { queueToken, workBucket } from './names';
import { type BlobPlace, type Blobs, encode, encodePointer } from './records';
import { scanAll } from './scan';
import type { Lane, Queue, Store } from './store';

/** How long a dead owner's inputs stay out of reach. A live one extends what it holds. */
export const INBOX_LEASE_MS = 5_000;

/** An input on its way to a run's owner. */
export interface InboxMessage {
  input: Input;
  /** Who waits for the receipt. */
  replyTo?: string;
  /** When the server is to post it, if it is an alarm. */
  dueAtMs?: number;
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
    readonly partitions: number,
    private readonly clock: Clock,
  ) {}

  partitionOf(workflowId: string): number {
    return hash(workflowId) % this.partitions;
  }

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
    const key = this.keyOf(message.input);
    const bytes = encode(message);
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
    return this.queue(taskQueue).schedule(
      scheduleKey(input),
      atMs + this.serverLeadMs,
      this.keyOf(input),
      encode({ input, dueAtMs: atMs } satisfies InboxMessage),
    );
  }

  /**
   * Reads every alarm of the inbox, and sets again those that should have fired. An alarm that fires twice does no
   * harm.
   */
  async renewOverdueAlarms(taskQueue: string): Promise<void> {
    const queue = this.queue(taskQueue);
    const nowMs = this.clock.now();
    for await (const { key, value } of scanAll(queue, 'alarm.>')) {
      // An alarm that cannot be read would only become a dead letter.
      const message = await this.blobs.open<InboxMessage>(value, 'The alarm').catch(() => undefined);
      if (!message || (message.dueAtMs ?? Infinity) >= nowMs) continue;
      // The new time keeps this scan from renewing the alarm again.
      await queue.schedule(key, nowMs, this.keyOf(message.input), encode({ ...message, dueAtMs: nowMs }));
    }
  }

  async isScheduled(taskQueue: string, input: Scheduled): Promise<boolean> {
    return (await this.queue(taskQueue).read(scheduleKey(input))) !== undefined;
  }

  cancelAlarms(taskQueue: string, runId: string): Promise<void> {
    return this.queue(taskQueue).purge(`alarm.${runId}.*`);
  }

  private keyOf(input: Input): string {
    return `in.${this.partitionOf(input.workflowId)}`;
  }
}

/**
 * An expiry's key is not among its run's alarms. A purge of those alarms that timed out may still take effect after the
 * expiry is set, and must not remove it.
 */
function scheduleKey(input: Scheduled): string {
  return input.kind === 'alarm' ? `alarm.${input.runId}.${input.atMs}` : `alarm.expire.${input.runId}`;
}
