import { hearReports } from '../../access/reports';
import { SMALL_BYTES } from '../../base/byte-allowance';
import type { Cancel } from '../../base/clock';
import { messageOf } from '../../base/show';
import type { OwnerAnswer, OwnerMessage } from '../../storage/channels';
import type { HeldDeliveries } from '../../storage/held-deliveries';
import { INBOX_LEASE_MS, type InboxMessage } from '../../storage/inboxes';
import { type BlobRef, checkShape, CorruptRecordError, MissingRecordError, openEnvelope } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import { isInput } from '../../storage/shapes';
import type { Consumer, Delivery } from '../../storage/store';
import type { ActorContext } from '../driver/context';
import type { PendingInput } from '../driver/pending-input';
import { ALLOWANCE_BYTES } from '../memory';
import { PullWindow } from '../pull-window';
import type { WindowExemptions } from './window-exemptions';
import { WindowSlot } from './window-slot';

/** How many inbox messages of one partition may wait for their turn in this node. The rest wait in NATS, which is the node's backpressure. */
const WINDOW = 256;
const REFILL_AT = 32;
/** For all partitions together. It bounds the inputs that are small enough to lie in their messages. */
const WINDOW_BYTES = 2 * ALLOWANCE_BYTES;
/** A message this old may have been applied already: its sender can do that itself after a second. */
const OLD_MESSAGE_MS = 900;
const RETRY_MS = 5_000;

export interface PartitionHost {
  readonly context: ActorContext;
  readonly held: HeldDeliveries;
  readonly reminders: WindowExemptions;
  /** For messages that point at a large input. What they point at is bounded in bytes instead. */
  readonly pointers: WindowExemptions;
  deliver(pending: PendingInput): void;
  serve(message: OwnerMessage, answer: (answer: OwnerAnswer) => void): void;
}

/** One inbox partition that this node owns: it pulls the partition's messages, and answers those who come to the owner directly. */
export class Partition {
  private readonly consumer: Consumer;
  private readonly stopServing: Cancel;
  private readonly stopHearing: Cancel;
  private readonly window: PullWindow;
  /** Large inputs that wait for room in memory. */
  private readonly unread = new Set<WindowSlot>();
  private isClosed = false;

  constructor(
    private readonly host: PartitionHost,
    index: number,
  ) {
    const { mesh, taskQueue } = host.context;
    this.stopServing = mesh.channels
      .owner(taskQueue, index)
      .listen((message, answer) => host.serve(message, answer), 'owners');
    this.stopHearing = hearReports(mesh, taskQueue, index, (message, answer) => host.serve(message, answer));
    this.consumer = mesh.inboxes
      .queue(taskQueue)
      .consume(mesh.inboxes.lane(index), (delivery) => this.receive(delivery), mesh.failures.reportRetried);
    const bytes = WINDOW_BYTES / mesh.inboxes.partitions;
    this.window = new PullWindow(this.consumer, { messages: WINDOW, bytes, refillAt: REFILL_AT });
  }

  close(): Promise<void> {
    this.isClosed = true;
    this.stopServing();
    this.stopHearing();
    // Newest first, or each would make room for the next to be read.
    for (const slot of [...this.unread].reverse()) slot.nak(0);
    this.unread.clear();
    return this.consumer.close();
  }

  private receive(delivery: Delivery): void {
    if (this.isClosed) return delivery.retry();
    const slot = new WindowSlot(this.host.held, this.window, delivery);
    try {
      const [, message, blob] = openEnvelope<InboxMessage>(delivery.value, 'The input');
      if (blob) this.awaitRoom(slot, blob, message);
      else this.pass(slot, message, delivery.value.length <= SMALL_BYTES, () => slot.ack());
    } catch (error) {
      void this.refuse(slot, error);
    }
  }

  private awaitRoom(slot: WindowSlot, blob: BlobRef, standIn: InboxMessage): void {
    const { mesh, memory } = this.host.context;
    this.unread.add(slot);
    slot.exempt(this.host.pointers);
    slot.releaseBytes = memory.inputs.request(blob.chunks * mesh.blobs.inlineBytes, () => {
      this.unread.delete(slot);
      void this.receiveLarge(slot, blob, standIn);
    });
  }

  private async receiveLarge(slot: WindowSlot, blob: BlobRef, standIn: InboxMessage): Promise<void> {
    const { mesh, storeRetry } = this.host.context;
    // The reads outlast the time for which a delivery is known to be exclusive. So that is asked at the first miss, and
    // holds unless this process then stalls for a whole lease.
    let exclusiveUntil: number | undefined;
    const read = (): Promise<InboxMessage> =>
      mesh.blobs.get<InboxMessage>(blob, 'The input').catch((error: unknown) => {
        if (error instanceof MissingRecordError)
          exclusiveUntil ??= this.host.held.isExclusive(slot.delivery)
            ? mesh.clock.elapsed() + INBOX_LEASE_MS
            : -Infinity;
        throw error;
      });
    try {
      const message = await withRetries(storeRetry, read).catch((error: unknown) => {
        if (!(error instanceof MissingRecordError)) throw error;
      });
      // An owner removes the blob before it acknowledges the message. So if the blob is gone and another node can have
      // had the message, the input has been applied. That node may have died before performing the effects, so the
      // stand-in must still cause a turn.
      if (!message && mesh.clock.elapsed() < exclusiveUntil! && blob.key.startsWith('letter.'))
        throw new CorruptRecordError('The input lacks some of its parts');
      this.pass(slot, message ?? standIn, false, () => {
        withRetries(storeRetry, () => mesh.blobs.remove(blob)).then(
          () => slot.ack(),
          () => slot.nak(0),
        );
      });
    } catch (error) {
      await this.refuse(slot, error);
    }
  }

  /** Only a small input may become a reminder, which can stay in memory for hours. For any other, the actor posts one. */
  private pass(slot: WindowSlot, message: InboxMessage, isSmall: boolean, ack: () => void): void {
    checkShape(message?.input, isInput, 'The input');
    const { held, context } = this.host;
    const { delivery } = slot;
    if (message.input.kind === 'alarm') context.mesh.inboxes.noteServerTime(delivery.storedAtMs);
    this.host.deliver({
      input: message.input,
      revision: delivery.revision,
      replyTo: message.replyTo,
      isOld: delivery.deliveryCount > 1 || context.mesh.clock.now() - delivery.storedAtMs > OLD_MESSAGE_MS,
      repeats: delivery.deliveryCount - 1,
      canRemind: () => isSmall && held.isExclusive(delivery),
      onKept: () => slot.exempt(this.host.reminders),
      ack,
      nak: (delayMs = 0) => slot.nak(delayMs),
    });
  }

  /** A message that is damaged becomes a dead letter. After any other failure it comes again later. */
  private async refuse(slot: WindowSlot, error: unknown): Promise<void> {
    const { mesh, taskQueue, logger, storeRetry, isStopping } = this.host.context;
    const { key, value: body, revision, storedAtMs } = slot.delivery;
    const reason = messageOf(error);
    if (!isStopping) logger.error(`An input could not be read: ${reason}`, { taskQueue, error });
    if (!(error instanceof CorruptRecordError)) return slot.nak(isStopping ? 0 : RETRY_MS);
    const letter = { kind: 'input', taskQueue, reason, atMs: mesh.clock.now(), key, body } as const;
    await withRetries(storeRetry, () => mesh.deadLetters.file(`input-${revision}-${storedAtMs}`, letter)).then(
      () => slot.ack(),
      () => slot.nak(0),
    );
  }
}
