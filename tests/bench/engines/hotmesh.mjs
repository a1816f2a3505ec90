// HotMesh on Postgres: each step travels through a queue table, and the workflow is replayed after each.
import { createRequire } from 'node:module';
import { startPostgres } from '../servers.mjs';

const require = createRequire(new URL('../peers/', import.meta.url));

export async function start({ sync }) {
  // The package reads these as it loads. The last keeps it from slowing itself down under load.
  Object.assign(process.env, {
    HMSH_LOGLEVEL: 'error',
    HMSH_BATCH_SIZE: 10,
    HMSH_BATCH_SIZE_MIN: 10,
    HMSH_DURESS_HEALTHY_CEILING_MS: 600_000,
  });
  const { MeshFlow } = require('@hotmeshio/hotmesh');
  const activities = { echo: async (value) => value };
  async function echoes({ steps, payload }) {
    const { echo } = MeshFlow.workflow.proxyActivities({ activities });
    for (let step = 0; step < steps; step++) payload = await echo(payload);
    return payload;
  }

  const { url, pid } = await startPostgres(sync);
  const connection = { class: require('pg').Client, options: { connectionString: url } };
  await (await MeshFlow.Worker.create({ connection, taskQueue: 'bench', workflow: echoes })).run();
  const client = new MeshFlow.Client({ connection });
  const options = { taskQueue: 'bench', workflowName: 'echoes', expire: 600, signalIn: false };
  return {
    inFlight: 16,
    // Its runs end in waves some seconds apart.
    leastSeconds: 10,
    serverPid: pid,
    // At about a second a step, 1,000 steps would take longer than the rest of the benchmark.
    hasOnlyShortRuns: true,
    run: async ({ id, ...input }) =>
      (await client.workflow.start({ ...options, workflowId: id, args: [input] })).result(),
  };
}
