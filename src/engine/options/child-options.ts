import type { Duration } from '../../base/duration';
import type { CommonWorkflowOptions } from './workflow-options';

/**
 * What happens to a child when its parent's run closes, by continue-as-new too.
 *
 * - `TERMINATE`: the child is ended at once.
 * - `REQUEST_CANCEL`: it is asked to stop.
 * - `ABANDON`: it goes on.
 */
export const ParentClosePolicy = {
  TERMINATE: 'TERMINATE',
  ABANDON: 'ABANDON',
  REQUEST_CANCEL: 'REQUEST_CANCEL',
  PARENT_CLOSE_POLICY_UNSPECIFIED: undefined,
  PARENT_CLOSE_POLICY_TERMINATE: 'TERMINATE',
  PARENT_CLOSE_POLICY_ABANDON: 'ABANDON',
  PARENT_CLOSE_POLICY_REQUEST_CANCEL: 'REQUEST_CANCEL',
} as const;
export type ParentClosePolicy = (typeof ParentClosePolicy)[keyof typeof ParentClosePolicy];

/**
 * What a parent waits for when the scope of a child is cancelled.
 *
 * - `WAIT_CANCELLATION_COMPLETED`: the child is asked to stop, and the parent waits until it has ended.
 * - `WAIT_CANCELLATION_REQUESTED`: the parent waits only until that request is stored.
 * - `TRY_CANCEL`: the child is asked to stop, and the parent does not wait.
 * - `ABANDON`: the child is not asked, and the parent does not wait.
 */
export const ChildWorkflowCancellationType = {
  ABANDON: 'ABANDON',
  TRY_CANCEL: 'TRY_CANCEL',
  WAIT_CANCELLATION_COMPLETED: 'WAIT_CANCELLATION_COMPLETED',
  WAIT_CANCELLATION_REQUESTED: 'WAIT_CANCELLATION_REQUESTED',
} as const;
export type ChildWorkflowCancellationType = keyof typeof ChildWorkflowCancellationType;

/** Whether a run that closes in the middle of a handler logs a warning. */
export const HandlerUnfinishedPolicy = { WARN_AND_ABANDON: 'WARN_AND_ABANDON', ABANDON: 'ABANDON' } as const;
export type HandlerUnfinishedPolicy = keyof typeof HandlerUnfinishedPolicy;

/** The options of `startChild()` and `executeChild()`. */
export interface ChildWorkflowOptions extends CommonWorkflowOptions {
  /** A fresh UUID by default. */
  workflowId?: string;
  /** The parent's by default. */
  taskQueue?: string;
  /** `WAIT_CANCELLATION_COMPLETED` by default. */
  cancellationType?: ChildWorkflowCancellationType;
  /** `TERMINATE` by default. */
  parentClosePolicy?: ParentClosePolicy;
  /** `'COMPATIBLE'` keeps the child on this run's deployed version. By default it takes the active version. */
  versioningIntent?: string;
}

/** What the next run has that differs from this one. Whatever is left out stays as it is. */
export interface ContinueAsNewOptions extends Pick<
  CommonWorkflowOptions,
  'workflowRunTimeout' | 'workflowTaskTimeout' | 'memo' | 'searchAttributes' | 'typedSearchAttributes'
> {
  workflowType?: string;
  taskQueue?: string;
  /** How long the new run waits before its code begins. */
  backoffStartInterval?: Duration;
  /** `'COMPATIBLE'` keeps the new run on this run's deployed version. By default it takes the active version. */
  versioningIntent?: string;
}
