import type { EventOf } from '../engine/events';
import type { Head, Run } from '../engine/head';
import type { Mesh } from '../storage/mesh';

/** The last run of a child's chain, if it is still kept. */
export async function findLastRun(
  { runs }: Mesh,
  child: EventOf<'childRequested'>,
): Promise<{ head: Head; last: Run | undefined }> {
  const { head } = await runs.load(child.workflowId);
  let last = head.run?.chainId === child.runId ? head.run : await runs.find(head, child.runId);
  while (last?.nextRunId) last = await runs.find(head, last.nextRunId);
  return { head, last };
}
