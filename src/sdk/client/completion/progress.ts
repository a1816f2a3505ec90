import type { Call } from '../../../access/core';
import type { ActivityOutcome } from '../../../engine/events';
import { needsClaim, nextTimeoutOf, type Progress, queueOf, type Task } from '../../../engine/task';
import { encode } from '../../../storage/records';
import { withRetries } from '../../../storage/retries';
import { activityNotFound, copiesOf, type Located } from './locate';

/**
 * Changes the progress record of an attempt that is under way. Workers compete for the same record, so an attempt
 * has one end. If this process dies before acting on the change, the task's next delivery does.
 */
export async function changeAttempt(
  call: Call,
  { task, attempt, claimId }: Located,
  change: (current: Progress) => Progress,
  mayBeWaiting = false,
): Promise<Progress> {
  const { mesh, storeRetry } = call;
  for (;;) {
    const { progress: stored, revision } = await withRetries(storeRetry, () => mesh.tasks.readProgress(task));
    // A first attempt may have no record yet, when its worker has only just handed out the token.
    const current = stored ?? {
      state: needsClaim(task) ? 'waiting' : 'running',
      attempt: 1,
      dueAtMs: task.scheduledAtMs,
    };
    if (current.outcome) {
      await report(call, task, current.outcome, current.attempt);
      throw activityNotFound('it has ended');
    }
    if (current.attempt !== (attempt ?? current.attempt)) throw activityNotFound(`attempt ${attempt} has ended`);
    if (claimId !== undefined && current.claimId !== claimId) throw activityNotFound('its claim has ended');
    if (current.state === 'waiting' && !mayBeWaiting) throw activityNotFound('no attempt of it is under way');
    if (current.hasTimedOut || (current.isAsync && mesh.clock.now() >= nextTimeoutOf(task, current)[0])) {
      throw activityNotFound(`attempt ${current.attempt} has timed out`);
    }

    const next = change(current);
    if ((await mesh.tasks.writeProgress(task, next, revision, storeRetry)) === undefined) continue;
    if (next.outcome) await report(call, task, next.outcome, next.attempt);
    // Only an async attempt needs a redelivery. A worker that still holds the task returns it to the queue by itself.
    else if (next.state === 'waiting' && current.isAsync) await redeliver(call, task);
    if (current.isAsync && current.claimId && next.state !== 'running') tellEnd(call, task, current.claimId, next);
    return next;
  }
}

/** Lets the node that gave the attempt to a poller free its place in the throttles at once. */
function tellEnd({ mesh }: Call, task: Task, claimId: string, { outcome, lastFailure }: Progress): void {
  const failed = outcome ? outcome.failure : lastFailure;
  const failure = failed && { message: '', canceledFailureInfo: failed.canceledFailureInfo && {} };
  mesh.channels.asyncEnds(queueOf(task)).tell({ claimId, isReported: outcome !== undefined, failure });
}

function report(call: Call, task: Task, outcome: ActivityOutcome, attempt: number): Promise<void> {
  const { mesh, storeRetry } = call;
  if (task.detachedFrom) return redeliver(call, task);
  const { workflowId, runId, seq } = task;
  const input = {
    kind: 'activity',
    workflowId,
    runId,
    seq,
    outcome,
    attempt,
    leaves: 'task',
    taskQueue: queueOf(task),
  } as const;
  return withRetries(storeRetry, () => mesh.inboxes.post(task.workflowQueue, { input }, mesh.tasks.placeOf(task)));
}

/**
 * Has a task delivered now. It was returned to the queue with a delay until its timeout, and NATS cannot cut that
 * short, so a new copy takes its place.
 */
function redeliver(call: Call, task: Task): Promise<void> {
  const { tasks } = call.mesh;
  const queue = tasks.queue(queueOf(task));
  return withRetries(call.storeRetry, async () => {
    const old = (await copiesOf(call, queueOf(task), task)).at(-1);
    if (!old) return;
    await queue.send(old.key, encode({ ...tasks.decode(old.value), resent: true }));
    await queue.purge(old.key, old.revision);
  });
}
