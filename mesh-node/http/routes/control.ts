import { z } from '@hono/zod-openapi';
import { throttleAction } from '../../../src/quorum/actions';
import { hiddenThrottles, listThrottles, setPaused } from '../../../src/quorum/throttles';
import { listDeployments } from '../../../src/quorum/versions';
import type { Api } from '../api';
import { segment, whole } from '../schemas/common';
import {
  activation,
  backlog,
  confirmation,
  deployment,
  target,
  throttleList,
  throttleRequest,
  throttleTarget,
  version,
} from '../schemas/mesh';

const onVersion = { method: 'post', params: z.object({ version: segment }) } as const;

/** Throttles and versions. */
export function controlRoutes(api: Api): void {
  api.route(
    {
      method: 'get',
      path: '/throttle',
      summary: 'List the throttles',
      response: throttleList,
    },
    ({ client }) =>
      client.core.call(async (call) => {
        const throttles = await listThrottles(call);
        const hidden = hiddenThrottles(call.mesh.control.orders.throttles, call.mesh.clock.now());
        return { throttles, ...(hidden.length > 0 && { hidden }) };
      }),
  );

  const pausing = [
    ['pause', true, "Stop a target's activities until it is resumed, and keep its other limits"],
    ['resume', false, "End a target's pause, and keep its other limits"],
  ] as const;
  for (const [verb, pause, summary] of pausing) {
    api.route(
      { method: 'post', path: `/throttle/${verb}`, summary, body: target, response: confirmation },
      ({ body, client }) =>
        client.core.act(throttleAction('throttle', { ...body, pause }), (call) => setPaused(call, body, pause)),
    );
  }

  api.route(
    {
      method: 'post',
      path: '/throttle',
      summary: "Slow or stop a target's activities, in place of its earlier throttle",
      body: throttleRequest,
      response: confirmation,
    },
    ({ body, client }) => client.quorum.throttle(body),
  );

  api.route(
    {
      method: 'delete',
      path: '/throttle',
      summary: 'Lift the throttle with exactly this target',
      query: throttleTarget,
      response: confirmation,
    },
    ({ query, client }) => client.quorum.unthrottle(query),
  );

  api.route(
    {
      method: 'get',
      path: '/task-queues/{taskQueue}/backlog',
      summary: 'Count the waiting activities, and list the fairness keys with the most',
      params: z.object({ taskQueue: segment }),
      query: z.strictObject({ limit: whole(1, 1_000).optional() }),
      response: backlog,
    },
    ({ params, query, client }) => client.quorum.backlog(params.taskQueue, query),
  );

  api.route(
    {
      method: 'get',
      path: '/versions',
      summary: 'List the deployed versions and their open runs',
      response: z.object({ versions: z.array(version) }),
    },
    async ({ client }) => ({ versions: await client.quorum.versions() }),
  );

  api.route(
    {
      method: 'get',
      path: '/deployments',
      summary: 'List the deployed versions without counting their open runs, which is cheap enough to poll',
      response: z.object({ deployments: z.array(deployment) }),
    },
    async ({ client }) => ({ deployments: await client.core.call(listDeployments) }),
  );

  api.route(
    {
      ...onVersion,
      path: '/versions/{version}/activate',
      summary: 'Give new runs to a version',
      body: z.strictObject({ ramp: z.number().optional(), replay: z.int().optional() }),
      response: activation,
    },
    ({ params, body, client }) => client.quorum.activate(params.version, body),
  );

  api.route(
    {
      ...onVersion,
      path: '/versions/{version}/deactivate',
      summary: 'Give a version no more new runs',
      response: confirmation,
    },
    ({ params, client }) => client.quorum.deactivate(params.version),
  );
}
