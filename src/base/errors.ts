import { brand } from './brand';

/** An argument or option has a value that cannot be used. */
export class ValueError extends Error {
  constructor(message?: string, cause?: unknown) {
    super(message, cause === undefined ? undefined : { cause });
  }
}
brand(ValueError, 'ValueError');

/** A payload converter could not write or read a value. */
export class PayloadConverterError extends ValueError {}
brand(PayloadConverterError, 'PayloadConverterError');

/** A call was made at a time, or from a place, where it has no meaning. */
export class IllegalStateError extends Error {}
brand(IllegalStateError, 'IllegalStateError');

/** The workflow does not exist, or has closed and the call needs an open one. */
export class WorkflowNotFoundError extends Error {
  constructor(
    message: string,
    readonly workflowId: string,
    readonly runId: string | undefined,
  ) {
    super(message);
  }
}
brand(WorkflowNotFoundError, 'WorkflowNotFoundError');

/** The server does not have the namespace, and it was not created. See the connection option `createNamespace`. */
export class NamespaceNotFoundError extends Error {
  constructor(readonly namespace: string) {
    super(`Namespace not found: '${namespace}'`);
  }
}
brand(NamespaceNotFoundError, 'NamespaceNotFoundError');

/** Workflow code did something that a replay could not repeat, or no longer matches its history. */
export class DeterminismViolationError extends Error {}
brand(DeterminismViolationError, 'DeterminismViolationError');

/** Thrown by an activity to say that its result will be supplied later, through a client. */
export class CompleteAsyncError extends Error {}
brand(CompleteAsyncError, 'CompleteAsyncError');

/**
 * NATS could not be reached, is full, or refused. As in Temporal, `cause.code` is a gRPC status: 14 for unavailable,
 * 8 for full, 9 for refused, 3 for a bad query. After 14,
 * a start or signal may still take effect; starting the same id again is safe.
 */
export class ServiceError extends Error {
  declare readonly cause?: Error & { code: number };
}
brand(ServiceError, 'ServiceError');

/** The `cause` of a `ServiceError`. */
export function statusError(message: string, code: number, cause?: unknown): Error & { code: number } {
  return Object.assign(new Error(message, { cause }), { code, details: message });
}
