// What others do, so that the removal of a task queue loses none of their work. `remove.ts` has the whole argument.
import { delay } from '../../base/clock';
import type { Mesh } from '../../storage/mesh';
import { ABANDONED_REMOVAL_MS } from '../../storage/removals';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';

const LOOK_MS = 250;

/** For a sender that has committed its own request: the copy that it posted before may have gone with the inbox. */
export async function allowForRemoval(mesh: Mesh, taskQueue: string, workflowId: string): Promise<void> {
  if (!(await mesh.removals.read(taskQueue))) return;
  await mesh.queues.register(taskQueue);
  await mesh.inboxes.post(taskQueue, { input: { kind: 'nudge', workflowId } });
}

/**
 * For a node that has joined the quorum, and has taken no work yet. Resolves, once no removal is under way, to whether
 * there has been one lately.
 */
export async function awaitRemoval(mesh: Mesh, taskQueue: string, storeRetry: StoreRetryPolicy): Promise<boolean> {
  const giveUpAt = mesh.clock.elapsed() + ABANDONED_REMOVAL_MS;
  for (;;) {
    const removal = await withRetries(storeRetry, () => mesh.removals.read(taskQueue));
    if (!removal?.isUnderWay || mesh.clock.elapsed() >= giveUpAt) return removal !== undefined;
    await delay(mesh.clock, LOOK_MS);
  }
}
