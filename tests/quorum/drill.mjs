// Measures throttles on real node processes, since tests may not assert on speed: npm run drills:quorum
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const require = createRequire(import.meta.url);
const { connect } = require('@nats-io/transport-node');
const { Client, startServer, Worker } = require('jetmesh');
const { proxyActivities } = require('jetmesh/workflow');

const RATE_WINDOW_MS = 5_000;
const taskQueue = 'q';

async function serve(address, namespace) {
  const { work } = proxyActivities({ startToCloseTimeout: '1m' });
  const fan = (count, ms) => Promise.all(Array.from({ length: count }, (_, index) => work(index, ms)));
  const activities = {
    async work(index, ms) {
      process.send({ atMs: Date.now() });
      await sleep(ms);
      return index;
    },
  };
  const options = {
    address,
    namespace,
    taskQueue,
    maxConcurrentActivityTaskExecutions: namespace === 'pause' ? 20 : 100,
  };
  const worker = await Worker.create({ ...options, workflows: { fan }, activities });
  process.on('disconnect', () => process.exit());
  await Promise.all([worker.run(), worker.ready().then(() => process.send('ready'))]);
}

function openMesh(address, namespace) {
  const client = new Client({ address, namespace });
  const nodes = [];
  const starts = [];
  async function addNode() {
    const child = fork(fileURLToPath(import.meta.url), [address, namespace]);
    nodes.push(child);
    child.on('message', ({ atMs }) => atMs && starts.push({ atMs, pid: child.pid }));
    await once(child, 'message');
  }
  return {
    client,
    starts,
    addNodes: (count) => Promise.all(Array.from({ length: count }, addNode)),
    fan: (...args) => client.workflow.start('fan', { taskQueue, workflowId: 'fan', args }),
    async until(isReached) {
      for (const giveUpAt = Date.now() + 60_000; !isReached(); await sleep(10))
        if (Date.now() > giveUpAt) throw new Error(`The ${namespace} drill is stuck after ${starts.length} starts.`);
    },
    stop: () => nodes.forEach((child) => child.kill('SIGKILL')),
  };
}

function report(passes, text) {
  console.log(`${passes ? 'ok  ' : 'FAIL'} ${text}`);
  if (!passes) process.exitCode = 1;
}

async function pauseDrill(address) {
  const { starts, addNodes, fan, until, stop } = openMesh(address, 'pause');
  const nats = await connect({ servers: address });
  const order = (throttle) =>
    nats.publish('jetmesh.pause.quorum', JSON.stringify({ type: 'throttle', throttle, taskQueue }));
  await addNodes(3);
  const handle = await fan(1_000, 100);
  await until(() => starts.length > 100 && new Set(starts.map(({ pid }) => pid)).size === 3);
  const sentAtMs = Date.now();
  order(-1);
  await sleep(1_500);
  const lastMs = Math.max(...starts.map(({ atMs }) => atMs)) - sentAtMs;
  const before = starts.length;
  report(
    lastMs < 1_000 && before < 1_000,
    `pause, 3 nodes: last start ${lastMs} ms after the message, ${before} of 1000 begun`,
  );
  await addNodes(1);
  await sleep(1_500);
  report(starts.length === before, `a fourth node, started later: ${starts.length - before} starts`);
  order(0);
  const results = (await handle.result()).filter((result, index) => result === index).length;
  await until(() => starts.length >= results);
  report(results === 1_000 && starts.length === 1_000, `resumed: ${results} results from ${starts.length} starts`);
  stop();
  await nats.close();
}

async function rateDrill(address, nodeCount) {
  const { client, starts, addNodes, fan, until, stop } = openMesh(address, `rate-${nodeCount}`);
  await client.quorum.throttle({ taskQueue, rate: 50 });
  await addNodes(nodeCount);
  await fan(600, 10);
  await until(() => starts.length >= 50);
  const fromMs = Date.now();
  await sleep(RATE_WINDOW_MS + 300);
  const counted = starts.filter(({ atMs }) => atMs >= fromMs && atMs < fromMs + RATE_WINDOW_MS);
  const rate = (1_000 * counted.length) / RATE_WINDOW_MS;
  const working = new Set(counted.map(({ pid }) => pid)).size;
  const passes = rate >= 45 && rate <= 50;
  report(passes, `rate 50, ${working} of ${nodeCount} nodes working: ${rate.toFixed(1)}/s over ${RATE_WINDOW_MS} ms`);
  stop();
}

if (process.send) await serve(...process.argv.slice(2));
else {
  const server = await startServer();
  await pauseDrill(server.address);
  for (const nodeCount of [1, 4]) await rateDrill(server.address, nodeCount);
  await server.stop();
  process.exit();
}
