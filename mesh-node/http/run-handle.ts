import type { WorkflowHandle } from '../../src/sdk/client';
import type { RouteCall } from './api';

type OnRun = RouteCall<{ id: string }, { runId?: string; firstExecutionRunId?: string }, unknown>;

/** The handle of the run, or the chain of runs, that a request names. */
export function handleOf({ client, params, query: { runId, firstExecutionRunId } }: OnRun): WorkflowHandle {
  return client.workflow.getHandle(params.id, runId, { firstExecutionRunId });
}
