import { hearReports } from '../../access/reports';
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
import type { ReminderAllowance } from './reminder-allowance';

/** How many inbox messages of one partition may wait for their turn in this node. The rest wait in NATS, which is the node's backpressure. */
const WINDOW = 256;
const REFILL_AT = 32;
/** A message this old may have been applied already: its sender can do that itself after a second. */
const OLD_MESSAGE_MS = 900;
const RETRY_MS = 5_000;

export interface PartitionHost {
  readonly context: ActorContext;
  readonly held: HeldDeliveries;
  readonly reminders: ReminderAllowance;
  deliver(pending: PendingInput): void;
  serve(message: OwnerMessage, answer: (answer: OwnerAnswer) => void): void;
}

/** One inbox partition that this node owns: it pulls the partition's messages, and answers those who come to the owner directly. */
export class Partition {
  private readonly consumer: Consumer;
  private readonly stopServing: Cancel;
  private readonly stopHearing: Cancel;
  private freed = 0;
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
      .consume(mesh.inboxes.lane(index), (delivery) => this.receive(delivery));
    this.consumer.request(WINDOW);
  }

  close(): Promise<void> {
    this.isClosed = true;
    this.stopServing();
    this.stopHearing();
    return this.consumer.close();
  }

  private receive(delivery: Delivery): void {
    if (this.isClosed) return delivery.retry();
    this.host.held.add(delivery);
    const slot = new WindowSlot(this.host, delivery, this.onFreed);
    try {
      const [, message, blob] = openEnvelope<InboxMessage>(delivery.value, 'The input');
      if (blob) void this.receiveLarge(slot, blob, message);
      else this.pass(slot, message, () => slot.ack());
    } catch (error) {
      void this.refuse(slot, error);
    }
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
      this.pass(slot, message ?? standIn, () => {
        withRetries(storeRetry, () => mesh.blobs.remove(blob)).then(
          () => slot.ack(),
          () => slot.nak(0),
        );
      });
    } catch (error) {
      await this.refuse(slot, error);
    }
  }

  private pass(slot: WindowSlot, message: InboxMessage, ack: () => void): void {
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
      canRemind: () => held.isExclusive(delivery),
      onKept: () => slot.keepAsReminder(),
      ack,
      nak: (delayMs = 0) => slot.nak(delayMs),
    });
  }

  private readonly onFreed = (): void => {
    if (this.isClosed || ++this.freed < REFILL_AT) return;
    this.consumer.request(this.freed);
    this.freed = 0;
  };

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

/** A delivery's place in its partition's window, which it gives up once: at its end, or on becoming a reminder. */
class WindowSlot {
  private isInWindow = true;
  private leaveAsReminder: (() => void) | undefined;

  constructor(
    private readonly host: PartitionHost,
    readonly delivery: Delivery,
    private readonly onFreed: () => void,
  ) {}

  keepAsReminder(): void {
    if (!this.leaveAsReminder) this.host.reminders.request((this.leaveAsReminder = () => this.leaveWindow()));
  }

  ack(): void {
    this.host.held.ack(this.delivery);
    this.end();
  }

  nak(delayMs: number): void {
    this.host.held.retry(this.delivery, delayMs);
    this.end();
  }

  private end(): void {
    if (this.leaveAsReminder) this.host.reminders.release(this.leaveAsReminder);
    this.leaveAsReminder = undefined;
    this.leaveWindow();
  }

  private leaveWindow(): void {
    if (this.isInWindow) this.onFreed();
    this.isInWindow = false;
  }
}
