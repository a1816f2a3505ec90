import { z } from '@hono/zod-openapi';
import type { Api } from '../api';
import { done, duration, name, segment, time } from '../schemas/common';

const params = z.object({ name: segment });

const shared = {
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
const bodyFormat = z.enum(['json', 'text', 'bytes']);

const trigger = z
  .object({
    ...shared,
    subject: z.string(),
    body: bodyFormat,
    debounceMs: z.number().optional(),
    maxWaitMs: z.number().optional(),
    waitForRunMs: z.number().optional(),
    action: z.enum(['start', 'signal', 'signalWithStart']),
    state: z.enum(['running', 'paused', 'failing']),
    problem: z.string().optional(),
    createTime: time,
    sequence: z.number(),
    unread: z.number().optional(),
    pending: z.number(),
    missed: z.object({ count: z.number(), time }).optional(),
  })
  .openapi('Trigger');

export function triggerRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/triggers',
      summary: 'List the triggers, with their progress and any problem',
      response: z.object({ triggers: z.array(trigger) }),
    },
    async ({ client }) => ({ triggers: await client.triggers.list() }),
  );

  api.route(
    {
      method: 'post',
      path: '/triggers',
      summary: 'Bind a subject of a stream to a start, a signal or both',
      body: z.strictObject({
        ...shared,
        subject: name.optional(),
        body: bodyFormat.optional(),
        from: z.union([z.enum(['new', 'all']), z.int()]).optional(),
        debounce: duration.optional(),
        maxWait: duration.optional(),
        waitForRun: duration.optional(),
      }),
      response: trigger,
    },
    ({ body, client }) => client.triggers.create(body),
  );

  const summaries = { pause: 'Pause a trigger, which keeps its place', resume: 'Let a paused trigger go on' };
  for (const verb of ['pause', 'resume'] as const) {
    api.route(
      { method: 'post', path: `/triggers/{name}/${verb}`, summary: summaries[verb], params, response: done },
      ({ params: given, client }) => client.triggers[verb](given.name),
    );
  }

  api.route(
    { method: 'delete', path: '/triggers/{name}', summary: 'Delete a trigger', params, response: done },
    ({ params: given, client }) => client.triggers.delete(given.name),
  );
}
