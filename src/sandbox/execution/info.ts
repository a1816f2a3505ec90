import type { Priority } from '../../engine/options/activity-options';
import type { TemporalFailure } from '../../model/failures';
import { describeRetryPolicy, type RetryPolicy } from '../../model/retry';
import { loadSearchAttributes, type SearchAttributes, type TypedSearchAttributes } from '../../model/search-attributes';
import type { WorkflowExecution } from '../../model/values';
import { DEFAULT_TASK_TIMEOUT_MS } from './budget';
import type { LiveRun } from './live-run';

const SUGGEST_NEW_RUN_AT_EVENTS = 10_000;
const SUGGEST_NEW_RUN_AT_BYTES = 32 * 1024 * 1024;

export interface ParentWorkflowInfo extends WorkflowExecution {
  namespace: string;
}

export interface WorkflowInfo {
  readonly workflowId: string;
  readonly runId: string;
  readonly workflowType: string;
  readonly taskQueue: string;
  readonly namespace: string;
  readonly firstExecutionRunId: string;
  readonly continuedFromExecutionRunId?: string;
  readonly parent?: ParentWorkflowInfo;
  /** The topmost ancestor. Unset in a workflow that has no parent. */
  readonly root?: WorkflowExecution;
  /** From 1. */
  readonly attempt: number;
  /** When the first run of the chain started. */
  readonly startTime: Date;
  readonly runStartTime: Date;
  readonly memo?: Record<string, unknown>;
  readonly searchAttributes: SearchAttributes;
  readonly typedSearchAttributes: TypedSearchAttributes;
  readonly historyLength: number;
  /** In bytes. */
  readonly historySize: number;
  readonly continueAsNewSuggested: boolean;
  readonly cronSchedule?: string;
  /** Of the latest earlier cron run that completed. */
  readonly lastResult?: unknown;
  readonly lastFailure?: TemporalFailure;
  readonly retryPolicy?: RetryPolicy;
  readonly executionTimeoutMs?: number;
  readonly executionExpirationTime?: Date;
  readonly runTimeoutMs?: number;
  readonly taskTimeoutMs: number;
  readonly priority?: Priority;
  /** These differ between a run and its replay, so decisions must not depend on them. */
  readonly unsafe: { readonly isReplaying: boolean; now(): number };
}

export function describeLiveRun(run: LiveRun): WorkflowInfo {
  const { spec, lineage, atMs } = run.started;
  const { parent, lastFailure, chainDeadlineMs } = lineage;
  const { historyLength, historySize } = run.activation;
  const { namespace, clock } = run.host;
  return {
    workflowId: run.workflowId,
    runId: run.runId,
    workflowType: spec.workflowType,
    taskQueue: spec.taskQueue,
    namespace,
    firstExecutionRunId: lineage.chainId,
    continuedFromExecutionRunId: lineage.previousRunId,
    parent: parent && { workflowId: parent.workflowId, runId: parent.runId, namespace },
    root: parent && { ...parent.root },
    attempt: lineage.attempt,
    startTime: new Date(lineage.chainStartedAtMs),
    runStartTime: new Date(atMs),
    memo: run.converter.fromStoredMap(run.memo),
    ...loadSearchAttributes(run.searchAttributes),
    historyLength,
    historySize,
    continueAsNewSuggested: historyLength >= SUGGEST_NEW_RUN_AT_EVENTS || historySize >= SUGGEST_NEW_RUN_AT_BYTES,
    cronSchedule: spec.cronSchedule,
    lastResult: run.converter.fromStored(lineage.lastResult),
    lastFailure: lastFailure && (run.converter.fromFailure(lastFailure) as TemporalFailure),
    retryPolicy: spec.retry && describeRetryPolicy(spec.retry),
    executionTimeoutMs: spec.executionTimeoutMs,
    executionExpirationTime: chainDeadlineMs === undefined ? undefined : new Date(chainDeadlineMs),
    runTimeoutMs: spec.runTimeoutMs,
    taskTimeoutMs: spec.taskTimeoutMs ?? DEFAULT_TASK_TIMEOUT_MS,
    priority: spec.priority === undefined ? undefined : { priorityKey: spec.priority },
    unsafe: { isReplaying: run.isReplaying, now: () => clock.now() },
  };
}
