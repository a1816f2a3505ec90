import { optionalMs } from '../base/duration';
import {
  ActivityFailure,
  ApplicationFailure,
  CancelledFailure,
  ChildWorkflowFailure,
  ensureTemporalFailure,
  keptFields,
  ServerFailure,
  TemporalFailure,
  TerminatedFailure,
  TimeoutFailure,
  withStoredForm,
} from '../model/failures';
import { MAX_LIST_BYTES, MAX_LIST_LENGTH, MAX_NAME_BYTES } from '../base/limits';
import { knownOptions } from '../base/option-checks';
import { inFormat1Run } from '../base/run-format';
import { messageOf } from '../base/show';
import { sizeOf, type StoredFailure, type StoredPayload } from '../model/values';
import type { PayloadConverter } from './payload-converter';
import { loadValue, storeValue } from './stored';

const checkOptions = knownOptions('DefaultFailureConverter', ['encodeCommonAttributes']);

/** Turns errors into their stored form and back. */
export interface FailureConverter {
  errorToFailure(error: unknown, payloadConverter: PayloadConverter): StoredFailure;
  failureToError(failure: StoredFailure, payloadConverter: PayloadConverter): Error;
}

/** The options of a `DefaultFailureConverter`. */
export interface DefaultFailureConverterOptions {
  /** Moves each message and stack trace into a payload, so that codecs can encrypt them. Default false. */
  encodeCommonAttributes: boolean;
}

const MAX_CHAIN_LENGTH = 32;
/** For one failure, with all its causes and members. */
const MAX_ERRORS = 64;
const MAX_TEXT_LENGTH = 16_384;

interface Walk {
  /** The errors that lead to the one being stored. To meet one again is a cycle. */
  above: Set<unknown>;
  room: number;
}

/**
 * Stores the built-in failure classes with their fields, causes, codes and members. An ordinary error becomes an `ApplicationFailure`
 * if it was thrown, and a plain `TemporalFailure` if it is a cause. A detail that cannot be stored is replaced by a
 * message that says why.
 */
export class DefaultFailureConverter implements FailureConverter {
  readonly options: DefaultFailureConverterOptions;

  constructor(options: Partial<DefaultFailureConverterOptions> = {}) {
    checkOptions(options);
    this.options = { encodeCommonAttributes: options.encodeCommonAttributes ?? false };
  }

  errorToFailure(error: unknown, payloadConverter: PayloadConverter): StoredFailure {
    return this.storeChain(error, payloadConverter, { above: new Set(), room: MAX_ERRORS });
  }

  failureToError(failure: StoredFailure, payloadConverter: PayloadConverter): Error {
    const { message, stackTrace, code } = readText(failure, payloadConverter);
    const cause = failure.cause && this.failureToError(failure.cause, payloadConverter);
    const error = buildError(failure, message, cause, payloadConverter);
    error.message = message;
    error.stack = stackTrace ?? '';
    withStoredForm(error, failure);
    if ((code === undefined && !failure.errors) || inFormat1Run()) return error;
    const errors = failure.errors?.map((member) => this.failureToError(member, payloadConverter));
    return Object.assign(error, code !== undefined && { code }, errors && { errors });
  }

  /** A chain takes its room before the members of its links do. */
  private storeChain(error: unknown, converter: PayloadConverter, walk: Walk): StoredFailure {
    const chain = new Map<unknown, ReturnType<typeof keptFields>>();
    let link: unknown = error;
    do {
      chain.set(link, keptFields(link));
      walk.above.add(link);
      walk.room--;
      link = chain.get(link)!.cause;
    } while (link !== undefined && !walk.above.has(link) && chain.size < MAX_CHAIN_LENGTH && walk.room > 0);
    const links = [...chain].map(([each, { code, errors }], index) => {
      const failure = this.storeLink(index === 0 ? ensureTemporalFailure(each) : each, code, converter);
      return errors ? { ...failure, errors: this.storeMembers(errors, converter, walk) } : failure;
    });
    for (const each of chain.keys()) walk.above.delete(each);
    return links.reduceRight((cause, failure) => ({ ...failure, cause }));
  }

  private storeMembers(errors: unknown[], converter: PayloadConverter, walk: Walk): StoredFailure[] {
    const members: StoredFailure[] = [];
    for (const member of errors) {
      if (walk.room <= 0) break;
      if (!walk.above.has(member)) members.push(this.storeChain(member, converter, walk));
    }
    const rest = errors.length - members.length;
    return rest > 0 ? [...members, { message: `${rest} more of its errors are left out.` }] : members;
  }

  private storeLink(error: unknown, given: StoredFailure['code'], converter: PayloadConverter): StoredFailure {
    const { stack } = error as Partial<Error>;
    // Node gives no message, but only a code, when every address of a host refuses.
    const message = clip((messageOf(error) || String(given ?? '')) + delayProblem(error), MAX_TEXT_LENGTH);
    const stackTrace = typeof stack === 'string' ? clip(stack, MAX_TEXT_LENGTH) : '';
    const code = given !== undefined && { code: typeof given === 'string' ? clip(given, MAX_NAME_BYTES) : given };
    const info = storeInfo(error, converter);
    if (!this.options.encodeCommonAttributes) return { message, ...(stackTrace && { stackTrace }), ...code, ...info };
    const encodedAttributes = storeValue(converter, { message, stack_trace: stackTrace, ...code }, 'failure');
    return { message: 'Encoded failure', encodedAttributes, ...info };
  }
}

/**
 * The failure converter that is used unless `dataConverter` names another. It leaves messages and stacks in the clear.
 */
export const defaultFailureConverter: FailureConverter = new DefaultFailureConverter();

