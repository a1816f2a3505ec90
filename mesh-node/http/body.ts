import { ByteAllowance } from '../../src/base/byte-allowance';
import { MAX_VALUES, parseBoundedJson, TooManyValuesError } from '../../src/base/value-limit';
import { messageOf } from '../../src/base/show';
import { decodeText } from '../../src/payload/text';
import { systemClock } from '../../src/storage/system';
import { ApiError, invalid } from './errors';

const MAX_DEPTH = 100;
const LONG_REQUEST_MS = 1_000;

/** A parsed body stays in memory until its answer. Each byte can be a value, so together they have one body's limit. */
export const PARSED_BODIES = new ByteAllowance(systemClock, LONG_REQUEST_MS, MAX_VALUES);

/** Stops reading as soon as the body is known to be too large. */
export async function readBody(request: Request, maxBytes: number): Promise<Buffer> {
  const tooLarge = (): ApiError =>
    new ApiError(413, 'tooLarge', `The body is over the limit of ${maxBytes} bytes.`, 'Send a reference to the data.');
  if (Number(request.headers.get('content-length')) > maxBytes) throw tooLarge();
  const chunks: Uint8Array[] = [];
  let size = 0;
  // Cancelling would close the socket before the refusal is sent.
  for await (const chunk of request.body?.values({ preventCancel: true }) ?? []) {
    if ((size += chunk.length) > maxBytes) throw tooLarge();
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** An empty body is `{}`. `awaitRoom` is called with the body's size before it is parsed. */
export async function readJson(
  request: Request,
  maxBytes: number,
  awaitRoom: (bytes: number) => Promise<unknown>,
): Promise<unknown> {
  const type = request.headers.get('content-type');
  const bytes = await readBody(request, maxBytes);
  if (type === null && bytes.length === 0) return {};
  // A form on another site cannot send this type.
  if (!/^application\/json\s*(;|$)/i.test(type ?? '')) {
    throw new ApiError(415, 'notJson', 'The body is not declared to be JSON.', 'Send Content-Type: application/json.');
  }
  if (bytes.length === 0) return {};
  await awaitRoom(bytes.length);
  try {
    return parseBoundedJson(decodeText(bytes), 'The body', MAX_DEPTH);
  } catch (error) {
    if (error instanceof TooManyValuesError) throw error;
    throw invalid(error instanceof RangeError ? error.message : `The body is not JSON: ${messageOf(error)}.`);
  }
}
