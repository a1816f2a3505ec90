import { z } from '@hono/zod-openapi';
import { inputRequest, taskInput, taskReplies, taskRequests, type TaskVerb } from '../../../src/schemas/tasks';
import { pollTask } from '../../../src/sdk/client/task-poll';
import { completeTask, failTask, heartbeatTask, readTaskInput } from '../../../src/sdk/client/task-calls';
import type { Api } from '../api';
import { segment } from '../schemas/common';
import type { Grant } from '../tokens';

const params = z.object({ name: segment });

function grants(grant: Grant, asked: { params: { name: string } }): boolean {
  return grant.kind === 'tasks' && grant.taskQueue === asked.params.name;
}

/** The calls by which a program in any language runs activities. */
export function taskRoutes(api: Api): void {
  // The lenient client would hand an activity a stand-in for an argument that it cannot decode.
  const { client } = api.settings;
  const at = (verb: string) => ({ method: 'post', path: `/task-queues/{name}/tasks/${verb}`, params, grants }) as const;
  const route = <Verb extends TaskVerb>(verb: Verb, summary: string) => ({
    ...at(verb),
    summary,
    body: taskRequests[verb],
    response: taskReplies[verb],
  });

  api.route(route('poll', 'Wait for an activity to run'), async ({ params: { name }, body, request }) => ({
    task: await pollTask(client, name, body, request.signal),
  }));
  api.route(route('heartbeat', 'Say that an attempt is under way, and learn whether it is cancelled'), (call) =>
    heartbeatTask(client, call.params.name, call.body),
  );
  api.route(route('complete', "Give an attempt's result"), (call) => completeTask(client, call.params.name, call.body));
  api.route(route('fail', 'Fail an attempt'), (call) => failTask(client, call.params.name, call.body));
  api.route(
    { ...at('input'), summary: 'Fetch arguments that are too large for NATS', body: inputRequest, response: taskInput },
    (call) => readTaskInput(client, call.params.name, call.body.token),
  );
}
