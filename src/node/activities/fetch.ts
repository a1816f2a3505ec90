import { ApplicationFailure, rootCause } from '../../model/failures';
import type { FetchRequest, FetchResponse } from '../../model/fetch';
import type { AttemptContext } from './context';
import type { ActivityHost } from './host';

/** Half the limit of a payload, since every replay of the run reads the body. */
const MAX_BODY_BYTES = 32 * 2 ** 20;

export async function fetchStep(
  _: ActivityHost,
  context: AttemptContext,
  request: FetchRequest,
): Promise<FetchResponse> {
  const { url: target, body: sent, ...init } = request;
  const signal = context.cancellationSignal;
  // Error messages name only the origin, since a path or a query may hold a secret, and codecs do not cover messages.
  const what = `${request.method} ${new URL(target).origin}`;
  try {
    // Node 20 cannot send bare bytes again after a redirect.
    const response = await fetch(target, { ...init, body: sent && new Blob([sent]), signal });
    const { url, redirected, status, statusText, headers } = response;
    const body = response.body ? await readBody(response.body, what) : undefined;
    return { url, redirected, status, statusText, headers: [...headers], body };
  } catch (error) {
    if (signal.aborted || error instanceof ApplicationFailure) throw error;
    const reason = rootCause(error) || (error as { cause?: { code?: string } }).cause?.code;
    const failure = ApplicationFailure.retryable(`${what} failed: ${reason}`, 'FetchFailed');
    throw Object.assign(failure, { code: (error as { cause?: { code?: string } }).cause?.code });
  }
}

async function readBody(body: AsyncIterable<Uint8Array>, what: string): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    chunks.push(chunk);
    if ((size += chunk.length) <= MAX_BODY_BYTES) continue;
    const message = `The response to ${what} is over the limit of 32 MiB. Fetch it in a step, and return a reference.`;
    throw ApplicationFailure.nonRetryable(message, 'ResponseTooLarge');
  }
  return new Uint8Array(Buffer.concat(chunks));
}
