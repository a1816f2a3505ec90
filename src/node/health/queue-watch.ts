import { type Cancel, every } from '../../base/clock';
import type { Logger } from '../../base/logger';
import { inParallel } from '../../base/parallel';
import { allQueues, describeUnserved, isServed, MAX_QUEUES, servicesOf, withWork } from '../../doctor/queues';
import type { Service, UnservedQueue } from '../../doctor/queues';
import { ANY_ACTIVITY } from '../../model/built-in';
import { rollCall } from '../../quorum/nodes';
import type { Mesh } from '../../storage/mesh';
import { retryStoreFor } from '../../storage/retries';
import type { Inspector } from '../../storage/store';
import type { NodeHealth } from './node-health';

const LOOK_EVERY_MS = 15_000;
const LOOKING = 'look for task queues that have no node';
const PING_MS = 1_000;
const PINGS_AT_ONCE = 16;
/** How many findings are looked at again each time, beside the queues whose turn it is. */
const MAX_FOLLOWED = 1_000;

export interface QueueWatchParts {
  mesh: Mesh;
  taskQueue: string;
  logger: Logger;
  health: NodeHealth;
  ownsFirstPartition(): boolean;
  /** Whether this node is the one that watches the whole namespace. */
  hasMeshDuty(): boolean;
}

/** Finds the stalls that fail no node's call: work in a task queue that has no node, and a disabled inbox. */
export class QueueWatch {
  /** Only those seen at two looks in a row, so that a node's restart is not reported. */
  unserved: UnservedQueue[] = [];
  private lastSeen: UnservedQueue[] = [];
  /** The task queues that have yet to have their turn. */
  private round: AsyncGenerator<string> | undefined;
  private isLooking = false;
  readonly stop: Cancel;

  constructor(
    private readonly parts: QueueWatchParts,
    private readonly inspector: Inspector,
  ) {
    this.stop = every(parts.mesh.clock, LOOK_EVERY_MS, () => void this.look());
  }

  private async look(): Promise<void> {
    const { mesh, taskQueue, logger, health, ownsFirstPartition, hasMeshDuty } = this.parts;
    if (!hasMeshDuty()) this.unserved = this.lastSeen = [];
    if (this.isLooking || !ownsFirstPartition()) return;
    this.isLooking = true;
    await health.probe([mesh.inboxes.queue(taskQueue)]);
    const onFailure = mesh.failures.report(LOOKING);
    const seen = hasMeshDuty() && (await this.findUnserved().catch(onFailure));
    this.isLooking = false;
    if (!seen) return;
    const lasting = seen.filter((queue) => includes(this.lastSeen, queue));
    for (const queue of lasting) {
      if (!includes(this.unserved, queue))
        logger.warn(describeUnserved(queue).join(' '), { taskQueue: queue.taskQueue });
    }
    [this.lastSeen, this.unserved] = [seen, lasting];
  }

  /** A look has a bounded cost, so in a namespace with many task queues they take turns. */
  private async nextQueues(): Promise<Set<string>> {
    const names = new Set<string>();
    const round = this.round ?? allQueues(this.parts.mesh);
    this.round = undefined;
    while (names.size < MAX_QUEUES) {
      const { done, value } = await round.next();
      if (done) return names;
      names.add(value);
    }
    this.round = round;
    return names;
  }

  private async findUnserved(): Promise<UnservedQueue[]> {
    const { mesh } = this.parts;
    const taskQueues = await this.nextQueues();
    for (const { taskQueue } of this.lastSeen.slice(0, MAX_FOLLOWED)) taskQueues.add(taskQueue);
    const services = servicesOf(taskQueues);
    const answers = await inParallel(services, PINGS_AT_ONCE, ({ taskQueue, role }): Promise<unknown> =>
      role === 'workflows'
        ? mesh.channels.owner(taskQueue, 0).ask({ ping: true }, PING_MS)
        : mesh.channels.activityHost(taskQueue, ANY_ACTIVITY).ask({}, PING_MS),
    );
    const nodeless = services.filter((_, index) => typeof answers[index] !== 'object');
    const unread: Service[] = [];
    const found = await withWork(mesh, this.inspector, nodeless, (error, service) => {
      unread.push(service);
      mesh.failures.report(LOOKING)(error);
    });
    // What was reported stands until its queue can be read again.
    found.push(...this.unserved.filter((queue) => includes(unread, queue) && !includes(found, queue)));
    if (found.length === 0) return found;
    // A roll call costs a message from every node, but also finds those of releases that do not answer `ANY_ACTIVITY`.
    const nodes = await rollCall({ mesh, storeRetry: retryStoreFor(mesh.clock, PING_MS) });
    return found.filter((queue) => !isServed(queue, nodes));
  }
}

function includes(services: Service[], { taskQueue, role }: Service): boolean {
  return services.some((service) => service.taskQueue === taskQueue && service.role === role);
}
