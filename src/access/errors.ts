import { brand } from '../base/brand';
import { findCause } from '../model/failures';
import type { RetryState } from '../model/values';
import { StoreError, type StoreErrorCode } from '../storage/store';

/** The run did not complete. `cause` says why. */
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

/** The run's status is one that `queryRejectCondition` rules out. */
export class QueryRejectedError extends Error {
  constructor(readonly status: number) {
    super('Query rejected');
  }
}
brand(QueryRejectedError, 'QueryRejectedError');

/**
 * NATS could not be reached, is full, or refused. As in Temporal, `cause.code` is a gRPC status: 14 for unavailable,
 * 8 for full, 9 for refused. After 14, a start or signal may still take effect; starting the same id again is safe.
 */
export class ServiceError extends Error {
  declare readonly cause?: Error & { code: number };
}
brand(ServiceError, 'ServiceError');

/** The caller's deadline or abort signal ended the wait for an update, which may still take effect. */
export class WorkflowUpdateRPCTimeoutOrCancelledError extends Error {}
brand(WorkflowUpdateRPCTimeoutOrCancelledError, 'WorkflowUpdateRPCTimeoutOrCancelledError');

function statusOf(error: unknown): unknown {
  const found = findCause(error, ServiceError)?.cause ?? error;
  return (found as { code?: unknown } | null | undefined)?.code;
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
  return new ServiceError(message, { cause: Object.assign(new Error(message, { cause }), { code, details: message }) });
}

/** Turns a `StoreError` into a `ServiceError`, and leaves every other error as it is. */
export function toServiceError(error: unknown): unknown {
  return error instanceof StoreError ? serviceError(error.message, GRPC_CODES[error.code], error.cause) : error;
}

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
