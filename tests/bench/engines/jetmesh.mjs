// jetmesh at its defaults: bundled workflow code, and a client and a worker in this process.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Connection, Worker } from 'jetmesh';
import { writeApplication } from '../application.mjs';
import { startNatsFor } from '../servers.mjs';

export const taskQueue = 'bench';
export const workflowsPath = new URL('../workflows.mjs', import.meta.url).href;
const activities = { echo: async (value) => value, slowEcho: (value) => sleep(50, value) };

export async function startWorker(options) {
  const worker = await Worker.create({ taskQueue, workflowsPath, activities, ...options });
  void worker.run();
  await worker.ready();
  return worker;
}

/** Starts a node in a process of its own, and gives a function that asks it for `{ atMs, cpuMs, rssMb }`. */
export async function forkNode(options) {
  const node = fork(new URL('../node.mjs', import.meta.url), [JSON.stringify(options)]);
  node.on('exit', (code, signal) => {
    throw new Error(`A node exited with ${code ?? signal}.`);
  });
  await once(node, 'message');
  const waiting = [];
  node.on('message', (usage) => waiting.shift()(usage));
  return () =>
    new Promise((resolve) => {
      waiting.push(resolve);
      node.send('usage');
    });
}

export function runner(client, ...how) {
  return ({ id, ...input }) => client.workflow.execute('echoes', { taskQueue, workflowId: id, args: [input, ...how] });
}

export async function start({ mode, files, workflowsPath: path = workflowsPath, ...options }) {
  const nats = await startNatsFor(options);
  const connection = await Connection.connect({ address: nats.address, ...nats.login });
  const client = new Client({ connection });
  await startWorker({ connection, workflowsPath: files ? writeApplication(files) : path });
  return {
    client,
    inFlight: 256,
    nats,
    serverPid: nats.pid,
    run: mode ? runner(client, 'echo', mode) : runner(client),
  };
}
