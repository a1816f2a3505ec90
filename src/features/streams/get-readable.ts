import { whenAborted } from '../../access/call-limits';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import { toJsonValue } from '../../payload/json-value';
import type { StreamEntry } from './chunks';
import type { ReadStreamOptions } from './read-stream';

/** Beyond this many retried steps, a retry is met as if it were live. */
const MAX_RETRIES_KEPT = 100_000;

/** The options of `handle.getReadable()`. */
export interface GetReadableOptions extends ReadStreamOptions {
  /**
   * `bytes`, the default, suits a `Response`: bytes stay as they are, text is UTF-8, and any other value is a line of
   * JSON. `values` gives the chunks as they were written.
   */
  as?: 'bytes' | 'values';
  /** What to do if a retry withdraws chunks that the stream has already given. `error` by default. */
  onRetry?: 'error' | 'continue';
}

type Read = (options: ReadStreamOptions) => AsyncIterableIterator<StreamEntry>;

const checkOptions = knownOptions('getReadable()', ['startIndex', 'after', 'wait', 'signal', 'as', 'onRetry']);

export function getReadable(read: Read, given: GetReadableOptions): ReadableStream<any> {
  checkOptions(given);
  const { as = 'bytes', onRetry = 'error', signal, ...rest } = given;
  if (as !== 'bytes' && as !== 'values') throw new TypeError(`as must be 'bytes' or 'values', but is ${show(as)}.`);
  if (onRetry !== 'error' && onRetry !== 'continue')
    throw new TypeError(`onRetry must be 'error' or 'continue', but is ${show(onRetry)}.`);
  const reading = new AbortController();
  const options = { ...rest, signal: reading.signal };
  // Making both readers now throws for bad arguments, and does no I/O.
  const values = standingValues(read({ ...options, wait: false }), read(options), onRetry);
  let stopListening: (() => void) | undefined;
  const stop = async (reason?: unknown): Promise<void> => {
    stopListening?.();
    reading.abort(reason);
    await values.return();
  };
  return new ReadableStream(
    {
      start(controller) {
        if (signal?.aborted) return controller.error(signal.reason);
        stopListening =
          signal &&
          whenAborted(signal, () => {
            controller.error(signal.reason);
            void stop(signal.reason);
          });
      },
      async pull(controller) {
        try {
          const { done, value } = await values.next();
          if (reading.signal.aborted) return;
          if (!done) return controller.enqueue(as === 'bytes' ? toBytes(value) : value);
          stopListening?.();
          controller.close();
        } catch (error) {
          await stop();
          throw error;
        }
      },
      cancel: stop,
    },
    // Nothing is read, and no subscription is held, until someone reads the stream.
    { highWaterMark: 0 },
  );
}

/** A web stream cannot take a chunk back, so a first pass over what is stored finds the chunks to leave out. */
async function* standingValues(
  stored: AsyncIterable<StreamEntry>,
  entries: AsyncIterable<StreamEntry>,
  onRetry: GetReadableOptions['onRetry'],
): AsyncGenerator<unknown, void> {
  const keyOf = ({ runId, step }: StreamEntry): string => `${runId} ${step}`;
  const withdrawnBefore = new Map<string, number>();
  for await (const entry of stored) {
    if (entry.type === 'retry' && withdrawnBefore.set(keyOf(entry), entry.index).size >= MAX_RETRIES_KEPT) break;
  }
  let given = { runId: '', steps: new Set<number | undefined>() };
  for await (const entry of entries) {
    const { runId, step, index } = entry;
    if (runId !== given.runId) given = { runId, steps: new Set() };
    if (entry.type === 'retry') {
      if (onRetry === 'continue' || !given.steps.has(step)) continue;
      throw new Error(
        `Step ${step} is being retried, and has withdrawn chunks that this stream has already given. ` +
          "Read it again, or pass onRetry: 'continue'.",
      );
    }
    if (withdrawnBefore.size > 0 && index < (withdrawnBefore.get(keyOf(entry)) ?? 0)) continue;
    given.steps.add(step);
    yield entry.value;
  }
}

function toBytes(value: unknown): Uint8Array {
  if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
  if (value instanceof ArrayBuffer) return new Uint8Array(value);
  const text = typeof value === 'string' ? value : `${JSON.stringify(toJsonValue(value) ?? null)}\n`;
  return new TextEncoder().encode(text);
}
