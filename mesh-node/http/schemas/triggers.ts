import { z } from '@hono/zod-openapi';
import { name, time } from './common';

export const triggerFields = {
  name,
  stream: name,
  taskQueue: name,
  workflowId: name.openapi({ description: 'A template, such as order-{subject.2}, {header.Id} or {body.order.id}.' }),
  workflowType: name.optional(),
  signal: name.optional(),
  batchSize: z.int().optional(),
  workflowIdReusePolicy: z.enum(['ALLOW_DUPLICATE', 'ALLOW_DUPLICATE_FAILED_ONLY', 'REJECT_DUPLICATE']).optional(),
  workflowIdConflictPolicy: z.enum(['FAIL', 'USE_EXISTING', 'TERMINATE_EXISTING']).optional(),
};
export const bodyFormat = z.enum(['json', 'text', 'bytes']);

export const trigger = z
  .object({
    ...triggerFields,
    subject: z.string(),
    body: bodyFormat,
    debounceMs: z.number().optional(),
    maxWaitMs: z.number().optional(),
    waitForRunMs: z.number().optional(),
    action: z.enum(['start', 'signal', 'signalWithStart']),
    state: z.enum(['running', 'paused', 'failing']),
    problem: z.string().optional(),
    createdTime: time,
    sequence: z.number(),
    unread: z.number().optional(),
    pending: z.number(),
    missed: z.object({ count: z.number(), time }).optional(),
  })
  .openapi('Trigger');
