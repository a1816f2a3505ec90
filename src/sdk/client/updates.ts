import type { Call } from '../../access/core';
import { WorkflowUpdateFailedError } from '../../access/errors';
import { notFound, readFromRun, readJournal } from '../../access/lookup';
import { Watcher } from '../../access/watcher';
import type { UpdateOutcome } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { StoredFailure } from '../../model/values';
import type { Mesh } from '../../storage/mesh';

/**
 * How far an update has come: stored, past its validator, or finished. `startUpdate()` can wait only for `ACCEPTED`.
 */
export const WorkflowUpdateStage = { ADMITTED: 'ADMITTED', ACCEPTED: 'ACCEPTED', COMPLETED: 'COMPLETED' } as const;
export type WorkflowUpdateStage = keyof typeof WorkflowUpdateStage;

export interface UpdateRef {
  workflowId: string;
  runId?: string;
  updateId: string;
}

const RUN_CLOSED_FIRST: StoredFailure = {
  message: 'The workflow closed before the update had completed.',
  applicationFailureInfo: { type: 'AcceptedUpdateCompletedWorkflow', nonRetryable: true },
};

export function watchForUpdate(mesh: Mesh, { workflowId, updateId }: UpdateRef): Watcher {
  return new Watcher(mesh, workflowId, (notice) =>
    notice.kind === 'update' ? notice.updateId === updateId : notice.kind === 'closed',
  );
}

/** Resolves to the update's outcome, or to undefined if it is accepted and that is all that is asked for. */
export async function awaitUpdate(
  given: Call,
  watcher: Watcher,
  ref: UpdateRef,
  stage: 'ACCEPTED' | 'COMPLETED',
): Promise<UpdateOutcome | undefined> {
  const call: Call = { ...given, storeRetry: watcher.storeRetry };
  for (let notice = watcher.hasUnread ? await watcher.next() : ('read' as const); ; notice = await watcher.next()) {
    if (notice !== 'read' && notice.runId !== (ref.runId ?? notice.runId)) continue;
    const isTold = notice !== 'read' && notice.kind === 'update' && (notice.outcome || !notice.completed);
    const state = isTold
      ? ((notice as { outcome?: UpdateOutcome }).outcome ?? 'accepted')
      : await readUpdate(call, ref);
    if (typeof state === 'object') return state;
    if (state === 'accepted' && stage === 'ACCEPTED') return undefined;
  }
}

type UpdateState = UpdateOutcome | 'requested' | 'accepted';

async function readUpdate(call: Call, ref: UpdateRef): Promise<UpdateState> {
  const state = await readFromRun(call, ref, (run) => findUpdate(call, ref, run), Boolean);
  if (state === undefined) throw notFound(ref, `update ${ref.updateId} not found`);
  return state;
}

async function findUpdate(call: Call, ref: UpdateRef, run: Run): Promise<UpdateState | undefined> {
  let state: UpdateState | undefined;
  for (const event of await readJournal(call, ref.workflowId, run)) {
    if (!('updateId' in event) || event.updateId !== ref.updateId) continue;
    if (event.type === 'updateCompleted') return event.outcome;
    if (state === 'accepted') continue;
    if (event.type === 'updateRejected') state = { failure: event.failure };
    else state = event.type === 'updateAccepted' ? 'accepted' : 'requested';
  }
  if (state === undefined) return undefined;
  return typeof state === 'object' || run.status === 'RUNNING' ? state : { failure: RUN_CLOSED_FIRST };
}

export async function interpretUpdate({ converter }: Pick<Call, 'converter'>, stored: UpdateOutcome): Promise<unknown> {
  const outcome = await converter.decode(stored);
  if (outcome.failure)
    throw new WorkflowUpdateFailedError('Workflow Update failed', converter.fromFailure(outcome.failure));
  return converter.fromStored(outcome.result);
}
