import { z } from '@hono/zod-openapi';
import type { Api } from '../api';
import { segment, whole } from '../schemas/common';
import { taskQueue } from '../schemas/mesh';

const params = z.object({ name: segment });

export function taskQueueRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/task-queues',
      summary: 'List the task queues, with their backlog',
      query: z.object({ limit: whole(1, 5_000).default(500) }),
      response: z.object({ taskQueues: z.array(taskQueue), hasMore: z.boolean() }),
    },
    async ({ query: { limit }, client }) => {
      const found = await client.taskQueues.list({ limit: limit + 1 });
      return { taskQueues: found.slice(0, limit), hasMore: found.length > limit };
    },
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
