import { MAX_CHILD_DEPTH } from '../../base/limits';
import type { EventOf } from '../../engine/events';
import type { Report } from '../../engine/inputs';
import type { RunAccess } from './feature-driver';

// What a run asks of other runs. Each request has an id and a time that come from the journal, so that whoever
// repeats it after a crash is recognised, and gets the first answer.

export const BY_PARENT_CLOSE_POLICY = 'by parent close policy';

/**
 * A terminated run cannot just leave a child unstarted, since its request may be on its way. With `terminated` it sends
 * the same request, but the child ends before its code can ask for children of its own.
 */
export async function startChild(
  { sender, storeRetry, workflowId, run }: RunAccess,
  child: EventOf<'childRequested'>,
  terminated?: { reason?: string },
): Promise<Report> {
  const { runId, taskQueue } = run;
  const { seq, spec, reusePolicy } = child;
  const depth = child.parentClosePolicy === 'ABANDON' ? 0 : (run.parent?.depth ?? 0) + 1;
  if (depth > MAX_CHILD_DEPTH) return { kind: 'childStart', workflowId, runId, seq, started: false, tooDeep: true };
  const parent = { workflowId, runId, taskQueue, seq, root: run.parent?.root ?? { workflowId, runId }, depth };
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
      ...(terminated && { terminated }),
    },
    storeRetry,
  );
  return { kind: 'childStart', workflowId, runId, seq, started: !receipt.refused };
}

export async function sendExternal(
  { sender, storeRetry, workflowId, run }: RunAccess,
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

export async function applyParentClosePolicy(
  { sender, storeRetry, run }: RunAccess,
  child: EventOf<'childRequested'>,
): Promise<void> {
  if (child.parentClosePolicy === 'ABANDON') return;
  const request = {
    kind: child.parentClosePolicy === 'TERMINATE' ? 'terminate' : 'cancel',
    id: `${run.runId}.close.${child.seq}`,
    sentAtMs: run.closedAtMs!,
    workflowId: child.workflowId,
    chainId: child.runId,
    reason: BY_PARENT_CLOSE_POLICY,
  } as const;
  await sender.submitToRun(request, storeRetry);
}
