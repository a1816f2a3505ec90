import { types } from 'node:util';
import { messageOf } from '../../base/show';
import type { LocalActivityOptions } from '../../engine/options/activity-options';
import { ApplicationFailure } from '../../model/failures';
import { FETCH_ACTIVITY, type FetchRequest, type FetchResponse } from '../../model/fetch';
import { toResponse } from '../../payload/web-values';
import { maybeCurrentRun } from '../execution/context';
import { scheduleLocalActivity } from './activities';
import { STEP_ATTEMPTS, STEP_TIMEOUT, withAttempts } from './step';

const IDEMPOTENT_METHODS = ['GET', 'HEAD', 'OPTIONS', 'PUT', 'DELETE'];

/**
 * Makes an HTTP request as a local activity, and records its whole response. A request that gets no response is tried
 * three times if its method or an `Idempotency-Key` makes that safe, and otherwise once. Outside a workflow it is
 * Node's `fetch`.
 *
 * @example const rates = await (await fetch('https://example.com/rates')).json();
 */
export async function fetch(
  input: string | URL | Request,
  init?: RequestInit,
  options: LocalActivityOptions = {},
): Promise<Response> {
  if (!maybeCurrentRun()) return globalThis.fetch(input, init);
  const request = toRequest(input, init);
  const isSafe =
    IDEMPOTENT_METHODS.includes(request.method) || request.headers.some(([it]) => it === 'idempotency-key');
  const response = await scheduleLocalActivity<FetchResponse>(FETCH_ACTIVITY, [request], {
    startToCloseTimeout: options.scheduleToCloseTimeout ? undefined : STEP_TIMEOUT,
    ...options,
    retry: withAttempts(options.retry, isSafe ? STEP_ATTEMPTS : 1),
  });
  return toResponse(response);
}

function toRequest(input: string | URL | Request, init: RequestInit | undefined): FetchRequest {
  const body = toBytes(init?.body ?? (input instanceof Request ? input.body : undefined));
  try {
    const { url, method, headers, redirect } = new Request(input, { ...init, signal: null });
    return { url, method, headers: [...headers], body, redirect };
  } catch (error) {
    // This fails the run rather than pausing it: a bad URL often comes from the run's input, which no change of the
    // code could mend.
    throw ApplicationFailure.nonRetryable(`fetch() cannot make this request: ${messageOf(error)}`, 'TypeError');
  }
}

function toBytes(body: unknown): Uint8Array | undefined {
  if (body === undefined || body === null) return undefined;
  if (typeof body === 'string' || body instanceof URLSearchParams) return new TextEncoder().encode(String(body));
  if (types.isAnyArrayBuffer(body)) return new Uint8Array(body);
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  throw new TypeError(
    'In a workflow, fetch() takes its body in the second argument, as text, bytes or URLSearchParams. Send any other from a step.',
  );
}
