import { connect } from '@nats-io/transport-node';
import { Runtime } from 'jetmesh/worker';
import { ApplicationFailure, continueAsNew, proxyActivities, proxyLocalActivities } from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { startNats } from '../support/cluster';
import { latch, openMesh, rejection, type TestMesh, useServer, UNHURRIED } from '../support/mesh';
import { launch, userProject } from '../support/processes';
import { parseScrape, total } from '../support/scrape';

const runtime = Runtime.install({
  telemetryOptions: { metrics: { prometheus: { bindAddress: '127.0.0.1:0' }, globalTags: { region: 'eu' } } },
});
const mesh = useServer();
const scrape = async () =>
  parseScrape(await (await fetch(`http://127.0.0.1:${await runtime.metricsPort}/metrics`)).text());
const reads = ({ namespace }: TestMesh, name: string, labels = {}) =>
  expect.poll(async () => total(await scrape(), `jetmesh_${name}`, { mesh_namespace: namespace, ...labels }), {
    timeout: 30_000,
    interval: 100,
  });
const options = { startToCloseTimeout: '1m', retry: { initialInterval: 1, maximumAttempts: 2 } } as const;

test('counts runs, attempts, retries and dead letters', async () => {
  const m = await mesh();
  const { good, bad } = proxyActivities(options);
  async function order(round: number): Promise<void> {
    await good();
    if (round === 0) return continueAsNew(1);
    await bad();
  }
  const activities = { good: async () => {}, bad: () => Promise.reject(ApplicationFailure.retryable('no')) };
  await m.worker({ workflows: { order }, activities, maxConcurrentActivityTaskExecutions: 7 });
  await rejection(m.client.workflow.execute(order, { ...m.ids(), args: [0] }));

  await reads(m, 'workflows_started_total', { workflow_type: 'order', region: 'eu' }).toBe(2);
  await reads(m, 'workflows_closed_total', { status: 'continued_as_new' }).toBe(1);
  await reads(m, 'workflows_closed_total', { status: 'failed' }).toBe(1);
  await reads(m, 'workflow_duration_seconds_count').toBe(2);
  await reads(m, 'activity_attempts_total', { activity_type: 'good', outcome: 'completed' }).toBe(2);
  await reads(m, 'activity_attempts_total', { activity_type: 'bad', outcome: 'failed' }).toBe(2);
  await reads(m, 'activity_retries_total').toBe(1);
  await reads(m, 'activity_schedule_to_start_seconds_count').toBe(4);
  await reads(m, 'dead_letters').toBe(1);
  await reads(m, 'commits_total').toBeGreaterThanOrEqual(4);
  await reads(m, 'activity_slots').toBe(7);
  await reads(m, 'partitions_owned').toBe(2);
});

test('two workers report one backlog, which a pause lets grow', async () => {
  const m = await mesh();
  const { step } = proxyActivities(options);
  const fanOut = () => Promise.all(Array.from({ length: 9 }, () => step()));
  const finish = latch();
  const node = {
    workflows: { fanOut },
    activities: { step: () => finish.opened },
    maxConcurrentActivityTaskExecutions: 2,
  };
  await Promise.all([m.worker(node), m.worker(node)]);
  onTestFinished(() => finish.open());
  await m.client.quorum.throttle({ pause: true });
  const handle = await m.client.workflow.start('fanOut', m.ids());
  await reads(m, 'activity_backlog').toBe(9);
  await reads(m, 'throttles', { limit: 'pause' }).toBe(1);

  await m.client.quorum.unthrottle({});
  await reads(m, 'activity_slots_used').toBe(4);
  await reads(m, 'activities_in_flight').toBe(4);
  await reads(m, 'activity_backlog').toBe(5);
  finish.open();
  await handle.result();
  await reads(m, 'activities_in_flight').toBe(0);
});

