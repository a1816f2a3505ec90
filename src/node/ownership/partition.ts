import type { Cancel } from '../../base/clock';
import { messageOf } from '../../base/show';
import type { OwnerAnswer, OwnerMessage } from '../../storage/channels';
import type { HeldDeliveries } from '../../storage/held-deliveries';
import type { InboxMessage } from '../../storage/inboxes';
import { withRetries } from '../../storage/retries';
import { type BlobRef, checkShape, CorruptRecordError, MissingRecordError, openEnvelope } from '../../storage/records';
import { isInput } from '../../storage/shapes';
import type { Consumer, Delivery } from '../../storage/store';
import type { ActorContext } from '../driver/context';
import type { Parcel } from '../driver/pending-input';
import { hearReports } from '../../access/reports';

/** Letters that one partition may have in hand. The rest wait in NATS, which is the node's backpressure. */
const WINDOW = 256;
const REFILL_AT = 32;
const OLD_LETTER_MS = 900;
const RETRY_MS = 5_000;

export interface PartitionHost {
  readonly context: ActorContext;
  readonly held: HeldDeliveries;
  deliver(parcel: Parcel): void;
  serve(message: OwnerMessage, answer: (answer: OwnerAnswer) => void): void;
}

/** One inbox partition that this node owns: it pulls the letters, and answers those who come to the owner directly. */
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
    try {
      const [, letter, blob] = openEnvelope<InboxMessage>(delivery.value, 'The input');
      if (blob) void this.receiveLarge(delivery, blob, letter);
      else this.pass(delivery, letter, () => this.settle(delivery));
    } catch (error) {
      void this.refuse(delivery, error);
    }
  }

  private async receiveLarge(delivery: Delivery, blob: BlobRef, standIn: InboxMessage): Promise<void> {
    const { mesh, storeRetry } = this.host.context;
    try {
      const letter = await withRetries(storeRetry, (failures) =>
        mesh.blobs.get<InboxMessage>(blob, 'The input').catch((error: unknown) => {
          if (error instanceof MissingRecordError && failures >= 5) return undefined;
          throw error;
        }),
      );
      // The blob goes before the ack, so a letter without one that another may have had has been applied. But its
      // owner may have died before acting on it, so it must still bring a turn.
      if (!letter && this.host.held.isExclusive(delivery) && blob.key.startsWith('letter.'))
        throw new CorruptRecordError('The input lacks some of its parts');
      this.pass(delivery, letter ?? standIn, () => {
        withRetries(storeRetry, () => mesh.blobs.remove(blob)).then(
          () => this.settle(delivery),
          () => this.settle(delivery, 0),
        );
      });
    } catch (error) {
      await this.refuse(delivery, error);
    }
  }

  private pass(delivery: Delivery, letter: InboxMessage, release: () => void): void {
    checkShape(letter?.input, isInput, 'The input');
    const { held, context } = this.host;
    if (letter.input.kind === 'alarm') context.mesh.inboxes.noteServerTime(delivery.storedAtMs);
    this.host.deliver({
      input: letter.input,
      revision: delivery.revision,
      replyTo: letter.replyTo,
      isOld: delivery.deliveryCount > 1 || context.mesh.clock.now() - delivery.storedAtMs > OLD_LETTER_MS,
      repeats: delivery.deliveryCount - 1,
      canAnchor: () => held.isExclusive(delivery),
      release,
      handBack: (delayMs = 0) => this.settle(delivery, delayMs),
    });
  }

  /** Acknowledges the letter or, given a delay, hands it back. */
  private settle(delivery: Delivery, retryInMs?: number): void {
    if (retryInMs === undefined) this.host.held.ack(delivery);
    else this.host.held.retry(delivery, retryInMs);
    if (this.isClosed || ++this.freed < REFILL_AT) return;
    this.consumer.request(this.freed);
    this.freed = 0;
  }

  private async refuse(delivery: Delivery, error: unknown): Promise<void> {
    const { mesh, taskQueue, logger, storeRetry, isStopping } = this.host.context;
    const reason = messageOf(error);
    if (!isStopping) logger.error(`An input could not be read: ${reason}`, { taskQueue, error });
    if (!(error instanceof CorruptRecordError)) return this.settle(delivery, isStopping ? 0 : RETRY_MS);
    const letter = {
      kind: 'input',
      taskQueue,
      reason,
      atMs: mesh.clock.now(),
      key: delivery.key,
      body: delivery.value,
    } as const;
    await withRetries(storeRetry, () =>
      mesh.deadLetters.file(`input-${delivery.revision}-${delivery.storedAtMs}`, letter),
    ).then(
      () => this.settle(delivery),
      () => this.settle(delivery, 0),
    );
  }
}
