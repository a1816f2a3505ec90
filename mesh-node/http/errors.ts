import { messageOf } from '../../src/base/show';
import { showFailure } from '../../src/payload/json-views';
import type { ErrorBody, Failure } from './types';

/** An error in the form that is sent to the HTTP caller. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly remedy: string,
    readonly failure?: Failure,
    readonly problems?: ErrorBody['error']['problems'],
  ) {
    super(message);
  }

  get body(): ErrorBody {
    const { code, message, remedy, failure, problems } = this;
    return { error: { code, message, remedy, failure, problems } };
  }
}

type Meaning = [status: number, code: string, remedy: string];

const INVALID: Meaning = [400, 'invalid', 'Correct the request. /api/v1/openapi.json describes it.'];
const DAMAGED: Meaning = [500, 'damaged', 'Run "jetmesh repair", or restore the record from a backup.'];
const TIMED_OUT: Meaning = [504, 'timeout', 'See that a node serves the task queue. The call may still take effect.'];

/** What the client's errors mean, by their names. */
const BY_NAME = new Map<string, Meaning>([
  ['TypeError', INVALID],
  ['RangeError', INVALID],
  ['TooManyValuesError', [413, 'tooLarge', 'Send a reference to the data.']],
  ['ValueError', INVALID],
  ['PayloadConverterError', INVALID],
  ['InvalidQueryError', [400, 'invalidQuery', 'Correct the query, or start again from the first page.']],
  ['WorkflowNotFoundError', [404, 'notFound', 'Check the id. Only an open run takes signals, updates and orders.']],
  ['ScheduleNotFoundError', [404, 'notFound', 'Check the id against the list of schedules.']],
  ['TaskQueueNotFoundError', [404, 'notFound', 'Check the name against the list of task queues.']],
  ['TaskQueueInUseError', [409, 'conflict', 'The queue and its work are kept. Try again once it is empty.']],
  ['TriggerNotFoundError', [404, 'notFound', 'Check the name against the list of triggers.']],
  ['TriggerExistsError', [409, 'conflict', 'The trigger that exists is unchanged.']],
  ['HookNotFoundError', [404, 'notFound', 'Check the token. A webhook takes requests only at its own URL.']],
  ['EscalationNotFoundError', [404, 'notFound', 'Check the id against the list of escalations.']],
  ['EscalationConflictError', [409, 'conflict', 'Take another escalation, or wait until the claim ends.']],
  ['StaleTokenError', [410, 'staleToken', 'Poll for another task.']],
  ['MailboxFullError', [429, 'mailboxFull', 'See that a workflow reads from this token.']],
  ['WorkflowExecutionAlreadyStartedError', [409, 'alreadyStarted', 'Use another id, or other id policies.']],
  ['ScheduleAlreadyRunning', [409, 'alreadyStarted', 'Use another id, or delete the schedule first.']],
  ['ActivationRefusedError', [409, 'activationRefused', 'Nothing has changed. Deploy corrected code.']],
  ['QueryRejectedError', [409, 'queryRejected', "The client's queryRejectCondition rules out a run of this status."]],
  ['QueryNotRegisteredError', [422, 'queryFailed', "Check the query's name and arguments."]],
  ['WorkflowUpdateFailedError', [422, 'updateFailed', 'The workflow refused or failed it: see failure.']],
  ['WorkflowUpdateRPCTimeoutOrCancelledError', TIMED_OUT],
  ['CorruptRecordError', DAMAGED],
  ['MissingRecordError', DAMAGED],
  ['NewerFormatError', [500, 'newerFormat', 'Upgrade this node.']],
]);

/** By the gRPC status that a `ServiceError` carries. */
const BY_SERVICE_CODE = new Map<unknown, Meaning>([
  [1, TIMED_OUT],
  [4, TIMED_OUT],
  [8, [507, 'full', 'Give NATS more room, or shorten the retention time.']],
  [9, [409, 'refused', 'Trying again will not help until the cause is put right.']],
  [10, [409, 'conflict', 'Try again.']],
  [14, [503, 'unavailable', 'Try again when NATS is back. A start or a signal may still take effect.']],
]);

/**
 * Turns a known error into an ApiError. Gives undefined for an unexpected error, whose text belongs in the log and must
 * not reach the caller.
 */
export function explain(error: unknown): ApiError | undefined {
  if (error instanceof ApiError) return error;
  const { name, cause } = (error ?? {}) as Error & { cause?: Error & { code?: number } };
  const meaning = name === 'ServiceError' ? BY_SERVICE_CODE.get(cause?.code) : BY_NAME.get(name);
  if (!meaning) return undefined;
  const [status, code, remedy] = meaning;
  const failure = status === 422 && cause ? showFailure(cause) : undefined;
  return new ApiError(status, code, messageOf(error), remedy, failure);
}

export function invalid(message: string, remedy = INVALID[2]): ApiError {
  return new ApiError(400, 'invalid', message, remedy);
}

/** Refuses a part of a request, such as its body, for what is wrong with its fields. */
export function invalidFields(part: string, problems: { field: string; message: string }[]): ApiError {
  const text = problems.map(({ field, message }) => (field ? `${field}: ${message}` : message)).join('; ');
  return new ApiError(400, 'invalid', `The ${part} is not valid. ${text}.`, INVALID[2], undefined, problems);
}

export function jsonResponse(body: unknown, status = 200): Response {
  return new Response(JSON.stringify(body), { status, headers: { 'content-type': 'application/json' } });
}
