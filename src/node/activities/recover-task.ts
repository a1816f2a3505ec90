import { messageOf } from '../../base/show';
import { isDamage, MissingRecordError } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import type { Delivery } from '../../storage/store';
import { isStillOpen } from './admission';
import type { ActivityHost } from './host';
import { type Disposition, dropTask } from './task-ending';
import type { TaskJob } from './task-job';

const TROUBLE_RETRY_MS = 5_000;

/**
 * Deals with an error in the handling of a task. A damaged task becomes a dead letter, and its run, if it is known, is
 * asked to send a new copy. After any other error the task comes again later.
 */
export async function recoverTask(
  host: ActivityHost,
  { key, value, revision, storedAtMs }: Delivery,
  job: TaskJob | undefined,
  error: unknown,
): Promise<Disposition> {
  const { mesh, taskQueue, logger, storeRetry, isStopping } = host;
  const reason = messageOf(error);
  // An activity's records are removed when it ends, which can happen while a copy of its task is reading them.
  if (job && error instanceof MissingRecordError && !(await isStillOpen(host, job.task).catch(() => true))) {
    return dropTask(job).catch(() => 0);
  }
  logger.error(`An activity's task could not be handled: ${reason}`, { taskQueue, task: key, error });
  if (!isDamage(error)) return isStopping ? 0 : TROUBLE_RETRY_MS;
  const letter = {
    kind: 'task',
    taskQueue,
    reason,
    atMs: mesh.clock.now(),
    key,
    body: value,
    workflowId: job?.task.workflowId,
  } as const;
  try {
    await withRetries(storeRetry, () => mesh.deadLetters.file(`task-${revision}-${storedAtMs}`, letter));
    return job ? await dropTask(job) : 'ack';
  } catch {
    return 0;
  }
}
