// NATS cannot delete a stream on condition that it is empty, so work may arrive between the last look and the deletion.
// None is lost, since every message in an inbox or a task stream follows from a head:
//
// - A run commits before it sends a task or an input. So the heads that are read after the deletion show it.
// - A sender posts before it commits. If it then finds the record of a removal, it posts again (`allowForRemoval`).
// - A node that starts meanwhile is either seen by the roll call, or waits for the end (`awaitRemoval`).
// - If this process dies, its record stays, and a node has all runs checked (`RemovalWatch`).
import { delay } from '../../base/clock';
import { show } from '../../base/show';
import type { Mesh } from '../../storage/mesh';
import { FULL_CHECK_KEY } from '../../storage/names';
import { encode } from '../../storage/records';
import { REMOVAL_MS } from '../../storage/removals';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import { MESH_BUCKET } from '../../storage/settings';
import { isDenial } from '../../storage/store';
import { LISTING_TRUSTED_MS } from '../../storage/task-queues';
import { TaskQueueInUseError, TaskQueueNotFoundError } from '../errors';
import { retryEachOutage } from '../outages';
import { workflowCase } from '../repair/cases';
import { Repair } from '../repair/repair';
import type { RepairFeature } from '../repair/search';
import { bucketsOfQueue, describeContents, RunsOfQueue } from './contents';

const WORK_ARRIVED = 'work has arrived for it meanwhile, and is kept.';

export interface Remover {
  mesh: Mesh;
  features: readonly RepairFeature[];
  /** The names of the nodes that serve the queue. */
  listNodes(): Promise<string[]>;
}

/** Deletes the streams and consumers of a task queue that has no node and holds nothing, and takes it off the list. */
export class QueueRemoval {
  private readonly runs: RunsOfQueue;
  private mayHaveLost = false;
  private readonly storeRetry: StoreRetryPolicy;

  constructor(
    private readonly remover: Remover,
    private readonly taskQueue: string,
  ) {
    this.storeRetry = retryEachOutage(remover.mesh.clock);
    this.runs = new RunsOfQueue(remover.mesh, this.storeRetry, taskQueue);
  }

  async run(): Promise<void> {
    const { taskQueue, storeRetry } = this;
    const { mesh } = this.remover;
    await mesh.format.require(2, 'Removing a task queue');
    const earlier = await withRetries(storeRetry, () => mesh.removals.read(taskQueue));
    const isTaken = 'it is being removed already. If that process has died, a node puts the queue back in a minute.';
    if (earlier?.isUnderWay) throw this.inUse(isTaken);
    if (!(await mesh.queues.hasConfirmed(taskQueue, storeRetry))) throw new TaskQueueNotFoundError(taskQueue);
    await this.refuseIfUsed();

    const deadline = mesh.clock.elapsed() + REMOVAL_MS;
    if (!(await mesh.removals.begin(taskQueue, mesh.random.token(), earlier?.revision ?? 0, storeRetry)))
      throw this.inUse(isTaken);
    try {
      await withRetries(storeRetry, () => mesh.queues.unregister(taskQueue));
      // From then on, whoever sends the queue a task lists it again.
      await delay(mesh.clock, LISTING_TRUSTED_MS);
      await this.refuseIfUsed();
      if (await this.isListed()) throw this.inUse(WORK_ARRIVED);
      await this.deleteStreams(deadline);
      await this.restoreArrivals();
    } catch (error) {
      await withRetries(storeRetry, () => undoRemoval(mesh, taskQueue, this.mayHaveLost));
      throw error;
    }
    await withRetries(storeRetry, () => mesh.removals.end(taskQueue));
  }

  private async refuseIfUsed(): Promise<void> {
    const nodes = await this.remover.listNodes();
    if (nodes.length > 0) {
      const remedy = 'Stop them first. One that was killed is listed for a minute.';
      throw this.inUse(`these nodes serve it: ${nodes.join(', ')}. ${remedy}`);
    }
    await this.runs.readOn(true);
    const need = this.runs.need ?? (await this.describeContents());
    if (need) throw this.inUse(need);
  }

  /** No deletion is tried again. One that is repeated might hit a stream that new work has created. */
  private async deleteStreams(deadline: number): Promise<void> {
    const { taskQueue } = this;
    const { mesh, features } = this.remover;
    if (mesh.clock.elapsed() > deadline) throw this.inUse('checking it took too long. Try again.');
    const logs = [
      mesh.inboxes.queue(taskQueue),
      mesh.tasks.queue(taskQueue),
      ...bucketsOfQueue(mesh, features, taskQueue),
    ];
    const results = await Promise.allSettled(logs.map((log) => log.destroy()));
    const errors = results.flatMap((result) => (result.status === 'rejected' ? [result.reason as unknown] : []));
    this.mayHaveLost = errors.filter(isDenial).length < logs.length;
    if (errors.length > 0) throw errors[0];
    await withRetries(this.storeRetry, async () => {
      await mesh.starts.removeLane(mesh.startLane(taskQueue));
      await mesh.queues.forgetStreams(taskQueue);
    });
  }

  /** Sends again whatever went with the streams, and throws if the queue is in use after all. */
  private async restoreArrivals(): Promise<void> {
    const { runs } = this;
    const { mesh, features } = this.remover;
    await runs.readOn(false);
    await new Repair(mesh, features, {}).run(async function* (search) {
      for (const workflowId of runs.workflowIds) yield workflowCase(search, workflowId);
    });
    this.mayHaveLost = runs.isIncomplete;
    if (runs.need || (await this.isListed()) || (await this.describeContents())) throw this.inUse(WORK_ARRIVED);
  }

  private isListed(): Promise<boolean> {
    return withRetries(this.storeRetry, () => this.remover.mesh.queues.has(this.taskQueue));
  }

  private describeContents(): Promise<string | undefined> {
    const { mesh, features } = this.remover;
    return withRetries(this.storeRetry, () => describeContents(mesh, features, this.taskQueue));
  }

  private inUse(why: string): TaskQueueInUseError {
    return new TaskQueueInUseError(`Task queue ${show(this.taskQueue)} cannot be removed: ${why}`, this.taskQueue);
  }
}

/** Lists the task queue again. If messages `mayBeLost` with its streams, the nodes check all runs. */
export async function undoRemoval(mesh: Mesh, taskQueue: string, mayBeLost: boolean): Promise<void> {
  await mesh.queues.register(taskQueue);
  if (mayBeLost) await mesh.store.bucket(MESH_BUCKET).write(FULL_CHECK_KEY, encode({}));
  await mesh.removals.end(taskQueue);
}
