import { z } from '@hono/zod-openapi';
import type { Api } from '../api';
import { segment } from '../schemas/common';
import { taskQueue } from '../schemas/mesh';
import { nextPageToken, pageQuery } from '../schemas/paging';

const params = z.object({ name: segment });

export function taskQueueRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/task-queues',
      summary: 'List the task queues, with their backlog',
      query: z.object(pageQuery(500)),
      response: z.object({ taskQueues: z.array(taskQueue), nextPageToken }),
    },
    ({ query, client }) => client.taskQueues.listPage(query),
  );

  api.route(
    {
      method: 'post',
      path: '/task-queues/{name}/grow',
      summary: 'Give a task queue more partitions, and keep it at that number',
      params,
      body: z.strictObject({ partitions: z.int() }),
      response: z.object({ name: z.string(), partitions: z.number() }),
    },
    ({ params: { name }, body, client }) => client.taskQueues.grow(name, body),
  );

  api.route(
    {
      method: 'delete',
      path: '/task-queues/{name}',
      summary: 'Remove a task queue that has no node and is empty',
      params,
      response: z.object({}),
    },
    ({ params: { name }, client }) => client.taskQueues.remove(name),
  );
}
