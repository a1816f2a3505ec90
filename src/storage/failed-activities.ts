import { LANE_READER } from '../engine/lanes';
import type { StoredFailure } from '../model/values';
import { activityLetterName } from './dead-letters';
import type { Mesh } from './mesh';
import { type StoreRetryPolicy, withRetries } from './retries';
import type { QueuedTask } from './tasks';

/** Files an activity that has failed for good as a dead letter. */
export function fileFailedActivity(
  host: { mesh: Mesh; taskQueue: string; storeRetry: StoreRetryPolicy },
  queued: QueuedTask,
  attempts: number,
  failure: StoredFailure,
): Promise<void> {
  // The reader of a private lane is of no use without its run, so there is nothing to try again.
  if (queued.activityType === LANE_READER || 'noDeadLetter' in queued.settings) return Promise.resolve();
  const { mesh, taskQueue, storeRetry } = host;
  const { argsBlob, overridden: _overridden, ...task } = queued;
  const reason = `Activity ${task.activityType} failed for good on attempt ${attempts}: ${failure.message}`;
  return withRetries(storeRetry, async () => {
    if (argsBlob && task.args.length === 0) task.args = await mesh.tasks.loadArgs(argsBlob);
    const letter = { kind: 'activity', taskQueue, reason, atMs: mesh.clock.now(), task, attempts, failure } as const;
    await mesh.deadLetters.file(activityLetterName(task), letter, mesh.settings.retentionMs);
  });
}
