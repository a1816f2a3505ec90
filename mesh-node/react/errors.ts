import type { ErrorBody, Failure } from '../http/types';

/** The API refused a request, or could not be reached. */
export class HttpApiError extends Error {
  override readonly name = 'HttpApiError';
  /**
   * The API's error code, such as `notFound` or `expired`; or `unreachable`, `notApi`, `noToken` or `unscopedToken`.
   */
  readonly code: string;
  /** What the workflow's code threw, if that is the cause. */
  readonly failure: Failure | undefined;

  /** @internal */
  constructor(
    { code, message, remedy, failure }: ErrorBody['error'],
    /** Whether the same request may succeed later. A hook then tries again by itself. */
    readonly isTransient: boolean,
    options?: ErrorOptions,
  ) {
    super(`${message} ${remedy}`, options);
    this.code = code;
    this.failure = failure;
  }
}

/** A browser tells a script nothing of why a request failed, so the likely causes are named. */
export function unreachable(url: string, cause?: unknown): HttpApiError {
  if (cause instanceof HttpApiError) return cause;
  const message = `The jetmesh API at "${url}/" cannot be reached.`;
  const remedy = "Check the network and the url, and that the server allows this page's origin.";
  return new HttpApiError({ code: 'unreachable', message, remedy }, true, { cause });
}

export async function refusalOf(url: string, response: Response): Promise<HttpApiError> {
  const { status } = response;
  const isTransient = status === 408 || status === 429 || status >= 500;
  const body = (await response.json().catch(() => null)) as Partial<ErrorBody> | null;
  if (body?.error?.remedy) return new HttpApiError(body.error, isTransient);
  // A transient status without the API's error body comes from a proxy whose server is down.
  if (isTransient) return unreachable(url);
  const message = `What answers at "${url}/", with status ${status}, is no jetmesh API.`;
  return new HttpApiError({ code: 'notApi', message, remedy: 'Give the url at which it is mounted.' }, false);
}
