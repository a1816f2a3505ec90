import { activityInfo, getClient, postpone } from '../../sdk/activity';
import { ApplicationFailure, scheduleActivity, TemporalFailure } from '../../sdk/workflow';
import { ownFailure } from './execute-call';
import { callMemoOf } from './memo';
import { BEGIN_ACTIVITY, callId, COLLECT_ACTIVITY } from './names';
import type { CallRequest } from './request';
import { begin, collect, type Collected, type Execution, flushedTooOften, MAX_ROUNDS, unlessMissing } from './sharing';

// Calls that share an id share a run, and a run has at most one parent. So a workflow cannot join such a call as a
// child. It does what a client would do, from within activities.

const OPTIONS = { startToCloseTimeout: '1 minute', retry: { maximumInterval: '10s' } };
const FIRST_LOOK_MS = 20;
const LONGEST_LOOK_MS = 5_000;
/**
 * The type of a wrapper around the call's own failure. Unwrapped, that failure would count as the collecting
 * activity's, and be retried.
 */
const CALL_FAILED = 'CallFailed';

export async function joinWorkflow(request: CallRequest): Promise<unknown> {
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const asked = { ...request, flush: request.flush && round === 0 };
    const execution = await ownFailure(scheduleActivity<Execution>(BEGIN_ACTIVITY, [asked], OPTIONS));
    const collected = ownFailure(scheduleActivity<Collected>(COLLECT_ACTIVITY, [execution], OPTIONS));
    const { result, isFlushed } = await collected.catch((error: ApplicationFailure) => {
      throw error.type === CALL_FAILED ? error.cause : error;
    });
    if (!isFlushed) return result;
  }
  throw flushedTooOften(callId(request.topic, request.id!));
}

export const joinActivities = {
  async [BEGIN_ACTIVITY](request: CallRequest): Promise<Execution> {
    const { workflowExecution, activityId } = activityInfo();
    try {
      return await begin(getClient(), request, `${workflowExecution.runId}.${activityId}`);
    } catch (error) {
      const isBadRequest = error instanceof TypeError || (error as Error).name === 'ValueError';
      throw isBadRequest ? ApplicationFailure.fromError(error, { nonRetryable: true }) : error;
    }
  },

  /**
   * Postpones itself until the call has a result. Waiting in an activity slot could take every slot, and leave none for
   * the called function.
   */
  async [COLLECT_ACTIVITY](execution: Execution): Promise<Collected> {
    const client = getClient();
    const { workflowId, firstExecutionRunId } = execution;
    const latest = await unlessMissing(client.workflow.getHandle(workflowId).describe());
    const isOpen = latest?.firstExecutionRunId === firstExecutionRunId && latest.status.name === 'RUNNING';
    if (isOpen && callMemoOf(latest).returnedAtMs === undefined) {
      const waitedMs = Date.now() - activityInfo().scheduledTimestampMs;
      postpone(Math.min(FIRST_LOOK_MS + Math.max(0, waitedMs) / 4, LONGEST_LOOK_MS), `Waits for ${workflowId}`);
    }
    try {
      return await collect(client, execution);
    } catch (error) {
      if (!(error instanceof TemporalFailure)) throw error;
      const message = `${workflowId} failed`;
      throw ApplicationFailure.create({
        message,
        type: CALL_FAILED,
        nonRetryable: true,
        category: 'BENIGN',
        cause: error,
      });
    }
  },
};
