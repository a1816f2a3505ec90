import type { Duration } from '../../base/duration';
import { choice } from '../../base/option-checks';
import { NESTED_RETRY_OPTIONS, type RetryPolicy } from '../../model/retry';
import type { SearchAttributePair, SearchAttributes, TypedSearchAttributes } from '../../model/search-attributes';
import type { IdConflictPolicy, IdReusePolicy } from '../events';
import type { Priority } from './priority';

/**
 * Whether an id may be used again once its run has closed.
 *
 * - `ALLOW_DUPLICATE`: it may.
 * - `ALLOW_DUPLICATE_FAILED_ONLY`: it may, unless the last run completed.
 * - `REJECT_DUPLICATE`: it may not, for as long as the last run is kept.
 * - `TERMINATE_IF_RUNNING`: it may, and an open run is terminated, as with the conflict policy `TERMINATE_EXISTING`.
 */
export const WorkflowIdReusePolicy = {
  ALLOW_DUPLICATE: 'ALLOW_DUPLICATE',
  ALLOW_DUPLICATE_FAILED_ONLY: 'ALLOW_DUPLICATE_FAILED_ONLY',
  REJECT_DUPLICATE: 'REJECT_DUPLICATE',
  TERMINATE_IF_RUNNING: 'TERMINATE_IF_RUNNING',
  WORKFLOW_ID_REUSE_POLICY_UNSPECIFIED: undefined,
  WORKFLOW_ID_REUSE_POLICY_ALLOW_DUPLICATE: 'ALLOW_DUPLICATE',
  WORKFLOW_ID_REUSE_POLICY_ALLOW_DUPLICATE_FAILED_ONLY: 'ALLOW_DUPLICATE_FAILED_ONLY',
  WORKFLOW_ID_REUSE_POLICY_REJECT_DUPLICATE: 'REJECT_DUPLICATE',
  WORKFLOW_ID_REUSE_POLICY_TERMINATE_IF_RUNNING: 'TERMINATE_IF_RUNNING',
} as const;
export type WorkflowIdReusePolicy = (typeof WorkflowIdReusePolicy)[keyof typeof WorkflowIdReusePolicy];

/**
 * What a start does when its id has an open run.
 *
 * - `FAIL`: it throws `WorkflowExecutionAlreadyStartedError`.
 * - `USE_EXISTING`: it starts nothing, and gives the open run's handle.
 * - `TERMINATE_EXISTING`: it terminates the open run, and starts a new one.
 */
export const WorkflowIdConflictPolicy = {
  FAIL: 'FAIL',
  USE_EXISTING: 'USE_EXISTING',
  TERMINATE_EXISTING: 'TERMINATE_EXISTING',
} as const;
export type WorkflowIdConflictPolicy = keyof typeof WorkflowIdConflictPolicy;

/** How a workflow's entity begins. */
export interface EntityOptions {
  /** A label to search by. It is stored in the clear. */
  kind?: string;
  /** The first document, of at most 128 KiB as JSON. `{}` by default. */
  document?: object;
}

/** What starting from a client and starting a child have in common. */
export interface CommonWorkflowOptions {
  /** `ALLOW_DUPLICATE` by default. */
  workflowIdReusePolicy?: WorkflowIdReusePolicy;
  /** For this long after the workflow ends, its id cannot be started again, and it is kept even past the retention. */
  keepFor?: Duration;
  /** Bounds the whole chain of runs: retries, cron and continue-as-new. No limit by default. */
  workflowExecutionTimeout?: Duration;
  /** Bounds one run. No limit by default. When it runs out no more code runs, so nothing cleans up. */
  workflowRunTimeout?: Duration;
  /** Bundled code that uses this much CPU time without waiting is paused. 5 s by default. */
  workflowTaskTimeout?: Duration;
  /** Without one, a workflow that fails is not tried again. */
  retry?: RetryPolicy;
  /**
   * A cron expression, in UTC unless it begins with `CRON_TZ=`. Each run waits for the next time after the last has
   * ended.
   */
  cronSchedule?: string;
  /** Values that lists and descriptions show, but cannot search by. With the search attributes it may take 128 KiB. */
  memo?: Record<string, unknown>;
  /** The kind of the workflow's entity, and its first document. */
  entity?: EntityOptions;
  /** Values to find the run by, as an array for each name. They need no registering, and are stored in the clear. */
  searchAttributes?: SearchAttributes;
  /** Search attributes under keys from `defineSearchAttributeKey()`. */
  typedSearchAttributes?: SearchAttributePair[] | TypedSearchAttributes;
  /** A line about the workflow, for people. It may have 20,000 characters, and is stored in the clear. */
  staticSummary?: string;
  /** A longer text about the workflow, for people. It may have 20,000 characters, and is stored in the clear. */
  staticDetails?: string;
  /** The default priority and fairness key of the workflow's activities and children. */
  priority?: Priority;
}

export const COMMON_WORKFLOW_OPTIONS = [
  'workflowId',
  'taskQueue',
  'args',
  'workflowIdReusePolicy',
  'keepFor',
  'workflowExecutionTimeout',
  'workflowRunTimeout',
  'workflowTaskTimeout',
  'retry',
  'cronSchedule',
  'memo',
  'entity',
  'searchAttributes',
  'typedSearchAttributes',
  'staticSummary',
  'staticDetails',
  'priority',
] as const;

export function compileIdPolicies(options: {
  workflowIdReusePolicy?: WorkflowIdReusePolicy;
  workflowIdConflictPolicy?: WorkflowIdConflictPolicy;
}): { reusePolicy?: IdReusePolicy; conflictPolicy?: IdConflictPolicy } {
  const { workflowIdReusePolicy: reuse, workflowIdConflictPolicy: conflict } = options;
  const reusePolicy = choice(reuse, 'workflowIdReusePolicy', WorkflowIdReusePolicy, 'WORKFLOW_ID_REUSE_POLICY_');
  const conflictPolicy = choice(conflict, 'workflowIdConflictPolicy', WorkflowIdConflictPolicy);
  if (reusePolicy !== 'TERMINATE_IF_RUNNING') return { reusePolicy, conflictPolicy };
  return { conflictPolicy: conflictPolicy ?? 'TERMINATE_EXISTING' };
}

/** How the calls that start a workflow treat each other's options, and those that only Temporal has. */
export const WORKFLOW_LENIENCY = {
  related: [
    ...COMMON_WORKFLOW_OPTIONS,
    'workflowType',
    'workflowIdConflictPolicy',
    'startDelay',
    'followRuns',
    'requestEagerStart',
    'cancellationType',
    'parentClosePolicy',
    'signal',
    'signalArgs',
  ],
  nested: NESTED_RETRY_OPTIONS,
  refused: {
    versioningOverride: 'A run keeps to the deployed version that was active when it started.',
    typeInfo: 'Use registerClass(), or a payload converter.',
  },
};
