import { ambient } from './ambient';
import { brand } from './brand';
import { HEAP_LIMIT_BYTES } from './heap';
import { countJsonValues, parseJson } from './json';

// A limit on bytes does not bound what parsing takes: `{},` is three bytes of JSON, one of MessagePack, and over sixty
// on the heap. So values are counted first, as `countJsonValues` describes.

const HEAP_BYTES_PER_VALUE = 512;
/** For JSON that comes from outside. It is parsed, checked and copied, and may then be decoded in the same process. */
export const MAX_VALUES: number = Math.floor(HEAP_LIMIT_BYTES / HEAP_BYTES_PER_VALUE);
/** For a payload that is stored already. It is decoded once, and refusing it holds up a run. */
export const MAX_STORED_VALUES: number = 4 * MAX_VALUES;

/** No byte counts for more: an object with one numbered key takes five bytes or more, and counts as 260 at most. */
const MOST_VALUES_PER_BYTE = 52;

export class TooManyValuesError extends RangeError {}
brand(TooManyValuesError, 'TooManyValuesError');

/** `parseJson` for text from outside, which must also be within `MAX_VALUES`. */
export function parseBoundedJson(text: string, what: string, maxDepth: number): unknown {
  checkJsonValues(text, what, MAX_VALUES);
  return parseJson(text, what, maxDepth);
}

/** `JSON.parse` for text that a run has stored. */
export function parseStoredJson(text: string, what: string): any {
  // Parsing alone reserves little room for numbered keys. Without their weight, no character counts for more than one.
  if (text.length > MAX_STORED_VALUES && countJsonValues(text, MAX_STORED_VALUES, false) > MAX_STORED_VALUES)
    refuseValues(what, MAX_STORED_VALUES);
  return JSON.parse(text);
}

/** What is shorter than this need not be counted. */
export function mayExceed(length: number, limit: number): boolean {
  return length * MOST_VALUES_PER_BYTE > limit;
}

export function checkJsonValues(text: string, what: string, limit: number): void {
  if (mayExceed(text.length, limit) && countJsonValues(text, limit) > limit) refuseValues(what, limit);
}

export function refuseValues(what: string, limit: number): never {
  const error = new TooManyValuesError(
    `${what} holds over ${limit} values, the limit for this process's heap of ` +
      `${Math.round(HEAP_LIMIT_BYTES / 2 ** 20)} MiB. Pass a reference to the data, or raise --max-old-space-size.`,
  );
  // Another node may have a larger heap. So workflow code must not catch this and go on: its run is paused instead.
  const run = ambient.getStore()?.liveRun as { isActive: boolean; reportBug(error: unknown): void } | undefined;
  if (run?.isActive) run.reportBug(error);
  throw error;
}
