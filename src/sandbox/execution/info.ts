import type { Priority } from '../../engine/options/priority';
import type { TemporalFailure } from '../../model/failures';
import type { RetryPolicy } from '../../model/retry';
import type { SearchAttributes, TypedSearchAttributes } from '../../model/search-attributes';
import type { WorkflowExecution } from '../../model/values';

/** The run that started a child. */
export interface ParentWorkflowInfo extends WorkflowExecution {
  namespace: string;
}

/** What `workflowInfo()` tells workflow code about its run. */
export interface WorkflowInfo {
  readonly workflowId: string;
  readonly runId: string;
  readonly workflowType: string;
  readonly taskQueue: string;
  readonly namespace: string;
  /** The run that the workflow's start made. It stays the same through continue-as-new, retries and cron. */
  readonly firstExecutionRunId: string;
  /** The run's own id or, in a run that a reset made, that of the run whose history it began with. */
  readonly originalExecutionRunId: string;
  /** The run before this one, if this one came from continue-as-new, a retry or cron. */
  readonly continuedFromExecutionRunId?: string;
  readonly parent?: ParentWorkflowInfo;
  /** The topmost ancestor. Unset in a workflow that has no parent. */
  readonly root?: WorkflowExecution;
  /** From 1. */
  readonly attempt: number;
  /** When the first run of the chain started. */
  readonly startTime: Date;
  /** When this run started. */
  readonly runStartTime: Date;
  readonly memo?: Record<string, unknown>;
  readonly searchAttributes: SearchAttributes;
  readonly typedSearchAttributes: TypedSearchAttributes;
  /** How many events the history has so far. */
  readonly historyLength: number;
  /** In bytes. */
  readonly historySize: number;
  /** True once the history has 10,000 events or 32 MiB. */
  readonly continueAsNewSuggested: boolean;
  readonly cronSchedule?: string;
  /** The result of the latest earlier cron run that completed. */
  readonly lastResult?: unknown;
  /** The failure of an earlier run that a retry or cron has followed. */
  readonly lastFailure?: TemporalFailure;
  readonly retryPolicy?: RetryPolicy;
  readonly executionTimeoutMs?: number;
  /** When `workflowExecutionTimeout` runs out. */
  readonly executionExpirationTime?: Date;
  readonly runTimeoutMs?: number;
  readonly taskTimeoutMs: number;
  readonly priority?: Priority;
  /** These differ between a run and its replay, so decisions must not depend on them. */
  readonly unsafe: UnsafeWorkflowInfo;
}

/** What differs between a run and its replay. It suits logs and metrics, and never decisions. */
export interface UnsafeWorkflowInfo {
  readonly isReplaying: boolean;
  /** The same as `isReplaying`: both are false in a query handler. */
  readonly isReplayingHistoryEvents: boolean;
  readonly random: UnsafeRandomSource;
  /** The real time, in ms since the epoch. */
  now(): number;
}

/** Real randomness, which draws nothing from the run's own sequence. */
export interface UnsafeRandomSource {
  random(): number;
  uuid4(): string;
  fillRandom(bytes: Uint8Array): Uint8Array;
}
