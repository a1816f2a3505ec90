import { defineSearchAttributeKey, proxyActivities, workflowInfo } from 'jetmesh/workflow';

const { sendReport } = proxyActivities<{ sendReport(time: string): Promise<void> }>({
  startToCloseTimeout: '1 minute',
});
const SCHEDULED_TIME = defineSearchAttributeKey('TemporalScheduledStartTime', 'DATETIME');

/** Reports for the time it was scheduled for, which in a backfill is not the time it runs. */
export async function report(): Promise<void> {
  await sendReport(workflowInfo().typedSearchAttributes.get(SCHEDULED_TIME)!.toISOString());
}
