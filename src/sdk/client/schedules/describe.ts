import { describePriority } from '../../../engine/options/priority';
import { loadJson } from '../../../features/entities/changes';
import { upcomingTimes, withChanges } from '../../../features/schedules/rules';
import type { Definition, Schedule, StartedRun } from '../../../features/schedules/state';
import { describeRetryPolicy } from '../../../model/retry';
import { loadSearchAttributes } from '../../../model/search-attributes';
import type { Converter } from '../../../payload/converter';
import type {
  ScheduleDescription,
  ScheduleDescriptionAction,
  ScheduleExecutionActionResult,
  ScheduleSummary,
} from './types';

const NEXT_TIMES = 10;

export function describeSchedule(converter: Converter, stored: Schedule, nowMs: number): ScheduleDescription {
  const schedule = withChanges(stored, nowMs);
  const { scheduleId, definition, status } = schedule;
  const { overlap, catchupWindowMs: catchupWindow, pauseOnFailure } = definition;
  return {
    scheduleId,
    spec: structuredClone(definition.spec),
    ...(definition.cronExpressions && { cronExpressions: [...definition.cronExpressions] }),
    action: describeAction(converter, definition),
    policies: { overlap, catchupWindow, pauseOnFailure },
    state: { paused: status.paused, note: status.note, remainingActions: status.remainingActions },
    memo: converter.fromStoredMap(definition.memo),
    ...loadSearchAttributes(definition.searchAttributes),
    info: {
      recentActions: status.recent.map((action) => ({
        scheduledAt: new Date(action.dueMs),
        takenAt: new Date(action.takenAtMs),
        action: describeRun(action),
      })),
      nextActionTimes: upcomingTimes(schedule, nowMs, NEXT_TIMES).map((atMs) => new Date(atMs)),
      runningActions: status.running.map(describeRun),
      numActionsTaken: status.taken,
      numActionsSkippedOverlap: status.skipped,
      numActionsMissedCatchupWindow: status.missed,
      createdAt: new Date(status.createdAtMs),
      lastUpdatedAt: status.updatedAtMs === undefined ? undefined : new Date(status.updatedAtMs),
    },
  };
}

export function summarize(description: ScheduleDescription): ScheduleSummary {
  const { scheduleId, spec, memo, searchAttributes, typedSearchAttributes, action, state, info } = description;
  return {
    scheduleId,
    spec,
    ...(description.cronExpressions && { cronExpressions: description.cronExpressions }),
    memo,
    searchAttributes,
    typedSearchAttributes,
    action: { type: action.type, workflowType: action.workflowType },
    state: { paused: state.paused, note: state.note },
    info: { recentActions: info.recentActions, nextActionTimes: info.nextActionTimes },
  };
}

function describeAction(converter: Converter, { action, workflowId }: Definition): ScheduleDescriptionAction {
  return {
    type: 'startWorkflow',
    workflowId,
    workflowType: action.workflowType,
    taskQueue: action.taskQueue,
    args: converter.fromStoredList(action.args),
    memo: converter.fromStoredMap(action.memo),
    entity: action.entity && { kind: action.entity.kind, document: loadJson<object>(action.entity.value) },
    keepFor: action.keepMs,
    ...loadSearchAttributes(action.searchAttributes),
    retry: action.retry && describeRetryPolicy(action.retry),
    workflowExecutionTimeout: action.executionTimeoutMs,
    workflowRunTimeout: action.runTimeoutMs,
    workflowTaskTimeout: action.taskTimeoutMs,
    priority: describePriority(action) ?? {},
    staticSummary: action.staticSummary,
    staticDetails: action.staticDetails,
  };
}

function describeRun({ workflowId, chainId }: StartedRun): ScheduleExecutionActionResult {
  return { type: 'startWorkflow', workflow: { workflowId, firstExecutionRunId: chainId } };
}
