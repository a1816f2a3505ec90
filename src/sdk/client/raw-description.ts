import type { ClientCore } from '../../access/core';
import type { WorkflowExecution } from '../../model/values';
import { fetchHistory, type RunDescription } from './describe';

const ACTIVITY_STATE_CODES = { SCHEDULED: 1, STARTED: 2, CANCEL_REQUESTED: 3 };

/** The part of Temporal's describe response that has a counterpart here. */
export interface RawDescription {
  workflowExecutionInfo: { execution: WorkflowExecution; type: { name: string }; status: number; taskQueue: string };
  pendingActivities: {
    activityId: string;
    activityType: { name: string };
    state: number;
    attempt: number;
    lastFailure?: { message: string; stackTrace?: string };
    lastWorkerIdentity?: string;
  }[];
  pendingChildren: (WorkflowExecution & { workflowTypeName: string })[];
  /** Set while the run is paused. */
  pendingWorkflowTask?: { attempt: number };
}

/** What `handle.describe()` gives: a run's state, what it is waiting for, and what holds it up. */
export interface WorkflowExecutionDescription extends RunDescription {
  /**
   * Temporal's form of the description. It only repeats the other fields, so it is left out when a description is
   * printed or copied.
   */
  readonly raw: RawDescription;
  /** The `staticSummary` that the workflow was started with. */
  staticSummary(): Promise<string | undefined>;
  /** The `staticDetails` that the workflow was started with. */
  staticDetails(): Promise<string | undefined>;
}

export function completeDescription(core: ClientCore, description: RunDescription): WorkflowExecutionDescription {
  const { workflowId, runId } = description;
  const readSpec = (name: 'staticSummary' | 'staticDetails') => async (): Promise<string | undefined> => {
    const [first] = (await core.call((call) => fetchHistory(call, { workflowId, runId }))).events;
    return first.type === 'started' ? first.spec[name] : undefined;
  };
  return Object.defineProperties(description, {
    raw: { get: () => toRaw(description) },
    staticSummary: { value: readSpec('staticSummary') },
    staticDetails: { value: readSpec('staticDetails') },
  }) as WorkflowExecutionDescription;
}

function toRaw(description: RunDescription): RawDescription {
  const { workflowId, runId, type, status, taskQueue, paused } = description;
  return {
    workflowExecutionInfo: { execution: { workflowId, runId }, type: { name: type }, status: status.code, taskQueue },
    pendingActivities: description.pendingActivities.map(({ lastFailure, ...activity }) => ({
      activityId: activity.activityId,
      activityType: { name: activity.activityType },
      state: ACTIVITY_STATE_CODES[activity.state],
      attempt: activity.attempt,
      lastFailure: lastFailure && { message: lastFailure.message, stackTrace: lastFailure.stack },
      lastWorkerIdentity: activity.lastWorkerIdentity,
    })),
    pendingChildren: description.pendingChildren.map(({ workflowType, ...child }) => ({
      ...child,
      workflowTypeName: workflowType,
    })),
    pendingWorkflowTask: paused && { attempt: paused.attempts + 1 },
  };
}
