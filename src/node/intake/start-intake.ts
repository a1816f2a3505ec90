import { isRetriedStart, messageId, originOf } from '../../access/public-messages';
import { type StartRequest, toStartRequest } from '../../access/start-message';
import type { Cancel } from '../../base/clock';
import { Sequencer } from '../../base/parallel';
import { messageOf } from '../../base/show';
import { UnconvertibleError } from '../../payload/transcode';
import { HeldDeliveries } from '../../storage/held-deliveries';
import { withRetries } from '../../storage/retries';
import type { Consumer, Delivery } from '../../storage/store';
import type { ActorContext } from '../driver/context';
import { encodeStart } from './encode-start';
import { ALLOWANCE_BYTES } from '../memory';
import { PullWindow } from '../pull-window';
import type { PendingStarts } from './pending-starts';

const WINDOW = { messages: 256, bytes: ALLOWANCE_BYTES, refillAt: 32 };
const RETRY_MS = 5_000;

/** Turns what is published to a task queue's start subject into runs, or into dead letters. */
export class StartIntake {
  private readonly consumer: Consumer;
  private readonly window: PullWindow;
  private readonly held: HeldDeliveries;
  private readonly byWorkflow = new Sequencer();
  private readonly stopListening: Cancel;

  constructor(
    private readonly context: ActorContext,
    private readonly pending: PendingStarts,
  ) {
    const { mesh, taskQueue } = context;
    this.stopListening = mesh.store.onReconnect(() => pending.distrust());
    const lane = mesh.startLane(taskQueue);
    this.held = new HeldDeliveries(mesh.clock, lane.leaseMs);
    this.consumer = mesh.starts.consume(lane, (delivery) => void this.receive(delivery), mesh.failures.reportRetried);
    this.window = new PullWindow(this.consumer, WINDOW);
  }

  async stop(): Promise<void> {
    this.stopListening();
    await this.consumer.close();
    this.held.close();
  }

  private async receive(delivery: Delivery): Promise<void> {
    const { context, held } = this;
    held.add(delivery);
    this.window.enter(delivery.value.length);
    try {
      await this.start(delivery).catch((error: unknown) =>
        error instanceof UnconvertibleError ? this.setAside(delivery, error.message) : Promise.reject(error),
      );
      held.ack(delivery);
    } catch (error) {
      if (!context.isStopping) context.logger.error(`A start message must wait: ${messageOf(error)}`, { error });
      held.retry(delivery, context.isStopping ? 0 : RETRY_MS);
    }
    if (!context.isStopping) this.window.leave(delivery.value.length);
  }

  private async start(delivery: Delivery): Promise<void> {
    const { context, pending } = this;
    const { taskQueue, runtime, sender, storeRetry, logger } = context;
    let request: StartRequest;
    try {
      request = toStartRequest(context, runtime.converter, taskQueue, delivery);
    } catch (error) {
      return this.setAside(delivery, messageOf(error));
    }
    const { workflowId, signal, conflictPolicy } = request;
    const { refused } = await this.byWorkflow.run(workflowId, async () => {
      // Nodes compete for these messages, so another may still hold an earlier one whose place in the order matters.
      if (conflictPolicy === 'TERMINATE_EXISTING' || signal) {
        await pending.catchUp((last) => last.revision >= delivery.revision);
        await pending.apply(workflowId, delivery.revision);
      }
      const receipt = await sender.submit(taskQueue, await encodeStart(context, delivery, request), storeRetry);
      pending.forget(workflowId, delivery.revision);
      return receipt;
    });
    if (!refused) return;
    if (signal)
      return this.setAside(delivery, `The id policies refused the start, and its signal with it (${refused}).`);
    // Its dead letter has been removed, so this is the only copy.
    if (isRetriedStart(delivery)) return this.setAside(delivery, `The workflow id "${workflowId}" is taken.`);
    logger.debug('A start message named a workflow id that has already started.', { workflowId });
  }

  private setAside(delivery: Delivery, reason: string): Promise<void> {
    const { mesh, taskQueue, storeRetry, logger } = this.context;
    const { key, value: body } = delivery;
    logger.warn(`A start message became a dead letter: ${reason}`, { taskQueue });
    const letter = { kind: 'start', taskQueue, reason, atMs: mesh.clock.now(), key, body } as const;
    return withRetries(storeRetry, () => mesh.deadLetters.file(messageId('start', originOf(delivery)), letter));
  }
}
