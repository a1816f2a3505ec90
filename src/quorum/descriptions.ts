// Turns the records of nodes, throttles and versions into their public forms, in which every time is a `Date`.
import type { Throttle as StoredThrottle } from '../storage/control';
import type { KnownNode, StoredDeployment } from './records';
import type { Deployment, NodeInfo, Throttle } from './types';

/** The last time that a `Date` can hold. A throttle may be set to lift later than that. */
const LAST_TIME_MS = 8.64e15;

export function describeNode(node: KnownNode): NodeInfo {
  const startTime = new Date(node.startedAtMs);
  if (node.state === 'silent') return { ...node, startTime, lastSeenTime: new Date(node.lastSeenAtMs) };
  const { nowMs, throttles, ...report } = node;
  const clock = nowMs !== undefined && { currentTime: new Date(nowMs) };
  return { ...report, startTime, throttles: throttles.map(describeThrottle), ...clock };
}

export function describeThrottle(throttle: StoredThrottle): Throttle {
  const { expiresAtMs } = throttle;
  if (expiresAtMs === undefined) return { ...throttle };
  return { ...throttle, expirationTime: new Date(Math.min(expiresAtMs, LAST_TIME_MS)) };
}

export function describeDeployment(deployment: StoredDeployment): Deployment {
  return { ...deployment, deployedTime: new Date(deployment.deployedAtMs) };
}
