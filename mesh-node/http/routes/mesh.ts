import { z } from '@hono/zod-openapi';
import { drain } from '../../../src/quorum/nodes';
import type { Api } from '../api';
import { duration, segment } from '../schemas/common';
import { doctorReport, node } from '../schemas/mesh';
import { shared } from '../streams';

const MESH_EVERY_MS = 2_000;
/** A check costs many reads, so callers share one, and it reads fewer workflows than the command does. */
const DOCTOR_FRESH_MS = 10_000;
const DOCTOR_MAX_WORKFLOWS = 5_000;

/** Nodes, and the state of the whole mesh. */
export function meshRoutes(api: Api): void {
  api.route(
    { method: 'get', path: '/nodes', summary: 'Call the roll', response: z.object({ nodes: z.array(node) }) },
    async ({ client }) => ({ nodes: await client.quorum.rollCall() }),
  );

  api.route(
    {
      method: 'post',
      path: '/nodes/{id}/drain',
      summary: 'Have a node, named by id or identity, hand over its work and stop',
      params: z.object({ id: segment }),
      body: z.strictObject({ graceTime: duration.optional() }),
      response: z.object({ node: z.string() }),
      status: 202,
    },
    // The route does not wait for the drain to finish, since the node that drains may be the node that answers.
    async ({ params: { id }, body: { graceTime }, client }) => {
      const action = { action: 'drain', target: id, details: { graceTime } };
      return { node: (await client.core.act(action, (call) => drain(call, id, graceTime, false))).node };
    },
  );

  const examine = shared(DOCTOR_FRESH_MS, async () => ({
    checkedTime: new Date(),
    ...(await api.client.doctor({ maxWorkflows: DOCTOR_MAX_WORKFLOWS })),
  }));

  api.route(
    {
      method: 'get',
      path: '/doctor',
      summary: 'Check the servers, nodes, task queues and runs',
      response: doctorReport,
    },
    () => examine(),
  );

  const readMesh = shared(MESH_EVERY_MS * 0.9, async (): Promise<object> => {
    const { quorum } = api.client;
    const time = new Date();
    const [nodes, { taskQueues }, throttles] = await Promise.all([
      quorum.rollCall(),
      api.client.taskQueues.listPage(),
      quorum.throttles(),
    ]);
    return { time, atMs: time.getTime(), nodes, taskQueues, throttles };
  });

  api.route(
    {
      method: 'get',
      path: '/events/mesh',
      summary: 'Follow the mesh: every two seconds, "mesh" has its nodes, task queues and throttles',
      response: 'events',
    },
    ({ request }) =>
      api.streams.open(request, async (sink) => {
        while (!sink.signal.aborted) {
          await sink.send('mesh', await readMesh());
          await sink.sleep(MESH_EVERY_MS);
        }
      }),
  );
}
