import type { ClientCore } from '../../access/core';
import { TaskQueueNotFoundError } from '../../access/errors';
import { eachItem, type PageOptions, pageSizeOf, PageTokens } from '../../access/paging';
import { growPartitions } from '../../access/partition-growth';
import { QueueRemoval } from '../../access/queue-removal/remove';
import { ValueError } from '../../base/errors';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { inParallel } from '../../base/parallel';
import { show } from '../../base/show';
import { TASK_LANES } from '../../engine/lanes';
import { FEATURES } from '../../features';
import { nameOf, rollCall } from '../../quorum/nodes';
import type { Mesh } from '../../storage/mesh';
import { startKey } from '../../storage/names';
import { isCount } from '../../storage/partitions';
import { OUTAGE_MS, retryStoreFor, withRetries } from '../../storage/retries';
import { MAX_PARTITIONS } from '../../storage/settings';

const QUEUES_AT_ONCE = 4;
const DEFAULT_PAGE_SIZE = 500;
const TOKENS = new PageTokens<[name: string]>('taskQueues', ['string']);

/** A task queue with its partitions and its backlog. */
export interface TaskQueueInfo {
  name: string;
  /** The most nodes that can share the queue's workflows just now. */
  partitions: number;
  /** Whether the queue gains partitions as nodes join. It does unless somebody has chosen their number. */
  growsPartitions: boolean;
  /** An `unacknowledged` activity is running, or waits for a retry. */
  activities: { waiting: number; unacknowledged: number };
  /** Starts, signals, results and other inputs that no node has finished with. */
  workflows: { waiting: number };
}

/** One page of task queues. */
export interface TaskQueuePage {
  taskQueues: TaskQueueInfo[];
  /** Unset on the last page. */
  nextPageToken?: string;
}

const checkList = knownOptions('taskQueues.list()', ['pageSize']);
const checkPage = knownOptions('taskQueues.listPage()', ['pageSize', 'pageToken']);
const checkGrow = knownOptions('grow()', ['partitions']);

/** Lists, grows and removes task queues. None needs creating: a queue exists from its first node or its first work. */
export class TaskQueueClient {
  /** @internal */
  constructor(private readonly core: ClientCore) {}

  /** The task queues with their backlogs, by name. */
  async *list(options: Pick<PageOptions, 'pageSize'> = {}): AsyncIterable<TaskQueueInfo> {
    checkList(options);
    yield* eachItem('taskQueues', (pageToken) => this.listPage({ ...options, pageToken }));
  }

  /** One page of `list`, of 500 task queues by default, and a token for the next. */
  async listPage(options: PageOptions = {}): Promise<TaskQueuePage> {
    checkPage(options);
    const size = pageSizeOf(options.pageSize, DEFAULT_PAGE_SIZE);
    const [after = ''] = TOKENS.read(options.pageToken) ?? [];
    return this.core.call(({ mesh, storeRetry }) =>
      withRetries(storeRetry, async () => {
        const later = new Set<string>();
        for await (const name of mesh.taskQueues()) if (name > after) later.add(name);
        const [names, nextPageToken] = TOKENS.cut([...later].toSorted(), size, (name) => [name]);
        return { taskQueues: await inParallel(names, QUEUES_AT_ONCE, (name) => readQueue(mesh, name)), nextPageToken };
      }),
    );
  }

  /**
   * Gives a task queue this many partitions, while it is at work. It then keeps that number, however many nodes join.
   * The number can never be lowered.
   *
   * @example await client.taskQueues.grow('orders', { partitions: 32 });
   */
  grow(taskQueue: string, options: { partitions: number }): Promise<{ name: string; partitions: number }> {
    const action = { action: 'queue.grow', target: taskQueue, details: { partitions: options?.partitions } };
    return this.core.act(action, async ({ mesh, storeRetry }) => {
      checkName(taskQueue, 'taskQueue');
      checkGrow(options ?? {});
      const partitions = options?.partitions;
      if (!isCount(partitions))
        throw new ValueError(
          `partitions must be a whole number from 1 to ${MAX_PARTITIONS}, but is ${show(partitions)}.`,
        );
      if (!(await mesh.queues.hasConfirmed(taskQueue, storeRetry))) throw new TaskQueueNotFoundError(taskQueue);
      return withRetries(storeRetry, async () => {
        const { count } = await mesh.partitions.read(taskQueue);
        if (partitions < count) {
          const has = `Task queue ${show(taskQueue)} has ${count} partitions, and cannot go down to ${partitions}.`;
          throw new ValueError(`${has} Give ${count} or more.`);
        }
        return { name: taskQueue, partitions: (await growPartitions(mesh, taskQueue, partitions, 'chosen')).count };
      });
    });
  }

  /**
   * Deletes the streams and consumers of a task queue that has no node, no open run and no records. To know that, it
   * reads the record of every workflow that is kept. Work that arrives meanwhile is kept, and so is the queue.
   *
   * @throws {TaskQueueInUseError} If something is in the way, which the message names.
   */
  remove(taskQueue: string): Promise<void> {
    return this.core.act({ action: 'queue.remove', target: taskQueue }, ({ mesh }) => {
      checkName(taskQueue, 'taskQueue');
      const listNodes = async (): Promise<string[]> => {
        const nodes = await rollCall({ mesh, storeRetry: retryStoreFor(mesh.clock, OUTAGE_MS) });
        return nodes.filter(({ taskQueues }) => taskQueues.includes(taskQueue)).map(nameOf);
      };
      return new QueueRemoval({ mesh, features: FEATURES, listNodes }, taskQueue).run();
    });
  }
}

async function readQueue({ tasks, waiting, inboxes, starts, partitions }: Mesh, name: string): Promise<TaskQueueInfo> {
  const [lanes, inputs, published, { count, isChosen }] = await Promise.all([
    Promise.all([waiting.depth(name), ...TASK_LANES.map((lane) => tasks.queue(name).depth(tasks.lane(lane)))]),
    inboxes.queue(name).count('in.*'),
    starts.count(startKey(name)),
    partitions.read(name),
  ]);
  const sum = (part: 'waiting' | 'unacknowledged'): number => lanes.reduce((total, lane) => total + lane[part], 0);
  return {
    name,
    partitions: count,
    growsPartitions: !isChosen,
    activities: { waiting: sum('waiting'), unacknowledged: sum('unacknowledged') },
    workflows: { waiting: inputs + published },
  };
}
