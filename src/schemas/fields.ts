import { z } from 'zod';
import { MAX_NAME_BYTES } from '../base/limits';

// The schemas in this folder check the JSON of HTTP requests and of NATS messages alike. zod is slow to load, so under
// `src/` they are loaded with `require()` at their first use. Only `read.ts` may be imported.

export const name = z
  .string()
  .min(1)
  .refine((text) => Buffer.byteLength(text) <= MAX_NAME_BYTES, `Over the limit of ${MAX_NAME_BYTES} bytes`);

export const duration = z
  .union([z.number().nonnegative(), z.string().max(100)])
  .describe('Milliseconds, or text such as "30s" or "7 days".');

export const args = z.array(z.unknown()).max(1_000).optional();

export const reason = z.string().max(10_000).optional();

export const idempotencyKey = name.optional().describe('A workflow id gets only one signal with this id.');

type OrNull<Shape extends Record<string, z.ZodType>> = {
  [Key in keyof Shape]: z.ZodOptional<z.ZodNullable<Shape[Key]>>;
};

/** Lets optional fields be null too, which is how many languages write a field that is not set. */
export function orNull<Shape extends Record<string, z.ZodType>>(shape: Shape): OrNull<Shape> {
  return Object.fromEntries(Object.entries(shape).map(([key, field]) => [key, field.nullish()])) as OrNull<Shape>;
}
