import { inParallel } from '../base/parallel';
import { show } from '../base/show';
import type { Mesh } from '../storage/mesh';
import type { Partitioning } from '../storage/partitions';
import { isStoreError, type Lane } from '../storage/store';

const LANES_AT_ONCE = 16;

/**
 * - `chosen`: somebody asks for this count, and nodes are to keep it.
 * - `nodes`: more nodes have joined. A chosen count is left alone.
 * - `inUse`: these partitions are in use already, and the record has fallen behind, as after a restore.
 */
export type GrowthCause = 'chosen' | 'nodes' | 'inUse';

/** Raises the number of a task queue's partitions to at least `count`, and tells its nodes. Safe to repeat. */
export async function growPartitions(
  mesh: Mesh,
  taskQueue: string,
  count: number,
  cause: GrowthCause,
): Promise<Partitioning> {
  const before = await mesh.partitions.read(taskQueue);
  if (cause === 'nodes' && before.isChosen) return before;
  if (count > before.count) {
    await mesh.format.require(2, `Giving task queue ${show(taskQueue)} more partitions`);
    await createLanes(mesh, taskQueue, before.count, count);
  }
  const after = await mesh.partitions.update(taskQueue, ({ isChosen }) =>
    cause === 'nodes' && isChosen ? undefined : { count, isChosen: isChosen || cause === 'chosen' },
  );
  mesh.channels.partitionCounts(taskQueue).tell({ count: after.count });
  return after;
}

/** This comes first, since a count cannot be taken back if the account turns out to allow no more consumers. */
async function createLanes(mesh: Mesh, taskQueue: string, from: number, to: number): Promise<void> {
  const inbox = mesh.inboxes.queue(taskQueue);
  const lanesFrom = (first: number): Lane[] =>
    Array.from({ length: to - first }, (_, offset) => mesh.inboxes.lane(first + offset));
  try {
    await inParallel(lanesFrom(from), LANES_AT_ONCE, (lane) => inbox.ensureLane(lane));
  } catch (error) {
    if (isStoreError(error, 'full')) {
      const { count } = await mesh.partitions.read(taskQueue);
      await inParallel(lanesFrom(count), LANES_AT_ONCE, (lane) => inbox.removeLane(lane));
    }
    throw error;
  }
}
