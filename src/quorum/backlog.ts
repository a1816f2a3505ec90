import { checkName } from '../base/limits';
import { positiveInteger } from '../base/option-checks';
import { TASK_LANES } from '../engine/lanes';
import { withRetries } from '../storage/retries';
import type { Operator } from './channels';
import type { Backlog } from './types';

const KEYS_SHOWN = 10;

/** The tasks that wait in a task queue, and the `limit` fairness keys that have the most. */
export async function readBacklog({ mesh, storeRetry }: Operator, taskQueue: string, limit?: number): Promise<Backlog> {
  checkName(taskQueue, 'taskQueue');
  const mostKeys = positiveInteger(limit, 'limit', KEYS_SHOWN);
  const { tasks } = mesh;
  const [dispatched, ...lanes] = await withRetries(storeRetry, () =>
    Promise.all([
      mesh.waiting.depth(taskQueue, mostKeys),
      ...TASK_LANES.map((lane) => tasks.queue(taskQueue).depth(tasks.lane(lane))),
    ]),
  );
  return { waiting: lanes.reduce((sum, { waiting }) => sum + waiting, dispatched.waiting), keys: dispatched.keys };
}
