import type { EventOf } from '../../engine/events';
import { openRun, type Run } from '../../engine/head';
import type { Report } from '../../engine/inputs';
import { endedSignal, SCHEDULE_ID_PREFIX } from '../../engine/schedule-ids';
import type { Mesh } from '../../storage/mesh';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import type { Sender } from '../../access/sender';

// What a run asks of other runs. Each request has an id and a time that come from the journal, so that whoever
// repeats it after a crash is recognised, and gets the first answer.

export interface Asker {
  sender: Sender;
  storeRetry: StoreRetryPolicy;
  workflowId: string;
  run: Run;
}

export async function startChild(
  { sender, storeRetry, workflowId, run }: Asker,
  child: EventOf<'childRequested'>,
): Promise<Report> {
  const { runId, taskQueue } = run;
  const { seq, spec, reusePolicy } = child;
  const parent = { workflowId, runId, taskQueue, seq, root: run.parent?.root ?? { workflowId, runId } };
  const receipt = await sender.submit(
    spec.taskQueue,
    {
      kind: 'start',
      id: child.runId,
      sentAtMs: child.atMs,
      workflowId: child.workflowId,
      runId: child.runId,
      spec,
      reusePolicy,
      parent: spec.scheduleId ? undefined : parent,
    },
    storeRetry,
  );
  return { kind: 'childStart', workflowId, runId, seq, started: !receipt.refused };
}

export async function sendExternal(
  { sender, storeRetry, workflowId, run }: Asker,
  request: EventOf<'externalRequested'>,
): Promise<Report> {
  const { seq, target, signal, terminateFor: reason, descendants } = request;
  const stamp = { id: `${run.runId}.external.${seq}`, sentAtMs: request.atMs, ...target };
  const receipt = await sender.submitToRun(
    signal
      ? { kind: 'signal', signal, ...stamp }
      : { kind: reason ? 'terminate' : 'cancel', reason, descendants, ...stamp },
    storeRetry,
  );
  return { kind: 'external', workflowId, runId: run.runId, seq, found: receipt !== undefined && !receipt.refused };
}

/** It is a signal, bound to no run or chain, since the schedule may have continued as new or moved meanwhile. */
export async function tellSchedule(mesh: Mesh, { sender, storeRetry, run }: Asker): Promise<void> {
  const workflowId = SCHEDULE_ID_PREFIX + run.scheduleId;
  const schedule = openRun((await withRetries(storeRetry, () => mesh.runs.load(workflowId))).head);
  const stamp = { id: `${run.runId}.ended`, sentAtMs: run.closedAtMs!, workflowId };
  const signal = endedSignal(run.chainId, run.status);
  if (schedule) await sender.submit(schedule.taskQueue, { kind: 'signal', signal, ...stamp }, storeRetry);
}

export async function applyParentClosePolicy(
  { sender, storeRetry, run }: Asker,
  child: EventOf<'childRequested'>,
): Promise<void> {
  if (child.parentClosePolicy === 'ABANDON') return;
  const request = {
    kind: child.parentClosePolicy === 'TERMINATE' ? 'terminate' : 'cancel',
    id: `${run.runId}.close.${child.seq}`,
    sentAtMs: run.closedAtMs!,
    workflowId: child.workflowId,
    chainId: child.runId,
    reason: 'by parent close policy',
  } as const;
  await sender.submitToRun(request, storeRetry);
}
