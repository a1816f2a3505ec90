import type { Call } from '../../access/core';
import { ValueError } from '../../base/errors';
import type { Run } from '../../engine/head';
import type { Task } from '../../engine/task';
import { unlessDamaged } from '../../node/driver/chain';
import { withRetries } from '../../storage/retries';

const MAX_RESETS = 100;

/**
 * Throws a `ValueError` if a reset has taken the run back to before this activity's failure. The new run does the work
 * again, so a retry of the dead letter would do it twice.
 */
export async function refuseIfReset({ mesh, storeRetry }: Call, task: Task): Promise<void> {
  const { workflowId, seq, detachedFrom: runId = task.runId } = task;
  const failedAtMs = async (run: Run): Promise<number | undefined> =>
    (await mesh.runs.readEvents(workflowId, run)).find((it) => it.type === 'activityClosed' && it.seq === seq)?.atMs;
  const findRepeater = async (): Promise<Run | undefined> => {
    const { head } = await mesh.runs.load(workflowId);
    const first = await mesh.runs.find(head, runId);
    let last = first;
    for (let resets = 0; last?.resetTo && resets < MAX_RESETS; resets++)
      last = await mesh.runs.find(head, last.resetTo.runId);
    if (!first || !last || last === first) return undefined;
    // An event that a reset has copied keeps its time.
    const atMs = await failedAtMs(first);
    return atMs !== undefined && atMs === (await failedAtMs(last)) ? undefined : last;
  };
  const repeater = await unlessDamaged(withRetries(storeRetry, findRepeater));
  if (!repeater) return;
  throw new ValueError(
    `Workflow "${workflowId}" has been reset to before this failure, so a retry could repeat the work of run ` +
      `${repeater.runId}. Remove the letter with ack().`,
  );
}
