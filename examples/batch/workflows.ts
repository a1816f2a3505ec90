import { proxyActivities } from 'jetmesh/workflow';
import type * as activities from './activities';

const { sumRows } = proxyActivities<typeof activities>({
  startToCloseTimeout: '1 hour',
  heartbeatTimeout: '30s',
  retry: { backoff: ['100ms'] },
});

export function report(rowCount: number): Promise<number> {
  return sumRows(rowCount);
}
