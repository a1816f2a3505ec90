import { brand } from '../base/brand';
import { ServiceError, statusError } from '../base/errors';
import { findCause } from '../model/failures';
import type { RetryState } from '../model/values';
import { StoreError, type StoreErrorCode } from '../storage/store';

export { ServiceError };

/** The run did not complete. `cause` says why. `retryState` says why it was not tried again. */
export class WorkflowFailedError extends Error {
  constructor(
    message: string,
    override readonly cause: Error | undefined,
    readonly retryState: RetryState,
  ) {
    super(message);
  }
}
brand(WorkflowFailedError, 'WorkflowFailedError');

/** `result()` was told not to follow runs, and the run continued as new. */
export class WorkflowContinuedAsNewError extends Error {
  constructor(
    message: string,
    readonly newExecutionRunId: string,
  ) {
    super(message);
  }
}
brand(WorkflowContinuedAsNewError, 'WorkflowContinuedAsNewError');

/** The update was rejected, or its handler failed. `cause` says why. */
export class WorkflowUpdateFailedError extends Error {
  constructor(
    message: string,
    override readonly cause: Error | undefined,
  ) {
    super(message);
  }
}
brand(WorkflowUpdateFailedError, 'WorkflowUpdateFailedError');

/** The workflow has no handler for the query, or its handler threw. */
export class QueryNotRegisteredError extends Error {}
brand(QueryNotRegisteredError, 'QueryNotRegisteredError');

/**
 * The run's status is one that `queryRejectCondition` rules out. `status` is the number that `describe()` gives as
 * `status.code`.
 */
export class QueryRejectedError extends Error {
  constructor(readonly status: number) {
    super('Query rejected');
  }
}
brand(QueryRejectedError, 'QueryRejectedError');

/** The caller's deadline or abort signal ended the wait for an update, which may still take effect. */
export class WorkflowUpdateRPCTimeoutOrCancelledError extends Error {}
brand(WorkflowUpdateRPCTimeoutOrCancelledError, 'WorkflowUpdateRPCTimeoutOrCancelledError');

function statusOf(error: unknown): unknown {
  const found = findCause(error, ServiceError)?.cause ?? error;
  return (found as { code?: unknown } | null | undefined)?.code;
}

/** Whether an error is the `cause` of a `ServiceError`, which has a gRPC status as its `code`. */
export function isGrpcServiceError(error: unknown): error is Error & { code: number; details: string } {
  const { code, details } = (error ?? {}) as { code?: unknown; details?: unknown };
  return error instanceof Error && typeof code === 'number' && typeof details === 'string';
}

/** Whether a call failed because the deadline of `withDeadline` passed, or no worker answered a query in time. */
export function isGrpcDeadlineError(error: unknown): boolean {
  return statusOf(error) === 4;
}

/** Whether a call failed because the signal of `withAbortSignal` aborted. */
export function isGrpcCancelledError(error: unknown): boolean {
  return statusOf(error) === 1;
}

export function throwUpdateError(error: unknown): never {
  if (!(error instanceof ServiceError) || !(isGrpcDeadlineError(error) || isGrpcCancelledError(error))) throw error;
  throw new WorkflowUpdateRPCTimeoutOrCancelledError('Workflow update call timeout or cancelled', { cause: error });
}

const GRPC_CODES: Record<StoreErrorCode, number> = { unavailable: 14, full: 8, refused: 9, conflict: 10 };

export function serviceError(message: string, code: number, cause?: unknown): ServiceError {
  return new ServiceError(message, { cause: statusError(message, code, cause) });
}

/** Turns a `StoreError` into a `ServiceError`, and leaves every other error as it is. */
export function toServiceError(error: unknown): unknown {
  return error instanceof StoreError ? serviceError(error.message, GRPC_CODES[error.code], error.cause) : error;
}

/** The namespace has no task queue of this name. */
export class TaskQueueNotFoundError extends Error {
  constructor(readonly taskQueue: string) {
    super(`There is no task queue ${JSON.stringify(taskQueue)}. "jetmesh queue list" shows those that there are.`);
  }
}
brand(TaskQueueNotFoundError, 'TaskQueueNotFoundError');

/** A task queue was not removed, since it has a node, work or records. */
export class TaskQueueInUseError extends Error {
  constructor(
    message: string,
    readonly taskQueue: string,
  ) {
    super(message);
  }
}
brand(TaskQueueInUseError, 'TaskQueueInUseError');
