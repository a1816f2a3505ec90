import { STREAM_TYPES } from './streams';

const STREAMED: ReadonlySet<string | null> = new Set(Object.values(STREAM_TYPES));

/**
 * A stream that is cut short fails its body, so that it cannot pass for whole. The adapter for `node:http` prints such a
 * failure with its stack, so it is given a body that calls `disconnect` instead.
 */
export function breakQuietly(response: Response, disconnect: () => void): Response {
  if (!response.body || !STREAMED.has(response.headers.get('content-type'))) return response;
  const reader = response.body.getReader();
  // This also hears of a failure while nothing is being read, as when the caller has stalled.
  reader.closed.catch(disconnect);
  const body = new ReadableStream<Uint8Array>(
    {
      // A failed read gives nothing, since ending the body would tell the caller that it is whole.
      pull: (out) => reader.read().then(({ done, value }) => (done ? out.close() : out.enqueue(value)), disconnect),
      cancel: (reason) => reader.cancel(reason).catch(disconnect),
    },
    { highWaterMark: 0 },
  );
  return new Response(body, response);
}
