// `npm run check:workers`: has the Python and C workers of examples/any-language each serve a TypeScript workflow through
// a retry, heartbeats, its own SIGKILL and a cancellation. It needs python3, a C compiler, libnats and cJSON.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

const require = createRequire(import.meta.url);
const { Client, startServer, Worker } = require('jetmesh');
const { createHttpApi, createTaskQueueToken } = require('jetmesh/http');

const example = join(dirname(import.meta.dirname), 'examples/any-language');
const scratch = mkdtempSync(join(tmpdir(), 'jetmesh-workers-'));
const secret = 'a-token-for-this-check-alone';
const children = [];
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(scratch, { recursive: true, force: true });
});
setTimeout(() => assert.fail('The check has not ended in two minutes.'), 120_000).unref();

function launch([command, ...args], taskQueue) {
  const env = { ...process.env, no_proxy: '*', JETMESH_HTTP_TOKEN: createTaskQueueToken({ secret, taskQueue }) };
  const child = spawn(command, [...args, taskQueue], { env, stdio: ['ignore', 'pipe', 'inherit'] });
  children.push(child);
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  return {
    nextLine: async () => (await lines.next()).value ?? assert.fail(`${command} has exited.`),
    kill: () => (child.kill('SIGKILL'), once(child, 'exit')),
  };
}

async function check(client, language, command) {
  const taskQueue = language.toLowerCase();
  const passed = (what) => console.log(`✓ ${language}: ${what}`);
  const start = (to) =>
    client.workflow.start('countOn', { taskQueue: 'main', workflowId: `${taskQueue}-${to}`, args: [taskQueue, to] });

  let worker = launch(command, taskQueue);
  const short = await start(3);
  assert.equal(await worker.nextLine(), 'Attempt 1 starts at 0');
  assert.equal(await worker.nextLine(), 'Attempt 2 starts at 0');
  assert.equal(await short.result(), `${language} counted to 3`);
  passed('a retry, and a result');

  const long = await start(1_000_000);
  async function heartbeatAbove(least) {
    for (;;) {
      const [pending] = (await long.describe()).pendingActivities;
      if (pending?.heartbeatDetails > least) return pending.heartbeatDetails;
      await sleep(25);
    }
  }
  const seen = await heartbeatAbove(2);
  passed('heartbeats');

  await worker.kill();
  worker = launch(command, taskQueue);
  const [attempt, from] = (await worker.nextLine()).match(/\d+/g).map(Number);
  assert.ok(attempt >= 3 && from >= seen, `Attempt ${attempt} started at ${from}, after a heartbeat of ${seen}.`);
  passed(`after a SIGKILL, attempt ${attempt} went on from ${from}`);

  await heartbeatAbove(from);
  await long.cancel();
  await assert.rejects(long.result(), ({ cause }) => cause.name === 'CancelledFailure');
  const { events } = await long.fetchHistory();
  const { outcome } = events.find(({ type }) => type === 'activityClosed');
  assert.ok(outcome.failure.canceledFailureInfo, 'The worker did not report the cancellation.');
  passed('a cancellation');
  await worker.kill();
}

const program = join(scratch, 'worker');
try {
  const flags = ['-Wall', '-Wextra', '-Werror', '-o', program, '-lnats', '-lcjson'];
  execFileSync('cc', [join(example, 'worker.c'), ...flags], { stdio: 'inherit' });
} catch (cause) {
  throw new Error('worker.c does not compile. On Debian, install gcc, libnats-dev and libcjson-dev.', { cause });
}

const { address, stop } = await startServer();
const client = new Client({ address });
const server = createServer(createHttpApi({ client, token: secret }).listener);
try {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const node = await Worker.create({ address, taskQueue: 'main', workflowsPath: join(example, 'workflows.ts') });
  await node.runUntil(async () => {
    await node.ready();
    await Promise.all([
      check(client, 'Python', ['python3', join(example, 'worker.py'), `http://127.0.0.1:${server.address().port}`]),
      check(client, 'C', [program, `nats://${address}`]),
    ]);
  });
} finally {
  server.close().closeAllConnections();
  await client.connection.close();
  await stop();
}
