import { z } from '@hono/zod-openapi';
import { mapValues } from '../../src/payload/payload-converter';
import { RawValue } from '../../src/payload/raw-value';
import type { Client } from '../../src/sdk/client';
import { invalid } from './errors';
import type { Grant } from './tokens';

/**
 * The places in a body whose values are each stored as one payload. A codec decodes only whole payloads, so an encoded
 * value anywhere else could never be read. A schedule's arguments are not among them, since a schedule is one payload.
 */
const PAYLOAD_PATH = /^(?:(?:signal\.)?args\.\d+|payload|result)$/;

const bytes = z.base64().transform((text) => Buffer.from(text, 'base64'));
const encodedValue = z.strictObject({ $encoded: z.object({ metadata: z.record(z.string(), bytes), data: bytes }) });

/** Whether a body has a place for encoded values. */
export function holdsValues(body: z.ZodType | undefined): boolean {
  if (body instanceof z.ZodOptional) return holdsValues(body.unwrap() as z.ZodType);
  if (!(body instanceof z.ZodObject)) return false;
  return ['args', 'payload', 'result'].some((field) => field in body.shape) || holdsValues(body.shape.signal);
}

/** Turns each `$encoded` object of a body, which a codec server has made, into a value that is stored as it is. */
export function withEncodedValues<T>(body: T, client: Client, grant: Grant | undefined): T {
  // An end user could otherwise send a value that no node can decode, and so pause the run.
  if (grant) throw invalid('A scoped token cannot send encoded values.', 'Send plain JSON.');
  if (client.core.converter.hasCodecs)
    throw invalid('This server has codecs, and would encode the values again.', 'Send plain JSON.');
  return replace(body, []);
}

function isPayload(path: string[]): boolean {
  return path[0] === 'memo' ? path.length === 2 : PAYLOAD_PATH.test(path.join('.'));
}

/** `readJson` has bounded the body's depth. */
function replace<T>(value: T, path: string[]): T {
  if (typeof value !== 'object' || value === null) return value;
  if ('$encoded' in value) {
    if (!isPayload(path)) {
      const remedy = 'Encode a whole argument, payload, result or value of the memo.';
      throw invalid(`${path.join('.').slice(0, 100)} cannot be an $encoded value.`, remedy);
    }
    const { data } = encodedValue.safeParse(value);
    if (!data) throw invalid('An $encoded value must have metadata and data, in base64.');
    return RawValue.fromPayload(data.$encoded) as T;
  }
  const within = (member: unknown, key: string | number): unknown =>
    typeof member === 'object' ? replace(member, [...path, String(key)]) : member;
  if (Array.isArray(value)) return value.map(within) as T;
  if (Object.getPrototypeOf(value) !== Object.prototype) return value;
  return mapValues(value as Record<string, unknown>, within) as T;
}
