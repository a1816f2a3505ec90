import { z } from '@hono/zod-openapi';
import { MAX_TRIGGERS } from '../../../src/features/triggers/records';
import type { Api } from '../api';
import { done, duration, name, segment } from '../schemas/common';
import { nextPageToken, pageQuery } from '../schemas/paging';
import { bodyFormat, trigger, triggerFields } from '../schemas/triggers';

const params = z.object({ name: segment });

export function triggerRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/triggers',
      summary: 'List the triggers, with their progress and any problem',
      query: z.object(pageQuery(MAX_TRIGGERS)),
      response: z.object({ triggers: z.array(trigger), nextPageToken }),
    },
    ({ query, client }) => client.triggers.listPage(query),
  );

  api.route(
    {
      method: 'post',
      path: '/triggers',
      summary: 'Bind a subject of a stream to a start, a signal or both',
      body: z.strictObject({
        ...triggerFields,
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
