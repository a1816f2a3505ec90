import { toSegment } from '../../http/segment';
import type { ErrorBody, Failure, ServerInfo, WhoAmI } from '../../http/types';
import { Cell } from './cell';
import { queryString } from './router';
import { token } from './settings';
import { toast } from './toast';

export const server = new Cell<ServerInfo | undefined>(undefined);
export const caller = new Cell<WhoAmI | undefined>(undefined);
/** Set when the API refuses the token, or the lack of one. */
export const isLocked = new Cell(false);

const READ_DEADLINE_MS = 15_000;
/** Longer than the node waits for a workflow, so that its more exact answer comes first. */
const WRITE_DEADLINE_MS = 120_000;

/** Whether the token's role may change anything. */
export function canOperate(): boolean {
  return caller.value?.role === 'operator';
}

export class ApiError extends Error {
  readonly code?: string;
  readonly failure?: Failure;
  readonly problems: NonNullable<ErrorBody['error']['problems']>;
  /** The message without the failure and the remedy. */
  readonly summary: string;

  constructor(
    readonly status: number,
    { code, message = '', remedy, failure, problems = [] }: Partial<ErrorBody['error']>,
  ) {
    const cause = failure && !message.includes(failure.message) && failure.message;
    // These remedies speak to the author of a program, and name parts of the API.
    const isForPrograms = code === 'invalid' || code === 'noRoute' || failure !== undefined;
    super([message, cause, !isForPrograms && remedy].filter(Boolean).join('\n'));
    this.code = code;
    this.failure = failure;
    this.problems = problems;
    this.summary = message;
  }
}

/** The node could not be reached, or did not answer in time. */
export class NoAnswerError extends Error {}

export function isGone(error: unknown): boolean {
  return error instanceof ApiError && error.status === 404;
}

/** A template tag for API paths, which escapes each id as one path segment. */
export function path(parts: TemplateStringsArray, ...ids: string[]): string {
  return String.raw(parts, ...ids.map(toSegment));
}

export function runPath(
  run: { workflowId: string; runId?: string },
  rest = '',
  params: Parameters<typeof queryString>[0] = {},
): string {
  return path`workflows/${run.workflowId}` + rest + queryString({ runId: run.runId, ...params });
}

/** Has no deadline of its own: `signal` must carry one. */
export async function request(
  method: string,
  url: string,
  body: object | undefined,
  signal: AbortSignal,
): Promise<Response> {
  const headers = new Headers(body && { 'content-type': 'application/json' });
  if (token.value) headers.set('authorization', `Bearer ${token.value}`);
  const response = await fetch(`api/v1/${url}`, { method, headers, body: body && JSON.stringify(body), signal }).catch(
    () => noAnswer(method),
  );
  if (response.headers.has('jetmesh-unaudited')) toast('The audit log could not record this action.', 'red');
  if (response.ok) return response;
  if (response.status === 401) isLocked.set(true);
  // A proxy's error is not in the API's form.
  const answer: Partial<ErrorBody> | undefined = await response.json().catch(() => undefined);
  throw new ApiError(response.status, answer?.error ?? { message: `The node answered with HTTP ${response.status}.` });
}

function noAnswer(method: string): never {
  const caution = method === 'GET' ? 'Trying again.' : 'It may have got the request, so look before you repeat it.';
  throw new NoAnswerError(`The node does not answer. ${caution}`);
}

/** The deadline covers the body too, since a node can freeze halfway through it. */
async function call<T>(
  method: string,
  url: string,
  body: object | undefined,
  signal: AbortSignal | undefined,
  deadlineMs: number,
): Promise<T> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(), deadlineMs);
  try {
    const response = await request(method, url, body, AbortSignal.any(signal ? [signal, late.signal] : [late.signal]));
    return JSON.parse(await response.text().catch(() => noAnswer(method)));
  } finally {
    clearTimeout(timer);
  }
}

export function get<T>(url: string, signal?: AbortSignal, deadlineMs = READ_DEADLINE_MS): Promise<T> {
  return call('GET', url, undefined, signal, deadlineMs);
}

export function post<T>(
  url: string,
  body: object = {},
  signal?: AbortSignal,
  deadlineMs = WRITE_DEADLINE_MS,
): Promise<T> {
  return call('POST', url, body, signal, deadlineMs);
}

export function remove<T>(url: string): Promise<T> {
  return call('DELETE', url, undefined, undefined, WRITE_DEADLINE_MS);
}
