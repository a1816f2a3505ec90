import { ActivityCancellationType, proxyActivities } from 'jetmesh/workflow';

export function countOn(taskQueue: string, to: number): Promise<string> {
  const { count } = proxyActivities<{ count(to: number): Promise<string> }>({
    taskQueue,
    startToCloseTimeout: '1 hour',
    heartbeatTimeout: '2s',
    cancellationType: ActivityCancellationType.WAIT_CANCELLATION_COMPLETED,
    retry: { initialInterval: '100ms' },
  });
  return count(to);
}
