import { Draft } from '../engine/draft';
import { isOverdue, openRun, type Receipt } from '../engine/head';
import type { Request } from '../engine/inputs';
import { OpenWork } from '../engine/open-work';
import { applyRequest } from '../engine/requests';
import { timeOutIfOverdue } from '../engine/wakeups';
import { type Converter, defaultConverter } from '../payload/converter';
import { judgeChange } from '../features/entities/changes';
import type { Mesh } from '../storage/mesh';
import { type StoreRetryPolicy, withRetries } from '../storage/retries';
import { StoreError } from '../storage/store';
import { announceDraft } from './announce';

/**
 * Applies a request with no workflow code at hand, by the same rules and the same compare-and-set as an owner.
 * Its copy in the inbox of `postedTo` brings the turn in which an owner does the rest.
 */
export async function applyWithoutOwner(
  mesh: Mesh,
  request: Request,
  postedTo: string | undefined,
  storeRetry: StoreRetryPolicy,
  converter: Converter = defaultConverter,
): Promise<Receipt> {
  const { workflowId } = request;
  for (let conflicts = 0; ; conflicts++) {
    const { loaded, work } = await withRetries(storeRetry, async () => {
      const found = await mesh.runs.load(workflowId);
      await found.receipts.loadFor(request);
      const { run } = found.head;
      const overdue = run && isOverdue(run, mesh.clock.now());
      // A new run may begin, and must be pinned to the version that is active now.
      if (overdue || request.kind === 'start') await mesh.control.refresh();
      return { loaded: found, work: overdue ? OpenWork.of(await mesh.runs.readEvents(workflowId, run)) : undefined };
    });
    const earlier = loaded.receipts.find(request);
    if (earlier) return earlier;

    const runQueue = openRun(loaded.head)?.taskQueue;
    const draft = new Draft(loaded.head, work, mesh.environment());
    if (work) timeOutIfOverdue(draft);
    const verdict =
      request.kind === 'entity' ? await judgeChange(converter, loaded.head.run?.entity, request.change) : undefined;
    const receipt = applyRequest(draft, request, verdict);
    if (runQueue !== undefined && runQueue !== postedTo && draft.events.length > 0) {
      // The sender took the run to be on another queue, which may never have a node to pass the news on.
      await withRetries(storeRetry, () => mesh.inboxes.post(runQueue, { input: request }));
      postedTo = runQueue;
    }
    if (await mesh.runs.commit(loaded, draft, storeRetry)) {
      announceDraft(mesh, draft);
      return receipt;
    }
    // Losing again and again means that an owner is at work, and will come to the request.
    if (conflicts > 0)
      await storeRetry(new StoreError('unavailable', `Workflow "${workflowId}" is too busy to answer`), conflicts);
  }
}