test('a node of another queue reports a queue that has no node', async () => {
  const m = await mesh();
  const taskQueue = 'idle "queue"\\\n.x';
  const labels = { task_queue: 'idle "queue"\\_.x' };
  await m.worker({ roles: ['workflows'], taskQueue: 'lookout' });
  await m.client.workflow.start('order', { ...m.ids(), taskQueue });
  await reads(m, 'workflow_backlog', labels).toBe(1);

  const nats = await connect({ servers: m.address });
  onTestFinished(() => nats.close());
  await nats.request(`jetmesh.${m.namespace}.start.idle%20"queue"\\%0A.x`, '{"workflowType":"order"}', UNHURRIED);
  await reads(m, 'workflow_backlog', labels).toBe(2);
  await m.worker({ taskQueue, workflows: { order: async () => {} } });
  await reads(m, 'workflow_backlog', labels).toBe(0);
});

test('retrying activities are counted until they end', async () => {
  const m = await mesh();
  const { bad } = proxyActivities({ startToCloseTimeout: '1m', retry: { initialInterval: '1h' } });
  const fanOut = () => Promise.all([bad(), bad(), bad()]);
  await m.worker({ workflows: { fanOut }, activities: { bad: () => Promise.reject(new Error('no')) } });
  const handle = await m.client.workflow.start(fanOut, m.ids());
  await reads(m, 'activities_retrying').toBe(3);
  await m.client.pendingActivities.complete(handle.workflowId, { activityId: '2' });
  await reads(m, 'activities_retrying').toBe(2);
});

test('a paused run is counted until it goes on', async () => {
  const m = await mesh();
  let isFixed = false;
  async function buggy() {
    if (!isFixed) throw new Error('bug');
  }
  await m.worker({ workflows: { buggy } });
  const handle = await m.client.workflow.start(buggy, m.ids());
  await reads(m, 'paused_runs').toBe(1);
  await reads(m, 'workflow_pauses_total', { workflow_type: 'buggy' }).toBeGreaterThan(0);
  isFixed = true;
  await handle.result();
  await reads(m, 'paused_runs').toBe(0);
});

test('without NATS a scrape says so, and gives no backlog', async () => {
  const server = await startNats();
  onTestFinished(() => server.stop());
  const m = await openMesh(server.address);
  await m.worker({ activities: { step() {} } });
  await reads(m, 'activity_backlog').toBe(0);
  await server.kill();
  await reads(m, 'nats_connected').toBe(0);
  await reads(m, 'activity_backlog').toBeUndefined();
  await server.restart();
  await reads(m, 'nats_reconnects_total').toBe(1);
  await reads(m, 'nats_connected').toBe(1);
});

test('names past the limit share one label', async () => {
  const m = await mesh();
  const names = Array.from({ length: 230 }, (_, index) => `step${index}`);
  const steps = proxyLocalActivities(options);
  const many = () => Promise.all(names.map((name) => steps[name]()));
  await m.worker({ workflows: { many }, activities: Object.fromEntries(names.map((name) => [name, () => {}])) });
  await m.client.workflow.execute('many', m.ids());
  await reads(m, 'activity_attempts_total').toBe(230);
  const types = new Set((await scrape()).flatMap(({ labels }) => labels.activity_type ?? []));
  expect(types.size).toBe(201);
  expect(types).toContain('__other__');
});

test('prom-client is loaded only for metrics, and a bad address is refused', async () => {
  const { address } = await mesh();
  const script = `const { Runtime, Worker } = require('jetmesh/worker');
    const [address, bindAddress] = process.argv.slice(2);
    if (bindAddress) Runtime.install({ telemetryOptions: { metrics: { prometheus: { bindAddress } } } });
    Worker.create({ address, taskQueue: 'q', activities: { step() {} } })
      .then((worker) => worker.runUntil(() => worker.ready()))
      .then(() => console.log(Object.keys(require.cache).some((file) => file.includes('prom-client'))));`;
  const cwd = userProject({ 'main.js': script });
  const run = (...args: string[]) => launch(['main.js', String(address), ...args], { cwd }).exited;
  expect(await run()).toMatchObject({ code: 0, stdout: 'false\n' });
  expect(await run('127.0.0.1:0')).toMatchObject({ code: 0, stdout: 'true\n' });
  expect((await run('9464')).stderr).toContain('bindAddress must be a host and a port');
  expect((await run(`127.0.0.1:${await runtime.metricsPort}`)).stderr).toContain('Choose another bindAddress');
});