function clip(text: string, maxLength: number): string {
  const notice = '... [truncated]';
  return (text.length > maxLength ? text.slice(0, maxLength - notice.length) + notice : text).toWellFormed();
}

/**
 * Text to append to a failure's message if its `nextRetryDelay` is malformed. Throwing instead would hide the failure
 * itself.
 */
function delayProblem(error: unknown): string {
  try {
    if (error instanceof ApplicationFailure) optionalMs(error.nextRetryDelay, 'nextRetryDelay');
    return '';
  } catch (problem) {
    return ` (${messageOf(problem)})`;
  }
}

function storeDetail(converter: PayloadConverter, detail: unknown, path: string): StoredPayload {
  try {
    return storeValue(converter, detail, path);
  } catch (error) {
    return storeValue(converter, messageOf(error), path);
  }
}

function storeDetails(converter: PayloadConverter, details: unknown): { details?: StoredPayload[] } {
  if (details === undefined || details === null) return {};
  const list = Array.isArray(details) ? details : [details];
  if (list.length === 0) return {};
  const stored: StoredPayload[] = [];
  for (let index = 0, bytes = 0; index < list.length; index++) {
    const detail = storeDetail(converter, list[index], `details[${index}]`);
    if ((bytes += sizeOf(detail)) > MAX_LIST_BYTES || index >= MAX_LIST_LENGTH) {
      const limits = `${MAX_LIST_LENGTH} values and ${MAX_LIST_BYTES / 2 ** 20} MiB`;
      stored.push(storeValue(converter, `The other details are left out, since the limit is ${limits}.`, 'details'));
      break;
    }
    stored.push(detail);
  }
  return { details: stored };
}

function storeInfo(error: unknown, converter: PayloadConverter): Partial<StoredFailure> {
  if (error instanceof ApplicationFailure) {
    const info: StoredFailure['applicationFailureInfo'] = storeDetails(converter, error.details);
    const delayMs = delayProblem(error) ? undefined : optionalMs(error.nextRetryDelay);
    if (error.type) info.type = clip(String(error.type), MAX_NAME_BYTES);
    if (error.nonRetryable) info.nonRetryable = true;
    if (delayMs !== undefined) info.nextRetryDelayMs = delayMs;
    if (error.category === 'BENIGN') info.category = error.category;
    return { applicationFailureInfo: info };
  }
  if (error instanceof ActivityFailure) {
    const { activityType, activityId = '', retryState, identity } = error;
    return { activityFailureInfo: { activityType, activityId, retryState, identity } };
  }
  if (error instanceof ChildWorkflowFailure) {
    const { namespace = '', execution, workflowType, retryState } = error;
    const workflowExecution = { workflowId: execution.workflowId, runId: execution.runId };
    return { childWorkflowExecutionFailureInfo: { namespace, workflowExecution, workflowType, retryState } };
  }
  if (error instanceof TimeoutFailure) {
    const { timeoutType, lastHeartbeatDetails: details } = error;
    if (details === undefined) return { timeoutFailureInfo: { timeoutType } };
    const lastHeartbeatDetails = storeDetail(converter, details, 'lastHeartbeatDetails');
    return { timeoutFailureInfo: { timeoutType, lastHeartbeatDetails } };
  }
  if (error instanceof CancelledFailure) return { canceledFailureInfo: storeDetails(converter, error.details) };
  if (error instanceof ServerFailure) return { serverFailureInfo: { nonRetryable: Boolean(error.nonRetryable) } };
  return error instanceof TerminatedFailure ? { terminatedFailureInfo: {} } : {};
}

function readText(
  failure: StoredFailure,
  converter: PayloadConverter,
): Pick<StoredFailure, 'message' | 'stackTrace' | 'code'> {
  if (!failure.encodedAttributes) return failure;
  try {
    const hidden = loadValue<{ message?: string; stack_trace?: string; code?: string | number }>(
      converter,
      failure.encodedAttributes,
    );
    return { message: hidden.message ?? failure.message, stackTrace: hidden.stack_trace, code: hidden.code };
  } catch {
    return failure; // A reader without the codec still learns that there was a failure, and of which kind.
  }
}

function buildError(
  failure: StoredFailure,
  message: string,
  cause: Error | undefined,
  converter: PayloadConverter,
): Error {
  const load = (stored: StoredPayload | undefined): unknown => loadValue(converter, stored);
  if (failure.applicationFailureInfo) {
    const { type, nonRetryable = false, details = [], nextRetryDelayMs, category } = failure.applicationFailureInfo;
    return new ApplicationFailure(message, type, nonRetryable, details.map(load), cause, nextRetryDelayMs, category);
  }
  if (failure.activityFailureInfo) {
    const { activityType, activityId, retryState, identity } = failure.activityFailureInfo;
    return new ActivityFailure(message, activityType, activityId, retryState, identity, cause);
  }
  if (failure.childWorkflowExecutionFailureInfo) {
    const { namespace, workflowExecution, workflowType, retryState } = failure.childWorkflowExecutionFailureInfo;
    return new ChildWorkflowFailure(namespace, { ...workflowExecution }, workflowType, retryState, cause);
  }
  if (failure.timeoutFailureInfo) {
    const { lastHeartbeatDetails, timeoutType } = failure.timeoutFailureInfo;
    return new TimeoutFailure(message, load(lastHeartbeatDetails), timeoutType);
  }
  if (failure.canceledFailureInfo) {
    return new CancelledFailure(message, failure.canceledFailureInfo.details?.map(load), cause);
  }
  if (failure.serverFailureInfo) return new ServerFailure(message, failure.serverFailureInfo.nonRetryable, cause);
  return failure.terminatedFailureInfo ? new TerminatedFailure(message, cause) : new TemporalFailure(message, cause);
}
