import { openRun } from '../../engine/head';
import { endedSignal, SCHEDULE_ID_PREFIX } from '../../engine/schedule-ids';
import type { RunAccess } from '../../node/driver/feature-driver';
import type { Feature } from '../../node/feature';
import { withRetries } from '../../storage/retries';

/** A schedule is a run of a built-in workflow, which is told when a workflow that it started has ended. */
export const schedules: Feature = {
  reportEnd: (of) => (of.run.scheduleId && !of.run.nextRunId ? tellSchedule(of) : undefined),
};

/** The signal is bound to no run or chain, since the schedule may have continued as new or moved meanwhile. */
async function tellSchedule({ mesh, sender, storeRetry, run }: RunAccess): Promise<void> {
  const workflowId = SCHEDULE_ID_PREFIX + run.scheduleId;
  const schedule = openRun((await withRetries(storeRetry, () => mesh.runs.load(workflowId))).head);
  const stamp = { id: `${run.runId}.ended`, sentAtMs: run.closedAtMs!, workflowId };
  const signal = endedSignal(run.chainId, run.status);
  if (schedule) await sender.submit(schedule.taskQueue, { kind: 'signal', signal, ...stamp }, storeRetry);
}
