// jetmesh at its defaults: bundled workflow code, and a client and a worker in this process.
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Connection, Worker } from 'jetmesh';
import { startNats } from '../servers.mjs';
import { countStored } from '../stored.mjs';

export const taskQueue = 'bench';
export const workflowsPath = new URL('../workflows.mjs', import.meta.url).href;
const activities = { echo: async (value) => value, slowEcho: (value) => sleep(50, value) };

export async function startWorker(options) {
  const worker = await Worker.create({ taskQueue, workflowsPath, activities, ...options });
  void worker.run();
  await worker.ready();
  return worker;
}

export function runner(client, ...how) {
  return ({ id, ...input }) => client.workflow.execute('echoes', { taskQueue, workflowId: id, args: [input, ...how] });
}

export async function start({ sync, mode, workflowsPath: path = workflowsPath }) {
  const { address, pid } = await startNats(sync);
  const connection = await Connection.connect({ address });
  const client = new Client({ connection });
  await startWorker({ connection, workflowsPath: path });
  return {
    client,
    inFlight: 256,
    serverPid: pid,
    run: mode ? runner(client, 'echo', mode) : runner(client),
    countStored: (runOne) => countStored(address, ['$KV.>', 'jetmesh.default.q.>'], runOne),
  };
}
