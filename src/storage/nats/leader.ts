/** A leader hears from each follower every second. */
const OFFLINE_AFTER_MS = 5_000;
/** Less than the 4 s of silence after which a follower may call an election. */
export const FOLLOWER_SILENCE_MS = 3_000;
/** The longest that a leader which is cut off goes on answering. */
const STEP_DOWN_MS = 20_000;

export interface ClusterPlacement {
  created?: string;
  /** The server's time. */
  ts?: string;
  cluster?: { leader?: string; leader_since?: string; replicas?: Follower[] };
}

export interface Follower {
  /** Nanoseconds since the leader last heard from it. */
  active?: number;
  current?: boolean;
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

/**
 * Whether the info came from a leader that still has its quorum. One that is cut off goes on answering for a while,
 * but admits that it has not heard from its followers. `active` is 0 for a follower that it has never heard from.
 */
export function hasQuorum(info: ClusterPlacement): boolean {
  const followers = info.cluster?.replicas ?? [];
  const heard = followers.filter(
    ({ active, current, offline }) => !offline && (active ? active / 1e6 < FOLLOWER_SILENCE_MS : current),
  );
  return hasLeader(info) && 2 * (heard.length + 1) > followers.length + 1;
}

/**
 * Whether a follower may be the last leader, and not know that it has been replaced. That holds for one that this leader
 * has not heard from since its election, until it would have stepped down by itself.
 */
export function mayHaveRival({ cluster, ts }: ClusterPlacement): boolean {
  const ledMs = Date.parse(ts ?? '') - Date.parse(cluster?.leader_since ?? '');
  const isUnheard = ({ active, current }: Follower): boolean => (active ? active / 1e6 > ledMs : !current);
  return ledMs < STEP_DOWN_MS && (cluster?.replicas ?? []).some(isUnheard);
}

/**
 * Whether a follower is down, as its leader sees it at the server's time `ts`. NATS takes minutes to call a server
 * offline that has died without notice, so silence counts too. A new leader may never have heard from the follower.
 */
export function isOffline({ active, current, offline }: Follower, leaderSince?: string, ts?: string): boolean {
  if (offline) return true;
  if (active) return active / 1e6 > OFFLINE_AFTER_MS;
  return !current && Date.parse(ts ?? '') - Date.parse(leaderSince ?? '') > OFFLINE_AFTER_MS;
}
