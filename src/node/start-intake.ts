import { parseStartMessage, startMessageId, toStartRequest } from '../access/start-message';
import { messageOf } from '../base/show';
import type { Request } from '../engine/inputs';
import { HeldDeliveries } from '../storage/held-deliveries';
import { withRetries } from '../storage/retries';
import type { Consumer, Delivery } from '../storage/store';
import type { ActorContext } from './driver/context';
import { ALLOWANCE_BYTES } from './memory';
import { PullWindow } from './pull-window';

const WINDOW = { messages: 128, bytes: ALLOWANCE_BYTES, refillAt: 1 };
const RETRY_MS = 5_000;

/** Turns what is published to a task queue's start subject into runs, or into dead letters. */
export class StartIntake {
  private readonly consumer: Consumer;
  private readonly window: PullWindow;
  private readonly held: HeldDeliveries;

  constructor(private readonly context: ActorContext) {
    const { mesh, taskQueue } = context;
    const lane = mesh.startLane(taskQueue);
    this.held = new HeldDeliveries(mesh.clock, lane.leaseMs);
    this.consumer = mesh.starts.consume(lane, (delivery) => void this.receive(delivery), mesh.failures.reportRetried);
    this.window = new PullWindow(this.consumer, WINDOW);
  }

  async stop(): Promise<void> {
    await this.consumer.close();
    this.held.close();
  }

  private async receive(delivery: Delivery): Promise<void> {
    const { context, held } = this;
    held.add(delivery);
    this.window.enter(delivery.value.length);
    try {
      await this.start(delivery);
      held.ack(delivery);
    } catch (error) {
      if (!context.isStopping) context.logger.error(`A start message must wait: ${messageOf(error)}`, { error });
      held.retry(delivery, context.isStopping ? 0 : RETRY_MS);
    }
    if (!context.isStopping) this.window.leave(delivery.value.length);
  }

  private async start({ key, value, revision, storedAtMs }: Delivery): Promise<void> {
    const { mesh, taskQueue, runtime, sender, storeRetry, logger } = this.context;
    const id = startMessageId(revision, storedAtMs);
    let request: Request;
    try {
      request = toStartRequest(runtime.converter, taskQueue, parseStartMessage(value), id, storedAtMs);
    } catch (error) {
      const reason = messageOf(error);
      logger.warn(`A start message became a dead letter: ${reason}`, { taskQueue });
      const letter = { kind: 'start', taskQueue, reason, atMs: mesh.clock.now(), key, body: value } as const;
      return withRetries(storeRetry, () => mesh.deadLetters.file(id, letter));
    }
    const { refused } = await sender.submit(taskQueue, await runtime.converter.encode(request), storeRetry);
    if (refused)
      logger.debug('A start message named a workflow id that has already started.', { workflowId: request.workflowId });
  }
}
