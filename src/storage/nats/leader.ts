export interface ClusterPlacement {
  created?: string;
  cluster?: { leader?: string; leader_since?: string; replicas?: Follower[] };
}

interface Follower {
  /** Nanoseconds since the leader last heard from it. */
  active?: number;
  offline?: boolean;
}

/**
 * Whether the info of a stream or consumer came from a working leader.
 *
 * With no leader, a cluster answers from a replica that may be behind. The winner of an election may also be behind
 * until it has caught up. Meanwhile it is named as the leader, but has no `leader_since`, takes no writes and ignores
 * reads.
 */
export function hasLeader({ cluster }: ClusterPlacement): boolean {
  return !cluster || Boolean(cluster.leader && (cluster.leader_since || !cluster.replicas?.length));
}
