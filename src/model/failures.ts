import { brand, type ErrorClass } from '../base/brand';
import type { Duration } from '../base/duration';
import { inFormat1Run } from '../base/run-format';
import { messageOf } from '../base/show';
import type * as values from './values';

export type TimeoutType = values.TimeoutType;
/** Which timeout ran out. Each is named after its option, as `START_TO_CLOSE` is after `startToCloseTimeout`. */
export const TimeoutType = {
  START_TO_CLOSE: 'START_TO_CLOSE',
  SCHEDULE_TO_START: 'SCHEDULE_TO_START',
  SCHEDULE_TO_CLOSE: 'SCHEDULE_TO_CLOSE',
  HEARTBEAT: 'HEARTBEAT',
} as const satisfies { [K in TimeoutType]: K };

export type RetryState = values.RetryState;
/**
 * Why an activity or a workflow that failed was not tried again. `TIMEOUT` means that no time was left for another
 * attempt, and `RETRY_POLICY_NOT_SET` that a workflow was started without `retry`.
 */
export const RetryState = {
  IN_PROGRESS: 'IN_PROGRESS',
  NON_RETRYABLE_FAILURE: 'NON_RETRYABLE_FAILURE',
  TIMEOUT: 'TIMEOUT',
  MAXIMUM_ATTEMPTS_REACHED: 'MAXIMUM_ATTEMPTS_REACHED',
  RETRY_POLICY_NOT_SET: 'RETRY_POLICY_NOT_SET',
  INTERNAL_SERVER_ERROR: 'INTERNAL_SERVER_ERROR',
  CANCEL_REQUESTED: 'CANCEL_REQUESTED',
} as const satisfies { [K in RetryState]: K };

/** `BENIGN` marks an expected failure, which is logged at debug level. */
export const ApplicationFailureCategory = { BENIGN: 'BENIGN' } as const;
export type ApplicationFailureCategory = keyof typeof ApplicationFailureCategory;

/** The base of every error that passes between activities, workflows and clients. Only these errors fail a run. */
export class TemporalFailure extends Error {
  declare readonly cause?: Error;
  /** The stored form that this error was made from, if it was. */
  declare failure?: values.StoredFailure;

  constructor(message?: string | null, cause?: Error) {
    super(message ?? undefined, cause === undefined ? undefined : { cause });
  }
}
brand(TemporalFailure, 'TemporalFailure');

/** Sets an error's `failure`. It is not enumerable, or a log of the error would repeat its chain at every link. */
export function withStoredForm<E extends Error>(error: E, failure: values.StoredFailure): E {
  return Object.defineProperty(error, 'failure', { value: failure, writable: true, configurable: true });
}

/** An error that the engine has made in place, such as a cancellation, has only its message to give. */
export function storedFormOf(error: Error): values.StoredFailure {
  return (error as TemporalFailure).failure ?? { message: error.message };
}

/** The fields of an `ApplicationFailure`. */
export interface ApplicationFailureOptions {
  message?: string;
  /** What `nonRetryableErrorTypes` is matched against. */
  type?: string;
  /** If true, no attempt follows, whatever the retry policy says. */
  nonRetryable?: boolean;
  /** Values for whoever catches the failure. They pass through the converter and codecs. */
  details?: unknown[];
  cause?: Error;
  /** Replaces the retry policy's next wait. */
  nextRetryDelay?: Duration;
  category?: ApplicationFailureCategory;
}

/** A failure raised by application code. Any other error that an activity throws is converted to this class. */
export class ApplicationFailure extends TemporalFailure {
  constructor(
    message?: string | null,
    readonly type?: string | null,
    readonly nonRetryable?: boolean | null,
    readonly details?: unknown[] | null,
    cause?: Error,
    readonly nextRetryDelay?: Duration | null,
    readonly category?: ApplicationFailureCategory | null,
  ) {
    super(message, cause);
  }

  /** Makes one from named fields. It is retryable unless they say otherwise. */
  static create(options: ApplicationFailureOptions): ApplicationFailure {
    const { message, type, nonRetryable = false, details, cause, nextRetryDelay, category } = options;
    return new this(message, type, nonRetryable, details, cause, nextRetryDelay, category);
  }

  /** Makes one that is retried as the retry policy says. */
  static retryable(message?: string | null, type?: string | null, ...details: unknown[]): ApplicationFailure {
    return new this(message, type ?? 'Error', false, details);
  }

  /** Makes one that is not retried. */
  static nonRetryable(message?: string | null, type?: string | null, ...details: unknown[]): ApplicationFailure {
    return new this(message, type ?? 'Error', true, details);
  }

  /** Converts `error` as {@link ensureApplicationFailure} does, then sets `overrides` on the result. */
  static fromError(error: unknown, overrides?: ApplicationFailureOptions): ApplicationFailure {
    return Object.assign(ensureApplicationFailure(error), overrides);
  }
}
brand(ApplicationFailure, 'ApplicationFailure');

/** An activity ended without a result. Its `cause` says how. */
export class ActivityFailure extends TemporalFailure {
  constructor(
    message: string | undefined,
    readonly activityType: string,
    readonly activityId: string | undefined,
    readonly retryState: RetryState,
    readonly identity: string | undefined,
    cause?: Error,
  ) {
    super(message, cause);
  }
}
brand(ActivityFailure, 'ActivityFailure');

/** A child workflow ended without a result. Its `cause` says how. */
export class ChildWorkflowFailure extends TemporalFailure {
  constructor(
    readonly namespace: string | undefined,
    readonly execution: values.WorkflowExecution,
    readonly workflowType: string,
    readonly retryState: RetryState,
    cause?: Error,
  ) {
    super('Child Workflow execution failed', cause);
  }
}
brand(ChildWorkflowFailure, 'ChildWorkflowFailure');

