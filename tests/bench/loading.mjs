// How long a new process takes to load `jetmesh/client`, and to load it, connect and start a workflow, with a worker up.
// Its output is JSON.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { startWorker, taskQueue } from './engines/jetmesh.mjs';
import { summarize } from './report.mjs';
import { startNats } from './servers.mjs';

const LOADERS = { require: "require('jetmesh/client')", import: "await import('jetmesh/client')" };
const PROCESSES = 5;

const { address } = await startNats(false);
await startWorker({ address });

const program = (way) => `(async () => {
  const [began, cpuBefore] = [performance.now(), process.cpuUsage()];
  const read = (name) => {
    const { user, system } = process.cpuUsage(cpuBefore);
    return { [name + 'Ms']: performance.now() - began, [name + 'CpuMs']: (user + system) / 1000 };
  };
  const { Client } = ${LOADERS[way]};
  const loaded = read('${way}');
  const client = new Client({ address: '${address}' });
  await client.workflow.start('counter', { taskQueue: '${taskQueue}', workflowId: 'w' + process.pid + Date.now(), args: [0] });
  console.log(JSON.stringify({ ...loaded, ...read('${way}AndStart') }));
})()`;

const figures = {};
for (const way of Object.keys(LOADERS)) {
  const samples = [];
  for (let index = 0; index <= PROCESSES; index++) {
    const { stdout } = await promisify(execFile)(process.execPath, ['-e', program(way)], { cwd: import.meta.dirname });
    samples.push(JSON.parse(stdout));
  }
  // The first warms the worker up.
  for (const [name, { median }] of Object.entries(summarize(samples.slice(1)))) figures[name] = median;
}
console.log(JSON.stringify(figures));
process.exit(0);
