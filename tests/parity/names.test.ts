// What the names taken from Temporal do, where a program on both engines cannot show it.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import * as activity from 'jetmesh/activity';
import { Client, Connection, natsPermissions } from 'jetmesh/client';
import { DefaultLogger, Runtime } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { startNats } from '../support/cluster';
import { latch, rejection, useServer } from '../support/mesh';
import { ROOT, scratchFolder } from '../support/processes';
import { eventually } from '../support/scene';
import { parseScrape, total } from '../support/scrape';
import histories from './fixtures/format-1.json';

const mesh = useServer();
const warnings: string[] = [];
const runtime = Runtime.install({
  logger: new DefaultLogger('WARN', ({ message }) => warnings.push(message)),
  telemetryOptions: { metrics: { prometheus: {}, globalTags: { site: 'eu' } } },
});
const OPTIONS = { startToCloseTimeout: '1 minute' };

test('metrics of workflows, activities and the process are served, and a replay counts nothing again', async () => {
  const { worker, client, ids, namespace } = await mesh();
  async function measured() {
    wf.metricMeter.createCounter('orders.placed').withTags({ shop: 'a' }).add(2);
    await wf.proxyActivities(OPTIONS).pay();
    await wf.proxyActivities(OPTIONS).isolated();
  }
  await worker({
    workflows: { measured },
    activities: { pay: async () => activity.metricMeter.createHistogram('paid', 'float').record(7.5) },
    isolatedActivities: { path: join(import.meta.dirname, 'fixtures/measured.mjs') },
    interceptors: { workflow: [() => ({ outbound: [{ getMetricTags: (tags, next) => next({ ...tags, tier: 1 }) }] })] },
    maxCachedWorkflows: 0,
  });
  const handle = await client.workflow.start(measured, ids());
  await handle.result();
  await handle.query(wf.workflowMetadataQuery);
  for (const value of [5, 3]) runtime.metricMeter.createGauge('depth').set(value, { le: 'x' });
  runtime.metricMeter.createCounter('depth').add(1);
  runtime.metricMeter.createCounter('jetmesh_commits_total').add(1);

  const samples = parseScrape(await runtime.scrape());
  const tags = { namespace, taskQueue: 'work', site: 'eu' };
  expect(total(samples, 'orders_placed', { ...tags, workflowType: 'measured', shop: 'a', tier: '1' })).toBe(2);
  expect(total(samples, 'paid_sum', { ...tags, activityType: 'pay' })).toBe(7.5);
  expect(['5', '10', '+Inf'].map((le) => total(samples, 'paid_bucket', { le }))).toEqual([0, 1, 1]);
  expect(total(samples, 'balance', { activityType: 'isolated' })).toBe(-2);
  expect(total(samples, 'depth', { tag_le: 'x' })).toBe(3);
  expect(warnings).toEqual([expect.stringContaining('a gauge already'), expect.stringContaining('of that name')]);
});

test('getStatus() counts what is in flight', async () => {
  const { worker, client, ids } = await mesh();
  const [begun, end] = [[latch(), latch()], latch()];
  const hold = (index: number) => (begun[index].open(), end.opened);
  const both = () =>
    Promise.all([
      wf.proxyActivities({ ...OPTIONS, heartbeatTimeout: '1 minute' }).hold(0),
      wf.proxyLocalActivities(OPTIONS).hold(1),
    ]);
  const node = await worker({ workflows: { both }, activities: { hold } });
  const result = client.workflow.execute('both', ids());
  await Promise.all(begun.map(({ opened }) => opened));
  const status = node.getStatus();
  end.open();
  await result;
  await node.stop();
  expect(status).toMatchObject({
    numInFlightActivities: 2,
    numInFlightLocalActivities: 1,
    numHeartbeatingActivities: 1,
  });
  expect(node.getStatus()).toMatchObject({
    runState: 'STOPPED',
    activityPollerState: 'SHUTDOWN',
    numInFlightActivities: 0,
  });
});

test('internals see each activation, may not change its commands, and are disposed of', async () => {
  const { worker, client, ids } = await mesh();
  const seen: string[] = [];
  const internal: wf.WorkflowInternalsInterceptor = {
    activate: (input, next) => (seen.push(...input.activation.jobs.map(({ type }) => type)), next(input)),
    concludeActivation(input, next) {
      if (wf.workflowInfo().workflowType === 'muted') return { commands: [] };
      seen.push(...input.commands.map(({ type }) => type));
      return next(input);
    },
    dispose: () => void seen.push('disposed'),
  };
  const workflows = { naps: () => wf.sleep(1), muted: () => wf.sleep(1) };
  await worker({ workflows, interceptors: { workflow: [() => ({ internals: [internal] })] }, maxCachedWorkflows: 0 });
  await client.workflow.execute('naps', ids());
  expect(seen).toEqual(expect.arrayContaining(['started', 'timerStarted', 'timerFired', 'closed']));

  const muted = await client.workflow.start('muted', ids());
  expect((await eventually(async () => (await muted.describe()).paused)).failure.message).toMatch(
    /must return the commands/,
  );
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  await eventually(() => (collect(), seen.includes('disposed')));
});