/** An activity or a workflow has run out of time. `timeoutType` says which limit it met. */
export class TimeoutFailure extends TemporalFailure {
  constructor(
    message: string | undefined,
    readonly lastHeartbeatDetails: unknown,
    readonly timeoutType: TimeoutType,
  ) {
    super(message);
  }
}
brand(TimeoutFailure, 'TimeoutFailure');

/** The work was cancelled. Workflow code that lets it escape after a cancel request ends its run as `CANCELLED`. */
export class CancelledFailure extends TemporalFailure {
  constructor(
    message: string | undefined,
    readonly details: unknown[] = [],
    cause?: Error,
  ) {
    super(message, cause);
  }
}
brand(CancelledFailure, 'CancelledFailure');

/** The workflow was terminated. The message is the reason that was given. */
export class TerminatedFailure extends TemporalFailure {}
brand(TerminatedFailure, 'TerminatedFailure');

/** A failure that arose in the engine and not in application code. */
export class ServerFailure extends TemporalFailure {
  constructor(
    message: string | undefined,
    readonly nonRetryable: boolean,
    cause?: Error,
  ) {
    super(message, cause);
  }
}
brand(ServerFailure, 'ServerFailure');

/** The workflow id has an open run, or a closed one that the reuse policy protects. */
export class WorkflowExecutionAlreadyStartedError extends TemporalFailure {
  constructor(
    message: string,
    readonly workflowId: string,
    readonly workflowType: string,
  ) {
    super(message);
  }
}
brand(WorkflowExecutionAlreadyStartedError, 'WorkflowExecutionAlreadyStartedError');

/**
 * Returns an `ApplicationFailure` as it is. Anything else becomes a retryable one with the same message and stack,
 * whose `type` is the name of the constructor. Of its other fields it keeps `cause`, `code` and an `AggregateError`'s
 * `errors`.
 */
export function ensureApplicationFailure(error: unknown): ApplicationFailure {
  if (error instanceof ApplicationFailure) return error;
  const source: Partial<Error> | undefined = typeof error === 'object' && error !== null ? error : undefined;
  const { cause, ...fields } = inFormat1Run() ? {} : keptFields(error);
  const type = source?.constructor?.name || undefined;
  const failure = Object.assign(new ApplicationFailure(messageOf(error), type, false, undefined, cause), fields);
  failure.stack = typeof source?.stack === 'string' ? source.stack : '';
  return failure;
}

/** What a failure keeps of any error, besides its text. Fields that the error lacks are left out. */
export function keptFields(error: unknown): { cause?: Error; code?: string | number; errors?: unknown[] } {
  const read = (name: string): any => {
    try {
      return (error as Record<string, unknown> | undefined)?.[name];
    } catch {
      return undefined; // A getter that throws must not hide the error that has it.
    }
  };
  const [cause, code, errors] = ['cause', 'code', 'errors'].map(read);
  // Other errors use the name for data, such as the issues of a validation.
  const isAggregate =
    error instanceof AggregateError || error instanceof TemporalFailure || read('name') === 'AggregateError';
  // Any other cause is data. It would be stored as a message, which codecs do not cover.
  const isCauseKept =
    typeof cause === 'string' ||
    cause instanceof Error ||
    Object.prototype.toString.call(cause) === '[object Error]' ||
    (error instanceof TemporalFailure && cause !== undefined && cause !== null);
  return {
    ...(isCauseKept && { cause }),
    ...((typeof code === 'string' || Number.isFinite(code)) && { code }),
    ...(isAggregate && Array.isArray(errors) && { errors }),
  };
}

/** Returns a `TemporalFailure` as it is, and converts anything else with {@link ensureApplicationFailure}. */
export function ensureTemporalFailure(error: unknown): TemporalFailure {
  return error instanceof TemporalFailure ? error : ensureApplicationFailure(error);
}

/** True for a `CancelledFailure`, and for an activity or child workflow failure whose direct cause is one. */
export function isCancellation(error: unknown): boolean {
  const wraps = error instanceof ActivityFailure || error instanceof ChildWorkflowFailure;
  return (wraps ? error.cause : error) instanceof CancelledFailure;
}

const MAX_CAUSES = 1000;

function causeChain(error: unknown): unknown[] {
  const chain = new Set<unknown>();
  let link = error;
  while (link !== undefined && link !== null && !chain.has(link) && chain.size < MAX_CAUSES) {
    chain.add(link);
    link = (link as Error).cause;
  }
  return [...chain];
}

/** The message of the innermost error in a cause chain. */
export function rootCause(error: unknown): string | undefined {
  const innermost = causeChain(error).findLast((link) => typeof link === 'string' || link instanceof Error);
  return innermost === undefined ? undefined : messageOf(innermost);
}

/**
 * Finds the outermost error in a cause chain, `error` included, that is of a class or passes a test.
 *
 * @example if (findCause(error, ApplicationFailure)?.type === 'CardDeclined') await askForAnotherCard();
 */
export function findCause<E extends Error>(error: unknown, match: ErrorClass<E>): E | undefined;
/** Finds the outermost error that passes a type guard. */
export function findCause<E extends Error>(error: unknown, match: (cause: Error) => cause is E): E | undefined;
/** Finds the outermost error that passes a test. */
export function findCause(error: unknown, match: (cause: Error) => unknown): Error | undefined;
export function findCause(error: unknown, match: ErrorClass | ((cause: Error) => unknown)): Error | undefined {
  const errors = causeChain(error).filter((link) => link instanceof Error);
  const isClass = match === Error || match.prototype instanceof Error;
  return errors.find((link) => (isClass ? link instanceof match : (match as (cause: Error) => unknown)(link)));
}
