import { hash } from '../../base/hash';
import { MAX_PARTITIONS } from '../../storage/settings';

/** How far the busiest node's share may be above the average. */
const MAX_IMBALANCE = 1.2;

/** Doubles the number of partitions until so many nodes can share them about evenly. */
export function partitionsFor(nodes: number, partitions: number): number {
  const isEven = (): boolean =>
    partitions >= nodes && Math.ceil(partitions / nodes) * nodes <= MAX_IMBALANCE * partitions;
  while (!isEven() && partitions < MAX_PARTITIONS) partitions = Math.min(2 * partitions, MAX_PARTITIONS);
  return partitions;
}

/**
 * The node for each partition. Every node computes the same result from the same members, and their shares differ by
 * one at most. Each partition goes to the highest-scoring node that has room, so few partitions move when a node comes
 * or goes.
 */
export function placePartitions(nodeIds: readonly string[], partitions: number): string[] {
  const bids = nodeIds
    .flatMap((nodeId) =>
      Array.from({ length: partitions }, (_, partition) => ({
        nodeId,
        partition,
        score: hash(`${partition} ${nodeId}`),
      })),
    )
    .sort((a, b) => b.score - a.score || (a.nodeId < b.nodeId ? -1 : 1));
  const owners: string[] = [];
  const counts = new Map<string, number>();
  const share = Math.floor(partitions / nodeIds.length);
  for (const limit of [share, share + 1]) {
    for (const { nodeId, partition } of bids) {
      const count = counts.get(nodeId) ?? 0;
      if (owners[partition] !== undefined || count >= limit) continue;
      owners[partition] = nodeId;
      counts.set(nodeId, count + 1);
    }
  }
  return owners;
}
