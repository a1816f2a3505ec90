import { z } from 'zod';
import { MAX_LIST_LENGTH } from '../base/limits';
import { args, duration, idempotencyKey, name, orNull } from './fields';

const retry = z
  .strictObject({
    initialInterval: duration,
    backoffCoefficient: z.number(),
    maximumInterval: duration,
    maximumAttempts: z.number(),
    nonRetryableErrorTypes: z.array(z.string()),
    backoff: z.array(duration),
    expirationInterval: duration,
  })
  .partial();

export const startRequest = z.strictObject({
  workflowType: name,
  taskQueue: name,
  workflowId: name.optional(),
  args,
  memo: z.record(z.string(), z.unknown()).optional(),
  entity: z.strictObject({ kind: name.optional(), document: z.record(z.string(), z.unknown()).optional() }).optional(),
  searchAttributes: z.record(z.string(), z.array(z.union([z.string(), z.number(), z.boolean()]))).optional(),
  priority: z
    .strictObject({ priorityKey: z.number(), fairnessKey: z.string(), fairnessWeight: z.number() })
    .partial()
    .optional(),
  startDelay: duration.optional(),
  cronSchedule: z.string().optional(),
  workflowExecutionTimeout: duration.optional(),
  workflowRunTimeout: duration.optional(),
  workflowTaskTimeout: duration.optional(),
  retry: retry.optional(),
  keepFor: duration.optional(),
  staticSummary: z.string().optional(),
  staticDetails: z.string().optional(),
  workflowIdReusePolicy: z.enum(['ALLOW_DUPLICATE', 'ALLOW_DUPLICATE_FAILED_ONLY', 'REJECT_DUPLICATE']).optional(),
  workflowIdConflictPolicy: z.enum(['FAIL', 'USE_EXISTING', 'TERMINATE_EXISTING']).optional(),
  signal: z
    .strictObject({ name, args, id: idempotencyKey })
    .optional()
    .describe('Sent together with the start, as in signalWithStart. An open run gets only the signal.'),
});

const { workflowType, taskQueue: _taskQueue, ...options } = startRequest.shape;

const signalFields = { name, ...orNull({ args, id: idempotencyKey }) };

/** The subject names the task queue. */
export const startMessage = z.strictObject({
  workflowType,
  ...orNull({
    ...options,
    args: z.array(z.unknown()).max(MAX_LIST_LENGTH).optional(),
    entity: z.strictObject(orNull(options.entity.unwrap().shape)),
    priority: z.strictObject(orNull(options.priority.unwrap().shape)),
    retry: z.strictObject(orNull(retry.shape)),
    signal: z.strictObject(signalFields).describe(options.signal.description!),
  }),
});

export const signalMessage = z.strictObject({ workflowId: name, ...signalFields });
