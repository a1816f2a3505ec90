import { toSegment } from '../../http/segment';
import type { ErrorBody, Failure, ServerInfo } from '../../http/types';
import { Cell } from './cell';
import { queryString } from './router';
import { token } from './settings';

export const server = new Cell<ServerInfo | undefined>(undefined);
/** Set when the API refuses the token, or the lack of one. */
export const isLocked = new Cell(false);

export class ApiError extends Error {
  readonly code?: string;
  readonly failure?: Failure;

  constructor(
    readonly status: number,
    { code, message, remedy, failure }: Partial<ErrorBody['error']>,
  ) {
    super([message, failure?.message, remedy].filter(Boolean).join('\n'));
    this.code = code;
    this.failure = failure;
  }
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

export async function request(method: string, url: string, body?: object, signal?: AbortSignal): Promise<Response> {
  const headers = new Headers(body && { 'content-type': 'application/json' });
  if (token.value) headers.set('authorization', `Bearer ${token.value}`);
  const response = await fetch(`api/v1/${url}`, { method, headers, body: body && JSON.stringify(body), signal }).catch(
    () => {
      const caution = method === 'GET' ? 'Trying again.' : 'It may have got the request, so look before you repeat it.';
      throw new Error(`The node does not answer. ${caution}`);
    },
  );
  if (response.ok) return response;
  if (response.status === 401) isLocked.set(true);
  // A proxy's error is not in the API's form.
  const answer: Partial<ErrorBody> | undefined = await response.json().catch(() => undefined);
  throw new ApiError(response.status, answer?.error ?? { message: `The node answered with HTTP ${response.status}.` });
}

export async function get<T>(url: string, signal?: AbortSignal): Promise<T> {
  return (await request('GET', url, undefined, signal)).json();
}

export async function post<T>(url: string, body: object = {}, signal?: AbortSignal): Promise<T> {
  return (await request('POST', url, body, signal)).json();
}

export async function remove<T>(url: string): Promise<T> {
  return (await request('DELETE', url)).json();
}
