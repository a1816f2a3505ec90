import type { Priority } from '../../engine/options/priority';
import type { TemporalFailure } from '../../model/failures';
import type { RetryPolicy } from '../../model/retry';
import type { SearchAttributes, TypedSearchAttributes } from '../../model/search-attributes';
import type { WorkflowExecution } from '../../model/values';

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
  /** The run's own id or, in a run that a reset made, that of the run whose history it began with. */
  readonly originalExecutionRunId: string;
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
  /** The result of the latest earlier cron run that completed. */
  readonly lastResult?: unknown;
  readonly lastFailure?: TemporalFailure;
  readonly retryPolicy?: RetryPolicy;
  readonly executionTimeoutMs?: number;
  readonly executionExpirationTime?: Date;
  readonly runTimeoutMs?: number;
  readonly taskTimeoutMs: number;
  readonly priority?: Priority;
  /** These differ between a run and its replay, so decisions must not depend on them. */
  readonly unsafe: UnsafeWorkflowInfo;
}

export interface UnsafeWorkflowInfo {
  readonly isReplaying: boolean;
  /** The same as `isReplaying`: both are false in a query handler. */
  readonly isReplayingHistoryEvents: boolean;
  readonly random: UnsafeRandomSource;
  now(): number;
}

/** Real randomness, which draws nothing from the run's own sequence. */
export interface UnsafeRandomSource {
  random(): number;
  uuid4(): string;
  fillRandom(bytes: Uint8Array): Uint8Array;
}
