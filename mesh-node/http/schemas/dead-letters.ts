import { z } from '@hono/zod-openapi';
import { failure, name, payload, time } from './common';

export const deadLetterFilter = z.strictObject({ taskQueue: name.optional(), kind: name.optional() });

export const deadLetter = z
  .object({
    id: z.string(),
    kind: z.string(),
    taskQueue: z.string(),
    reason: z.string(),
    time,
    workflowId: z.string().optional(),
    runId: z.string().optional(),
    workflowType: z.string().optional(),
    activityType: z.string().optional(),
    args: z.array(payload).optional(),
    attempts: z.number().optional(),
    failure: failure.optional(),
    /** Set for a flow, which a retry takes on at its failed step. Any other workflow starts again from the top. */
    resumes: z.boolean().optional(),
    /** For a start message, its text, unless that is truncated. */
    body: payload.optional(),
    trigger: z.object({ name: z.string(), subject: z.string(), sequence: z.number() }).optional(),
  })
  .openapi('DeadLetter');
