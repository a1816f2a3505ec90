import { z } from '@hono/zod-openapi';
import { MAX_PAYLOAD_BYTES } from '../../../src/base/limits';
import { name } from '../../../src/schemas/fields';
import { fromSegment } from '../segment';

export { args, duration, name, reason } from '../../../src/schemas/fields';

/** An id or a name in a path. */
export const segment = z
  .string()
  .transform(fromSegment)
  .pipe(name)
  .openapi({ type: 'string', description: 'Percent-encoded. Put a ~ before ".", "..", "~." and so on.' });

export const time = z.iso.datetime();

/** A time in ms since 1970, which `replacement` gives in ISO 8601. */
export function oldTime(replacement: string): z.ZodNumber {
  return z.number().openapi({ deprecated: true, description: `Use ${replacement}.` });
}

/** A whole number in a query string. */
export function whole(least: number, most: number): z.ZodNumber {
  return z.coerce.number<number>().int().min(least).max(most) as unknown as z.ZodNumber;
}

export const payload = z.unknown().openapi('Payload', {
  description:
    'Any JSON value, or an object with one key: $encoded (this server cannot decode it), $truncated (it is too ' +
    'large to show here) or $value (a value that would otherwise look like one of these three).',
});

export const maxPayloadBytes = whole(0, MAX_PAYLOAD_BYTES)
  .optional()
  .openapi({ description: 'Larger payloads are shown as $truncated. 16,384 by default.' });

const link = z.object({
  name: z.string(),
  message: z.string(),
  /** Set for an application failure. */
  type: z.string().optional(),
  stack: z.string().optional(),
  code: z.union([z.string(), z.number()]).optional(),
  nonRetryable: z.boolean().optional(),
  details: z.array(payload).optional(),
  activityType: z.string().optional(),
  activityId: z.string().optional(),
  timeoutType: z.string().optional(),
  retryState: z.string().optional(),
  workflowType: z.string().optional(),
  execution: z.object({ workflowId: z.string(), runId: z.string() }).optional(),
  /** The true message and stack, if they are hidden by a codec that this server lacks. */
  encodedAttributes: payload.optional(),
});

export type Failure = z.infer<typeof link> & { cause?: Failure; errors?: Failure[] };

export const failure = link
  .extend({
    cause: z.unknown().optional().openapi({ description: 'Another Failure.' }),
    errors: z.array(z.unknown()).optional().openapi({ description: 'The Failures of an AggregateError.' }),
  })
  .openapi('Failure') as unknown as z.ZodType<Failure>;

export const errorBody = z
  .object({
    error: z.object({
      code: z.string(),
      message: z.string(),
      remedy: z.string(),
      /** What the workflow's code threw, if that is the cause. */
      failure: failure.optional(),
      /** What is wrong with each field of a request that does not fit its schema. `field` is a path with dots. */
      problems: z.array(z.object({ field: z.string(), message: z.string() })).optional(),
    }),
  })
  .openapi('Error');

export const done = z.object({});

/** A boolean in a query string. */
export const flag = z.enum(['true', 'false']).transform((text) => text === 'true');
