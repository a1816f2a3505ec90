import type { Access } from '../../access/sender';
import { queueOf, type Task } from '../../engine/task';
import { withRetries } from '../../storage/retries';

/**
 * Has a task delivered now if it was returned to the queue with a delay, so that a worker applies its new overrides.
 *
 * A task with no waiting record needs nothing: a worker that goes on to write one reads the run's header afterwards, and
 * so either this sees the record or that worker sees the overrides. The old copy is removed only once the new one is
 * stored, and never a later one, so that a task is left whatever crashes or races.
 *
 * In a repeat, an earlier owner may have died between those two steps. Its copy may be running by now, with the old one
 * still in its backoff, so a running task is replaced too.
 */
export async function wakeTask(
  { mesh, storeRetry }: Access,
  task: Task,
  isRepeat: boolean,
  sendCopy: () => Promise<void>,
): Promise<void> {
  const { tasks } = mesh;
  const taskQueue = queueOf(task);
  const { progress } = await withRetries(storeRetry, () => tasks.readProgress(task));
  if (!progress || (progress.state !== 'waiting' && !progress.isAsync && !isRepeat)) return;
  const { lastRevision } = await withRetries(storeRetry, () => tasks.queue(taskQueue).survey());
  await sendCopy();
  if (lastRevision > 0)
    await withRetries(storeRetry, () => tasks.removeTasks(taskQueue, task.runId, task.seq, lastRevision));
}
