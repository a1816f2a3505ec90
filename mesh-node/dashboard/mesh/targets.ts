// What throttles apply to.
import type { MeshState, TaskQueueInfo, Throttle } from '../../http/types';
import { liveNodes } from './samples';

export type Target = Pick<Throttle, 'taskQueue' | 'activity' | 'node' | 'key' | 'perKey'>;

export function targetOf({ taskQueue, activity, node, key, perKey }: Target): Target {
  return { taskQueue, activity, node, key, perKey };
}

export function isSameTarget(a: Target, b: Target): boolean {
  return JSON.stringify(targetOf(a)) === JSON.stringify(targetOf(b));
}

export function describeTarget({ taskQueue, activity, node, key, perKey }: Target): string {
  const parts = [
    taskQueue && `queue ${taskQueue}`,
    activity && `activity ${activity}`,
    node && `node ${node}`,
    key && `key ${key}`,
    perKey && 'each key',
  ];
  return parts.filter(Boolean).join(', ') || 'the whole mesh';
}

/** The throttles that hold back some or all of a queue's activities. */
export function throttlesOn(mesh: MeshState, { name }: TaskQueueInfo): Throttle[] {
  const nodes = liveNodes(mesh).filter(({ taskQueues }) => taskQueues.includes(name));
  return mesh.throttles.filter(
    ({ taskQueue, activity, node }) =>
      (taskQueue ?? name) === name &&
      // Only a node can say which activities the queue has.
      (!activity || taskQueue || nodes.some(({ activityTypes }) => activityTypes.includes(activity))) &&
      (!node || nodes.some(({ id, identity }) => id === node || identity === node)),
  );
}

/** The throttles that limit one fairness key in a queue. */
export function throttlesOnKey(throttles: Throttle[], queue: string, name: string): Throttle[] {
  return throttles.filter(({ taskQueue, key, perKey }) => (taskQueue ?? queue) === queue && (perKey || key === name));
}
