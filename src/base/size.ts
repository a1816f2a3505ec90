import { ValueError } from './errors';

/** Past this depth a walk gives up, and leaves the refusal to the encoder. */
const MAX_DEPTH = 1_000;

/**
 * Whether a value's JSON is certain to be longer than `limit` bytes. False does not mean that the value fits.
 *
 * The walk copies nothing and stops at the limit, so it is safe on a value that is huge, or that refers to one object
 * many times.
 */
export function isSurelyOver(limit: number, value: unknown): boolean {
  const ancestors: unknown[] = [];
  let left = limit;

  function spend(given: unknown): void {
    // In JSON, each element takes at least a digit and a comma. A Buffer's `toJSON` is not called, because it would
    // copy every byte into an array.
    if (ArrayBuffer.isView(given)) return void (left -= 2 * ((given as Uint8Array).length ?? 0));
    const part = asJsonSeesIt(given);
    left -= typeof part === 'string' ? part.length + 2 : 1;
    if (typeof part !== 'object' || part === null) return;
    if (ancestors.length >= MAX_DEPTH || ancestors.includes(given)) return;
    ancestors.push(given);
    if (Array.isArray(part)) {
      left -= part.length;
      for (let index = 0; index < part.length && left >= 0; index++) spend(part[index]);
    } else {
      for (const key of Object.keys(part)) {
        const member: unknown = Reflect.get(part, key);
        if (left < 0) break;
        if (member === undefined || typeof member === 'function' || typeof member === 'symbol') continue;
        left -= key.length + 4;
        spend(member);
      }
    }
    ancestors.pop();
  }

  spend(value);
  return left < 0;
}

function asJsonSeesIt(value: unknown): unknown {
  if (typeof value !== 'object' || value === null || !('toJSON' in value)) return value;
  try {
    return typeof value.toJSON === 'function' ? value.toJSON() : value;
  } catch {
    return null; // The encoder will meet the same error, and report it.
  }
}

/** Like `JSON.stringify`, but throws a `ValueError` for a value far over `limit` before its JSON can fill the heap. */
export function stringifyWithin(limit: number, value: unknown, what: string): string | undefined {
  if (isSurelyOver(limit, value)) throw new ValueError(`${what} is over the limit of ${limit} bytes. Send less.`);
  try {
    return JSON.stringify(value);
  } catch (error) {
    if (error instanceof RangeError) throw new ValueError(`${what} is nested too deep for JSON. Flatten it.`, error);
    throw error;
  }
}