test('a named random stream leaves the main one alone, and is the same on replay', async () => {
  const { worker, client, ids } = await mesh();
  async function draws() {
    const values = [wf.getRandomStream('a').random(), wf.getRandomStream('b').random(), wf.workflowRandom.random()];
    wf.setHandler(wf.defineQuery('again'), () => values);
    return values;
  }
  await worker({ workflows: { draws } });
  const handle = await client.workflow.start(draws, ids());
  const values = await handle.result();
  expect(new Set(values).size).toBe(3);
  expect(await handle.query('again')).toEqual(values);
});

test('a namespace with a dot is apart from its neighbours, and has subjects of its own', async () => {
  const sites = await Promise.all(['shop', 'shop.start', 'shop_start'].map((namespace) => mesh({ namespace })));
  const start = ({ client, namespace }) => client.workflow.start(namespace, { taskQueue: 'work', workflowId: 'same' });
  const handles = await Promise.all(sites.map(start));
  const types = await Promise.all(handles.map(async (handle) => (await handle.describe()).type));
  expect(types).toEqual(['shop', 'shop.start', 'shop_start']);
  expect(natsPermissions({ role: 'client', namespace: 'shop.eu' }).permissions.publish.allow).toContain(
    'jetmesh.shop~eu.>',
  );
});

test('a query of schedules may name their ids, and no attribute of runs', async () => {
  const { client, taskQueue } = await mesh();
  const action = { type: 'startWorkflow', workflowType: 'any', taskQueue } as const;
  for (const scheduleId of ['daily-a', 'daily-b', 'weekly'])
    await client.schedule.create({ scheduleId, spec: {}, action });
  async function idsOf(query: string) {
    const ids: string[] = [];
    for await (const { scheduleId } of client.schedule.list({ query })) ids.push(scheduleId);
    return ids;
  }
  expect(await idsOf("ScheduleId STARTS_WITH 'daily' AND NOT ScheduleId = 'daily-b'")).toEqual(['daily-a']);
  expect((await rejection(idsOf("WorkflowType = 'any'"))).message).toMatch(/attribute of runs/);
});

test('calls in withApiKey() log in with that key, and no others do', async () => {
  const server = await startNats({ config: 'authorization { token: "right" }' });
  const connection = Connection.lazy({ address: server.address, token: 'wrong' });
  onTestFinished(() => connection.close().finally(server.stop));
  const { workflow } = new Client({ connection });
  const start = () => workflow.start('any', { taskQueue: 'work', workflowId: 'a' });
  expect((await connection.withApiKey('right', start)).workflowId).toBe('a');
  const describe = () => workflow.getHandle('a').describe();
  const [own, other, right] = await Promise.all([
    rejection(describe()),
    rejection(connection.withApiKey('other', describe)),
    connection.withApiKey('right', describe),
  ]);
  expect([own.name, other.name, right.type]).toEqual(['ServiceError', 'ServiceError', 'any']);
});

test('a connection shows its options, but no login', () => {
  const { options } = Connection.lazy({ address: 'me:secret@127.0.0.1:1', token: 'secret', replicas: 1 });
  expect(options.replicas).toBe(1);
  expect(JSON.stringify(options)).not.toContain('secret');
});

test('startDebugReplayer() says whether the code follows the history in a file', async () => {
  const options = { workflowsPath: join(import.meta.dirname, 'fixtures/format-1.js') };
  const program = `require('jetmesh/worker').startDebugReplayer(${JSON.stringify(options)})`;
  const replay = (text: string) => {
    const path = join(scratchFolder(), 'history.json');
    writeFileSync(path, text);
    const env = { ...process.env, JETMESH_DEBUG_HISTORY: path };
    return new Promise((resolve) =>
      execFile(process.execPath, ['-e', program], { cwd: ROOT, env }, (error, out, err) =>
        resolve([error?.code, out + err]),
      ),
    );
  };
  const text = JSON.stringify(histories[0]);
  expect(await Promise.all([replay(text), replay(text.replace('"activityType":"', '$&other'))])).toEqual([
    [undefined, 'The code follows the history.\n'],
    [1, expect.stringContaining('no longer matches')],
  ]);
});
