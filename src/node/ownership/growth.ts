import { growPartitions } from '../../access/partition-growth';
import { type Cancel, every } from '../../base/clock';
import { isCount } from '../../storage/partitions';
import { withRetries } from '../../storage/retries';
import { isStoreError } from '../../storage/store';
import type { ActorContext } from '../driver/context';
import { partitionsFor } from './placement';

/** In case a notice of growth was lost. */
const LOOK_MS = 4_000;
const INBOX_LOOK_MS = 15_000;
/** After a refusal, such as by the account's limit on consumers. */
const REST_MS = 600_000;

/** Follows the number of a task queue's partitions, and raises it when the nodes cannot share them evenly. */
export class PartitionGrowth {
  private readonly stops: Cancel[] = [];
  private nodes = 1;
  private ownsFirst = false;
  private isChosen = false;
  private inboxSeenAt = -Infinity;
  private isLooking = false;
  private restsUntil = -Infinity;

  constructor(private readonly context: ActorContext) {}

  /** Resolves once the count is known. */
  async start(onGrowth: () => void): Promise<void> {
    const { mesh, taskQueue, storeRetry } = this.context;
    this.stops.push(
      mesh.partitions.watch(taskQueue, onGrowth),
      mesh.channels.partitionCounts(taskQueue).listen(({ count }) => mesh.partitions.learn(taskQueue, count)),
      mesh.store.onReconnect(() => this.look()),
      every(mesh.clock, LOOK_MS, () => this.look()),
    );
    this.isChosen = (await withRetries(storeRetry, () => mesh.partitions.read(taskQueue))).isChosen;
  }

  stop(): void {
    for (const stop of this.stops.splice(0)) stop();
  }

  /** Only the owner of partition 0 acts, so that the nodes do not all create the same consumers. */
  noteRoster(nodes: number, ownsFirst: boolean): void {
    [this.nodes, this.ownsFirst] = [nodes, ownsFirst];
    const { mesh, taskQueue } = this.context;
    if (this.wanted(mesh.partitions.countOf(taskQueue)) !== undefined) this.look();
  }

  private wanted(count: number): number | undefined {
    const { mesh, isStopping } = this.context;
    const mayGrow = this.ownsFirst && !this.isChosen && !isStopping && mesh.format.current >= 2;
    const wanted = partitionsFor(this.nodes, count);
    return mayGrow && wanted > count && mesh.clock.elapsed() >= this.restsUntil ? wanted : undefined;
  }

  private look(): void {
    if (this.isLooking) return;
    this.isLooking = true;
    void this.catchUp()
      .catch(this.context.mesh.failures.report('follow or raise the number of partitions'))
      .then(() => (this.isLooking = false));
  }

  private async catchUp(): Promise<void> {
    const { mesh, taskQueue, logger } = this.context;
    let { count, isChosen } = await mesh.partitions.read(taskQueue);
    this.isChosen = isChosen;
    const inUse = Math.max(await this.countAddressed(), mesh.partitions.countOf(taskQueue));
    if (inUse > count) ({ count } = await growPartitions(mesh, taskQueue, inUse, 'inUse'));

    // More nodes may join while the consumers are created.
    for (let wanted; (wanted = this.wanted(count)) !== undefined;) {
      ({ count, isChosen } = await growPartitions(mesh, taskQueue, wanted, 'nodes').catch((error: unknown) => {
        if (!isStoreError(error, 'unavailable')) this.restsUntil = mesh.clock.elapsed() + REST_MS;
        throw error;
      }));
      this.isChosen = isChosen;
      if (!isChosen) logger.info(`The task queue has grown to ${count} partitions.`, { taskQueue, nodes: this.nodes });
    }
  }

  /**
   * The least count that covers every message in the inbox. It exceeds the stored count if NATS has lost that, or a
   * backup is older than its inbox or than a sender. Nobody would ever pull such a message. Resolves to 0 if it is not
   * yet time to look.
   */
  private async countAddressed(): Promise<number> {
    const { mesh, taskQueue } = this.context;
    if (!this.ownsFirst || mesh.format.current < 2 || mesh.clock.elapsed() - this.inboxSeenAt < INBOX_LOOK_MS) return 0;
    this.inboxSeenAt = mesh.clock.elapsed();
    const facts = await mesh.store.inspector?.stream(mesh.inboxes.queue(taskQueue), 'in.*');
    const counts = Object.keys(facts?.keys ?? {}).map((key) => Number(key.slice('in.'.length)) + 1);
    return Math.max(0, ...counts.filter(isCount));
  }
}
