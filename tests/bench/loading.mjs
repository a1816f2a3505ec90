// How long a new process takes to load `jetmesh/client`, and to load it, connect and start a workflow.
//   node tests/bench/loading.mjs [--rounds 15] [<another built checkout> ...]
import { execFile } from 'node:child_process';
import { join, resolve } from 'node:path';
import { parseArgs, promisify } from 'node:util';
import { createRequire } from 'node:module';
import { startServer } from 'jetmesh';

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '15' } },
  allowPositionals: true,
});
const checkouts = [join(import.meta.dirname, '../..'), ...positionals.map((path) => resolve(path))];
const LOADERS = { require: "require('jetmesh/client')", import: "await import('jetmesh/client')" };

const program = (load, address, namespace) => `(async () => {
  const [began, cpuBefore] = [performance.now(), process.cpuUsage()];
  const read = () => {
    const { user, system } = process.cpuUsage(cpuBefore);
    return [performance.now() - began, (user + system) / 1000];
  };
  const { Client } = ${load};
  const loaded = read();
  const client = new Client({ address: '${address}', namespace: '${namespace}' });
  await client.workflow.start('order', { taskQueue: 'q', workflowId: 'w' + process.pid + Date.now() });
  console.log(JSON.stringify([...loaded, ...read(), Object.keys(require.cache).length]));
})()`;

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
const server = await startServer();
// Each checkout gets a namespace, and a worker of its own release.
const workers = await Promise.all(
  checkouts.map((path, index) =>
    createRequire(join(path, 'index.js'))('jetmesh/worker').Worker.create({
      address: server.address,
      namespace: `n${index}`,
      taskQueue: 'q',
      workflows: { async order() {} },
    }),
  ),
);
const running = workers.map((worker) => worker.run());
try {
  await Promise.all(workers.map((worker) => worker.ready()));
  for (const [way, load] of Object.entries(LOADERS)) {
    const samples = checkouts.map(() => []);
    // The first round warms the workers up, and is not counted.
    for (let round = 0; round <= Number(values.rounds); round++) {
      for (const [index, cwd] of checkouts.entries()) {
        const source = program(load, server.address, `n${index}`);
        const { stdout } = await promisify(execFile)(process.execPath, ['-e', source], { cwd });
        if (round > 0) samples[index].push(JSON.parse(stdout));
      }
    }
    const columns = ['load ms', 'load CPU ms', 'first start ms', 'first start CPU ms', 'files'];
    const row = (rounds) =>
      Object.fromEntries(columns.map((name, at) => [name, Math.round(median(rounds.map((one) => one[at])))]));
    console.log(`With ${way}, medians of ${values.rounds} interleaved rounds:`);
    console.table(Object.fromEntries(checkouts.map((path, index) => [path, row(samples[index])])));
  }
} finally {
  for (const worker of workers) worker.shutdown();
  await Promise.all(running);
  await server.stop();
}
