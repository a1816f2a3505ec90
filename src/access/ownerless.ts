import { toPromise } from '../base/coroutine';
import type { NoticeEffect } from '../engine/effects';
import { isOverdue, openRun, type Receipt } from '../engine/head';
import type { Request } from '../engine/inputs';
import { RunState } from '../engine/run-state';
import { step } from '../engine/step';
import { type Converter, defaultConverter } from '../payload/converter';
import type { Mesh } from '../storage/mesh';
import { type StoreRetryPolicy, withRetries } from '../storage/retries';
import type { LoadedHead } from '../storage/runs';
import { StoreError } from '../storage/store';
import { type AccessFeature, prepareRequest } from './feature-access';
import { sendNotice } from './send-notice';

/**
 * Applies a request in a process that has no workflow code, by the same step and the same compare-and-set as an owner.
 * The request's copy in the inbox of task queue `postedTo` later makes an owner take a turn, and do the rest.
 */
export async function applyWithoutOwner(
  { mesh, features, storeRetry }: { mesh: Mesh; features: readonly AccessFeature[]; storeRetry: StoreRetryPolicy },
  request: Request,
  postedTo: string | undefined,
  converter: Converter = defaultConverter,
): Promise<Receipt> {
  const { workflowId } = request;
  for (let conflicts = 0; ; conflicts++) {
    const { loaded, state } = await withRetries(storeRetry, () => load(mesh, features, request));
    const earlier = loaded.receipts.find(request);
    if (earlier) return earlier;

    const runQueue = openRun(loaded.head)?.taskQueue;
    const stepping = step(state, [{ input: request }], mesh.environment(features));
    let next = stepping.next();
    // With no owner, `prepare` is the only question.
    while (!next.done) next = stepping.next(await prepareRequest(features, converter, loaded.head, request));
    const { draft, effects, receipts } = next.value;

    if (runQueue !== undefined && runQueue !== postedTo && draft.events.length > 0) {
      // The request was posted to another task queue than the run's, and that queue may never have a node to forward
      // it.
      await withRetries(storeRetry, () => mesh.inboxes.post(runQueue, { input: request }));
      postedTo = runQueue;
    }
    if (await toPromise(mesh.runs.commit(loaded, draft, storeRetry))) {
      for (const effect of effects) sendNotice(mesh, workflowId, effect as NoticeEffect);
      // If the copy in the inbox was lost, only this tells an owner that a turn is missing.
      if (postedTo !== undefined && draft.events.length > 0)
        mesh.channels
          .owner(postedTo, mesh.partitions.of(postedTo, workflowId))
          .tell({ ping: true, workflowId, isApplied: true });
      return receipts[0];
    }
    // Repeated conflicts mean that an owner is working on the run, and will get to the request.
    if (conflicts > 0)
      await storeRetry(new StoreError('unavailable', `Workflow "${workflowId}" is too busy to answer`), conflicts);
  }
}

/** Reads the journal only of a run that is overdue, since timing it out needs that. */
async function load(
  mesh: Mesh,
  features: readonly AccessFeature[],
  request: Request,
): Promise<{ loaded: LoadedHead; state: RunState }> {
  const loaded = await mesh.runs.load(request.workflowId);
  await loaded.receipts.loadFor(request);
  const state = new RunState(loaded.head, loaded.receipts);
  const { run } = loaded.head;
  const overdue = run && isOverdue(run, mesh.clock.now());
  // A new run may begin, and must be pinned to the version that is active now.
  if (overdue || request.kind === 'start') await mesh.control.refresh();
  if (overdue) state.takeJournal(await mesh.runs.readEvents(request.workflowId, run), features);
  return { loaded, state };
}
