import type { ActivityOutcome } from '../engine/events';
import type { Report } from '../engine/inputs';
import {
  CANCELLED_BEFORE_START,
  deadlineOf,
  dueAtOf,
  firstAttempt,
  type Progress,
  queueOf,
  type Task,
  timeoutFailure,
} from '../engine/task';
import type { Mesh } from '../storage/mesh';
import { type StoreRetryPolicy, withRetries } from '../storage/retries';

/**
 * The shortest time between two checks of a running attempt. It is checked only in case it fails and its retry is left
 * waiting, and each check costs two commits.
 */
const RUNNING_CHECK_MS = 1_000;

/**
 * Ends a task that timed out, or was cancelled, while no worker was running it. The owner and the workers compete by
 * compare-and-set on the progress record, so an attempt either begins or is ruled out, never both.
 */
export async function inspectActivity(
  mesh: Mesh,
  task: Task,
  cancel: boolean,
  storeRetry: StoreRetryPolicy,
): Promise<Report> {
  const { workflowId, runId, seq } = task;
  for (;;) {
    const loaded = await withRetries(storeRetry, () => mesh.tasks.readProgress(task));
    const progress: Progress = loaded.progress ?? firstAttempt(task);
    const nowMs = mesh.clock.now();
    const outcome = progress.outcome ?? findOutcome(task, progress, cancel, nowMs);

    let next: Progress | undefined;
    if (outcome && !progress.outcome) next = { ...progress, state: 'done', outcome };
    else if (!outcome && cancel && !progress.cancelRequested) next = { ...progress, cancelRequested: true };
    if (next && (await mesh.tasks.writeProgress(task, next, loaded.revision, storeRetry)) === undefined) continue;

    if (outcome)
      return {
        kind: 'activity',
        workflowId,
        runId,
        seq,
        outcome,
        attempt: progress.attempt,
        leaves: 'task',
        taskQueue: queueOf(task),
      };
    const { scheduleToStartMs = Infinity } = task.settings;
    const lookAtMs =
      progress.state === 'waiting'
        ? dueAtOf(task, progress) + scheduleToStartMs
        : nowMs + Math.max(scheduleToStartMs, RUNNING_CHECK_MS);
    const checkAtMs = Math.min(lookAtMs, deadlineOf(task));
    return { kind: 'activityChecked', workflowId, runId, seq, checkAtMs, overridesSeen: task.overridden?.version };
  }
}

function findOutcome(task: Task, progress: Progress, cancel: boolean, nowMs: number): ActivityOutcome | undefined {
  const isWaiting = progress.state === 'waiting';
  if (cancel && isWaiting) return CANCELLED_BEFORE_START;
  const isPastDeadline = nowMs >= deadlineOf(task);
  const isPastStart = nowMs >= dueAtOf(task, progress) + (task.settings.scheduleToStartMs ?? Infinity);
  if (isWaiting && (isPastStart || (isPastDeadline && progress.attempt === 1))) {
    return { failure: timeoutFailure('SCHEDULE_TO_START', progress.heartbeat), retryState: 'TIMEOUT' };
  }
  if (isPastDeadline)
    return { failure: timeoutFailure('SCHEDULE_TO_CLOSE', progress.heartbeat), retryState: 'TIMEOUT' };
  return undefined;
}
