import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { buildSync } from 'esbuild';
import { Connection } from 'jetmesh';
import { heartbeat } from 'jetmesh/activity';
import { Runtime } from 'jetmesh/worker';
import { proxyActivities } from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { latch, rejection, type TestMesh, until, useServer } from '../../support/mesh';
import { launch, ROOT, scratchFolder } from '../../support/processes';
import { parseScrape, total } from '../../support/scrape';

const runtime = Runtime.install({ telemetryOptions: { metrics: { prometheus: { bindAddress: '127.0.0.1:0' } } } });
const mesh = useServer();
const warnings = ({ logs }: TestMesh) => logs.filter(({ level }) => level === 'WARN');
const pause = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
const workflows = {
  call: (name: string, options = {}) => proxyActivities({ startToCloseTimeout: '1m', ...options })[name](),
};
const call = (m: TestMesh, ...args: [name: string, options?: object]) =>
  m.client.workflow.execute('call', { ...m.ids(), args });

test('a block is logged and counted with the activity that caused it, and not with its neighbour', async () => {
  const m = await mesh();
  const [begun, rendered] = [latch(), latch()];
  async function render() {
    await begun.opened;
    execFileSync(process.execPath, ['-e', 'setTimeout(() => {}, 2500)']);
    await sleep(10);
    rendered.open();
  }
  await m.worker({ workflows, activities: { render, wait: () => (begun.open(), rendered.opened) } });
  await Promise.all([call(m, 'render'), call(m, 'wait')]);

  await until(() => expect(warnings(m)).not.toEqual([]));
  const [{ message, meta }] = warnings(m);
  expect(message).toMatch(/^Activity render blocked the event loop for \d+\.\d s/);
  expect(meta).toMatchObject({ activityType: 'render', attempt: 1, stack: expect.stringMatching(/at .*render/) });
  const samples = parseScrape(await (await fetch(`http://127.0.0.1:${await runtime.metricsPort}/metrics`)).text());
  const labels = { mesh_namespace: m.namespace, activity_type: 'render' };
  expect(total(samples, 'jetmesh_event_loop_blocks_total', labels)).toBe(1);
  expect(total(samples, 'jetmesh_event_loop_blocked_seconds_total', labels)).toBeGreaterThan(2);
});

test('a heartbeat timeout ends the attempt that blocks, unless it heartbeats meanwhile', async () => {
  const m = await mesh();
  const activities = {
    silent: () => sleep(1).then(() => pause(2_500)),
    async beating() {
      for (let step = 0; step < 25; step++) heartbeat(pause(100));
    },
  };
  await m.worker({ workflows, activities });
  const options = { heartbeatTimeout: '2s', retry: { maximumAttempts: 1 } };
  expect((await rejection(call(m, 'silent', options))).cause.cause.timeoutType).toBe('HEARTBEAT');
  await call(m, 'beating', options);
});

test('a worker on a nats.js connection says once that it cannot keep its leases', async () => {
  const m = await mesh();
  const nats = await connect({ servers: m.address });
  onTestFinished(() => nats.close());
  const connection = await Connection.connect({ nats });
  const worker = await m.worker({ address: undefined, connection, workflows, activities: { quick: async () => {} } });
  await Promise.all([call(m, 'quick'), call(m, 'quick')]);
  await worker.stop();
  expect(warnings(m).map(({ message }) => message)).toEqual([
    expect.stringMatching(/may lose.*Give jetmesh an address/),
  ]);
});

test.each([
  ['as it is installed', false],
  ['in a bundle, which lacks the thread and says so', true],
])('a program ends by itself after a block, with jetmesh %s', async (_, isBundled) => {
  const { address, namespace, taskQueue } = await mesh();
  const entry = (path: string) => `require(${JSON.stringify(join(ROOT, 'dist/src/sdk', path))})`;
  const folder = scratchFolder({
    'main.js': `
      const [{ Client }, { Worker }, wf] = [${['client', 'worker', 'workflow'].map(entry)}];
      const place = ${JSON.stringify({ address, namespace })};
      const call = () => wf.proxyActivities({ startToCloseTimeout: '1m' }).render();
      const render = async () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
      Worker.create({ ...place, taskQueue: '${taskQueue}', workflows: { call }, activities: { render } })
        .then((worker) => worker.runUntil(new Client(place).workflow.execute('call', { taskQueue: '${taskQueue}', workflowId: 'w' })))
        .then(console.log);`,
  });
  const main = join(folder, 'main.js');
  const bundling = {
    entryPoints: [main],
    outfile: main,
    allowOverwrite: true,
    bundle: true,
    logLevel: 'error',
  } as const;
  if (isBundled) buildSync({ ...bundling, platform: 'node', external: ['libsql', 'tsx', 'tsx/*', 'esbuild'] });
  const { code, stdout, stderr } = await launch([main], { cwd: folder }).exited;
  expect([code, stdout], stderr).toEqual([0, 'timed-out\n']);
  expect(/Leave jetmesh out of your bundle/.test(stderr), stderr).toBe(isBundled);
});
