import { z } from '@hono/zod-openapi';
import { mapValues } from '../../src/payload/payload-converter';
import { RawValue } from '../../src/payload/raw-value';
import type { Client } from '../../src/sdk/client';
import { invalid } from './errors';
import type { Grant } from './tokens';

/** The deepest value of any body is an argument in a schedule's action. */
const MAX_DEPTH = 3;

const VALUE_FIELDS = ['args', 'payload', 'result', 'signal', 'action'];

const bytes = z.base64().transform((text) => Buffer.from(text, 'base64'));
const encodedValue = z.strictObject({ $encoded: z.object({ metadata: z.record(z.string(), bytes), data: bytes }) });

/** Whether a body has a place for values of the user's own. */
export function holdsValues(body: z.ZodType | undefined): boolean {
  return body instanceof z.ZodObject && VALUE_FIELDS.some((field) => field in body.shape);
}

/** Turns each `$encoded` object of a body, which a codec server has made, into a value that is stored as it is. */
export function withEncodedValues<T>(body: T, client: Client, grant: Grant | undefined): T {
  // An end user could otherwise send a value that no node can decode, and so pause the run.
  if (grant) throw invalid('A scoped token cannot send encoded values.', 'Send plain JSON.');
  if (client.core.converter.hasCodecs)
    throw invalid('This server has codecs, and would encode the values again.', 'Send plain JSON.');
  return replace(body, 0);
}

function replace<T>(body: T, depth: number): T {
  if (typeof body !== 'object' || body === null) return body;
  if ('$encoded' in body) {
    const { data } = encodedValue.safeParse(body);
    if (!data) throw invalid('An $encoded value must have metadata and data, in base64.');
    return RawValue.fromPayload(data.$encoded) as T;
  }
  if (depth === MAX_DEPTH) return body;
  if (Array.isArray(body)) return body.map((item: unknown) => replace(item, depth + 1)) as T;
  if (Object.getPrototypeOf(body) !== Object.prototype) return body;
  return mapValues(body as Record<string, unknown>, (member) => replace(member, depth + 1)) as T;
}
