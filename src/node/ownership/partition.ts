import { hearReports } from '../../access/reports';
import { SMALL_BYTES } from '../../base/byte-allowance';
import type { Cancel } from '../../base/clock';
import { messageOf } from '../../base/show';
import type { OwnerAnswer, OwnerMessage } from '../../storage/channels';
import type { HeldDeliveries } from '../../storage/held-deliveries';
import { INBOX_LEASE_MS, type InboxMessage } from '../../storage/inboxes';
import { type BlobRef, checkShape, CorruptRecordError, MissingRecordError, openEnvelope } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import { growsPartitions } from '../../storage/settings';
import { isInput } from '../../storage/shapes';
import type { Consumer, Delivery } from '../../storage/store';
import type { ActorContext } from '../driver/context';
import type { PendingInput } from '../driver/pending-input';
import { ALLOWANCE_BYTES } from '../memory';
import { PullWindow, type WindowLimits } from '../pull-window';
import { InboxInput } from './inputs';
import type { TurnLimit } from './turn-limit';
import type { WindowExemptions } from './window-exemptions';
import { WindowSlot } from './window-slot';

/** How many inbox messages of one partition may wait for their turn in this node. The rest wait in NATS, which is the node's backpressure. */
const WINDOW = 256;
/** Where partitions grow, the few that a task queue begins with share this many, or they would hold one node back. */
const QUEUE_WINDOW = 4_096;
const REFILL_AT = 32;
/** For all partitions together. It bounds the inputs that are small enough to lie in their messages. */
const WINDOW_BYTES = 2 * ALLOWANCE_BYTES;
const RETRY_MS = 5_000;

export interface PartitionHost {
  readonly context: ActorContext;
  readonly held: HeldDeliveries;
  readonly turnLimit: TurnLimit;
  readonly reminders: WindowExemptions;
  /** For messages that point at a large input. What they point at is bounded in bytes instead. */
  readonly pointers: WindowExemptions;
  owns(workflowId: string): boolean;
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
    private readonly index: number,
  ) {
    const { mesh, taskQueue } = host.context;
    this.stopServing = mesh.channels
      .owner(taskQueue, index)
      .listen((message, answer) => host.serve(message, answer), 'owners');
    this.stopHearing = hearReports(mesh, taskQueue, index, (message, answer) => host.serve(message, answer));
    this.consumer = mesh.inboxes
      .queue(taskQueue)
      .consume(mesh.inboxes.lane(index), (delivery) => this.receive(delivery), mesh.failures.reportRetried);
    this.window = new PullWindow(this.consumer, this.limits());
  }

  /** Says that the task queue has more partitions, each with a smaller share of the node's memory. */
  noteGrowth(): void {
    this.window.resize(this.limits());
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

  private limits(): WindowLimits {
    const { mesh, taskQueue } = this.host.context;
    const count = mesh.partitions.countOf(taskQueue);
    const messages = growsPartitions(mesh.settings) ? Math.max(WINDOW, Math.ceil(QUEUE_WINDOW / count)) : WINDOW;
    return { messages, bytes: WINDOW_BYTES / count, refillAt: REFILL_AT };
  }

  private receive(delivery: Delivery): void {
    if (this.isClosed) return delivery.retry();
    const slot = new WindowSlot(this.host.held, this.window, delivery);
    this.host.turnLimit.admit(() => this.open(slot));
  }

  private open(slot: WindowSlot): void {
    if (this.isClosed) return slot.nak(0);
    try {
      const [, message, blob] = openEnvelope<InboxMessage>(slot.delivery.value, 'The input');
      if (blob) this.awaitRoom(slot, blob, message);
      else if (this.hasMoved(message)) this.forward(slot, message);
      else this.passInline(slot, message);
    } catch (error) {
      void this.refuse(slot, error);
    }
  }

  /**
   * Whether the message was addressed before the task queue grew, and its run is now another node's. A copy is never
   * passed on again, so nodes that disagree about the count cannot send it in circles.
   */
  private hasMoved(message: InboxMessage): boolean {
    if (!isInput(message?.input) || message.forwarded !== undefined) return false;
    const { mesh, taskQueue } = this.host.context;
    const { workflowId } = message.input;
    return mesh.partitions.of(taskQueue, workflowId) !== this.index && !this.host.owns(workflowId);
  }

  /**
   * This only spares the owner a lost commit, since any node may take any turn. So a message that cannot be posted is
   * applied here, and so is a large one, whose copy would share its blob. Order is kept by senders, who wait for a receipt
   * before they send their next request. The copy is newer than any reminder that the original may have been.
   */
  private forward(slot: WindowSlot, message: InboxMessage): void {
    const { mesh, taskQueue } = this.host.context;
    mesh.inboxes.post(taskQueue, { ...message, forwarded: slot.delivery.deliveryCount - 1 }).then(
      () => slot.ack(),
      (error: unknown) => {
        mesh.failures.report('pass an input on to its new partition')(error);
        this.passInline(slot, message);
      },
    );
  }

  private passInline(slot: WindowSlot, message: InboxMessage): void {
    this.pass(slot, message, slot.delivery.value.length <= SMALL_BYTES);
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
          exclusiveUntil ??= slot.isExclusive ? mesh.clock.elapsed() + INBOX_LEASE_MS : -Infinity;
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

  /** Only a small input may become a reminder. For any other, the actor posts one. */
  private pass(slot: WindowSlot, message: InboxMessage, isSmall: boolean, onAck?: () => void): void {
    checkShape(message?.input, isInput, 'The input');
    const { context, reminders } = this.host;
    const { inboxes, clock } = context.mesh;
    if (message.input.kind === 'alarm') inboxes.noteServerTime(slot.delivery.storedAtMs);
    this.host.deliver(new InboxInput(message, slot, clock.now(), isSmall ? reminders : undefined, onAck));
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
