import { inParallel } from '../../base/parallel';
import type { EventOf, RunEvent } from '../../engine/events';
import type { Head, Run } from '../../engine/head';
import { OpenWork } from '../../engine/open-work';
import { withRetries } from '../../storage/retries';
import { findSoundRun, runsBackFrom, unlessDamaged } from './chain';
import { type RunAccess, runAccess } from './feature-driver';
import { startChild } from './relations';
import { announceTermination } from './terminations';

const CHILDREN_AT_ONCE = 32;

type Child = EventOf<'childRequested'>;

/**
 * Terminates whatever a closed chain has started, whatever its parent close policy. An open child is told to do the
 * same in its clean-up. A closed child cannot be told, so its journals are searched here. All of it is safe to repeat.
 */
export async function terminateDescendants(of: RunAccess, head: Head, reason?: string): Promise<void> {
  const { mesh, sender, storeRetry, run: root } = of;
  const load = async (workflowId: string): Promise<Head | undefined> =>
    (await unlessDamaged(withRetries(storeRetry, () => mesh.runs.load(workflowId))))?.head;
  const find = (holder: Head, runId: string): Promise<Run | undefined> => findSoundRun(mesh, storeRetry, holder, runId);
  const closedChains: [Head, Run][] = [[head, root]];

  const terminate = async ({ workflowId, runId: chainId }: Child): Promise<void> => {
    let known = await load(workflowId);
    if (known?.run?.chainId === chainId && known.run.status === 'RUNNING') {
      const stamp = { id: `${root.runId}.descendant.${chainId}`, sentAtMs: root.closedAtMs!, workflowId, chainId };
      const request = { kind: 'terminate', reason, descendants: true, ...stamp } as const;
      if (!(await sender.submitToRun(request, storeRetry, known))?.refused) return;
      known = await load(workflowId);
    }
    if (!known) return;
    let last = known.run?.chainId === chainId ? known.run : await find(known, chainId);
    while (last?.nextRunId) last = await find(known, last.nextRunId);
    if (last) closedChains.push([known, last]);
  };

  for (let chain = closedChains.pop(); chain; chain = closedChains.pop()) {
    const [holder, last] = chain;
    const { workflowId } = holder;
    for await (const { run, events } of runsBackFrom(mesh, storeRetry, holder, last)) {
      announceTermination(of);
      const { children } = OpenWork.of(events, of.features);
      await inParallel(childrenIn(events), CHILDREN_AT_ONCE, async (child) => {
        // The closed run's own clean-up would start this child later, when nothing would terminate it.
        if (children.get(child.seq)?.started === false && holder.unsettled?.includes(run.runId))
          await startChild(runAccess(of, workflowId, run), child, { reason });
        await terminate(child);
      });
    }
  }
}

function childrenIn(events: RunEvent[]): Child[] {
  return events.filter((event) => event.type === 'childRequested');
}
