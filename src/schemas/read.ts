import type { ZodType } from 'zod';
import { MAX_PAYLOAD_DEPTH } from '../base/limits';
import { messageOf } from '../base/show';
import { parseBoundedJson } from '../base/value-limit';
import { decodeText } from '../payload/text';

const MAX_PROBLEMS_NAMED = 5;

/** Reads a message's body. `what` begins the error, as in "The request", and `hint` ends it. */
export function readJson(body: Uint8Array, what: string, hint = ''): unknown {
  try {
    return parseBoundedJson(decodeText(body), what, MAX_PAYLOAD_DEPTH);
  } catch (cause) {
    if (cause instanceof RangeError) throw cause;
    throw new TypeError(`${what} is not JSON (${messageOf(cause)}).${hint}`, { cause });
  }
}

/** Throws a `TypeError` that names the fields which do not fit. */
export function checkJson<T>(schema: ZodType<T>, json: unknown, what: string, hint = ''): T {
  const parsed = schema.safeParse(json);
  if (parsed.success) return parsed.data;
  const problems = parsed.error.issues
    .slice(0, MAX_PROBLEMS_NAMED)
    .map(({ path, message }) => (path.length > 0 ? `${path.join('.')}: ${message}` : message).slice(0, 300));
  throw new TypeError(`${what} is invalid (${problems.join('; ')}).${hint}`);
}

export type WithoutNulls<T> = { [Key in keyof T]: Exclude<T[Key], null> };

export function withoutNulls<T extends object>(fields: T): WithoutNulls<T> {
  if (!Object.values(fields).includes(null)) return fields as WithoutNulls<T>;
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== null)) as WithoutNulls<T>;
}
