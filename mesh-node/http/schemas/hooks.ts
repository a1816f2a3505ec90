import { z } from '@hono/zod-openapi';
import { ESCALATION_STATUSES } from '../../../src/features/hooks/escalation-spec';
import { name, payload, time, whole } from './common';

export const hook = z
  .object({
    token: z.string(),
    kind: z.enum(['hook', 'webhook', 'escalation']),
    workflowId: z.string(),
    runId: z.string(),
    createdTime: time,
    metadata: payload.optional(),
  })
  .openapi('Hook');

const status = z.enum(ESCALATION_STATUSES);

export const escalationFilter = z.strictObject({
  role: name.optional(),
  type: name.optional(),
  subtype: name.optional(),
  status: status.optional(),
  priority: whole(Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER).optional(),
  assignee: name.optional(),
  workflowId: name.optional(),
});

export const escalation = z
  .object({
    id: z.string(),
    status,
    role: z.string(),
    type: z.string().optional(),
    subtype: z.string().optional(),
    priority: z.number(),
    description: z.string().optional(),
    metadata: payload.optional(),
    workflowId: z.string(),
    createdTime: time,
    expirationTime: time.optional(),
    /** Who has claimed the escalation, or who ended it. */
    assignee: z.string().optional(),
    claimExpirationTime: time.optional(),
    closeTime: time.optional(),
    /** What it was resolved with. A list leaves it out. */
    answer: payload.optional(),
  })
  .openapi('Escalation');
