/// <reference lib="es2024.string" />
import { show } from './show';

export const MAX_PAYLOAD_BYTES = 64 * 1024 * 1024;
// This keeps msgpackr within the call stack. It uses three frames for each level of nesting, and its frames are largest
// before V8 has optimised it.
export const MAX_PAYLOAD_DEPTH = 200;
/** The most values in one list of arguments or failure details. A call spreads the list onto the stack. */
export const MAX_LIST_LENGTH = 10_000;
export const MAX_LIST_BYTES = 2 * MAX_PAYLOAD_BYTES;
/** The limit for a memo and search attributes. They are part of the run's header, which every commit writes again. */
export const MAX_PROPERTIES_BYTES = 128 * 1024;
export const MAX_NAME_BYTES = 1000;
/** How deep child workflows may nest. An abandoned child counts from 0 again, since nothing above waits for it. */
export const MAX_CHILD_DEPTH = 10_000;
export const MAX_PENDING_ACTIVITIES = 50_000;

/** Returns `value` if it can serve as an id or a name, and otherwise throws a `TypeError` about `what`. */
export function checkName(value: unknown, what: string): string {
  if (typeof value !== 'string' || value === '') {
    throw new TypeError(`${what} must be a non-empty string, but is ${show(value)}.`);
  }
  // A UTF-16 unit takes at most three bytes, so short names need no counting.
  if (value.length * 3 > MAX_NAME_BYTES && Buffer.byteLength(value) > MAX_NAME_BYTES) {
    throw new TypeError(
      `${what} is ${Buffer.byteLength(value)} bytes of UTF-8, over the limit of ${MAX_NAME_BYTES}. Use a shorter one.`,
    );
  }
  if (!value.isWellFormed()) {
    throw new TypeError(`${what} must be well-formed Unicode, but ${show(value)} holds half of a surrogate pair.`);
  }
  // Without its native add-on, msgpackr drops a leading byte order mark as it reads, so two nodes could read the same
  // name differently.
  if (value.charCodeAt(0) === 0xfeff) {
    throw new TypeError(`${what} ${show(value)} begins with a byte order mark (U+FEFF), as a file may. Remove it.`);
  }
  return value;
}
