import type { RunEvent } from '../../engine/events';
import { type DeletedRun, type Head, queuesOf, type Run } from '../../engine/head';
import type { Mesh } from '../../storage/mesh';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';
import { findSoundRun, runsBackFrom } from './chain';

/** How long a write of a run's record, or a copy of a request, may still be on its way. */
export const LATE_WRITES_MS = 15 * 60_000;

/**
 * Removes the dead letters of a deleted run and of the earlier runs of its chain, and brings their expiry forward. Each
 * expires now, and once more when no write can still be on its way, since a late write would bring its record back for
 * good. It is safe to repeat.
 */
export async function eraseChain(
  mesh: Mesh,
  storeRetry: StoreRetryPolicy,
  head: Head,
  deleted: DeletedRun,
): Promise<void> {
  const { workflowId } = head;
  const toExpire = [deleted];
  // An activity that has not heard of the deletion may yet fail for good, and leave a dead letter.
  const withOpenActivities = new Set<string>();
  const last = await findSoundRun(mesh, storeRetry, head, deleted.runId);
  for await (const { run, events } of runsBackFrom(mesh, storeRetry, head, last)) {
    if (run !== last) toExpire.push({ runId: run.runId, taskQueues: queuesOf(run) });
    if (run.openActivities.length > 0) withOpenActivities.add(run.runId);
    await removeDeadLetters(mesh, storeRetry, run, events);
  }
  const atMs = mesh.clock.now() + LATE_WRITES_MS;
  // Oldest first, so that after a crash the remaining runs can still be found by walking back from the last.
  for (const { runId, taskQueues } of toExpire.reverse()) {
    const expiry = { kind: 'expire', workflowId, runId, taskQueues } as const;
    const late = withOpenActivities.has(runId) ? ({ ...expiry, withDeadLetters: true } as const) : expiry;
    await withRetries(storeRetry, () => mesh.inboxes.postAt(taskQueues[0], atMs, late));
    // Pages of receipts are removed with their run, and must outlast any copies of their requests. So with such pages,
    // only the later expiry is posted.
    if (!head.olderReceipts) await withRetries(storeRetry, () => mesh.inboxes.post(taskQueues[0], { input: expiry }));
  }
}

/** The journal says which dead letters a run may have, so the others need not be read. */
async function removeDeadLetters(
  { deadLetters }: Mesh,
  storeRetry: StoreRetryPolicy,
  { runId, taskQueue }: Run,
  events: RunEvent[],
): Promise<void> {
  const unfinished = new Map<number, string>();
  for (const event of events) {
    if (event.type === 'activityScheduled') unfinished.set(event.seq, event.settings.taskQueue ?? taskQueue);
    else if (event.type === 'activityClosed' && !event.outcome.failure) unfinished.delete(event.seq);
  }
  await withRetries(storeRetry, () => deadLetters.removeNamed(taskQueue, runId));
  for (const queue of new Set(unfinished.values())) {
    const seqs = [...unfinished.keys()].filter((seq) => unfinished.get(seq) === queue);
    await withRetries(storeRetry, () => deadLetters.removeOfActivities(queue, runId, seqs));
  }
}
