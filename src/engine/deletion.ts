import type { Draft } from './draft';
import { queuesOf, type Run } from './head';
import type { Request } from './inputs';
import { closeRun } from './lifecycle';

/**
 * Takes the latest run out of its head, which frees the id. The run's record stays, hidden from clients, until the run
 * is cleaned up and an owner has arranged its expiry.
 */
export function applyDeletion(draft: Draft, run: Run, { descendants }: Extract<Request, { kind: 'delete' }>): void {
  const { head } = draft;
  if (run.status === 'RUNNING') closeRun(draft, { status: 'TERMINATED', reason: 'Workflow deleted', descendants });
  run.deleted = true;
  (head.deleted ??= []).push({
    runId: run.runId,
    taskQueues: queuesOf(run),
    awaits: head.unsettled && [...head.unsettled],
  });
  draft.replaced.push({ run, events: draft.events });
  head.run = draft.work = undefined;
  draft.events = [];
}
