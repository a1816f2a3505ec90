import { fork } from 'node:child_process';
import { once } from 'node:events';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { activityInfo, cancelled } from 'jetmesh/activity';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { latch, rejection, type TestMesh, useServer } from '../../support/mesh';
import { skipping } from '../../sdk/testing/support';

const mesh = useServer();
const patiently = { timeout: 30_000 };
const options = { startToCloseTimeout: '1m', retry: { initialInterval: 1 } };
const { where, flaky, hang } = wf.proxyActivities(options);
const activitiesOf = (name: string) => ({
  where: async () => name,
  flaky: async () => (activityInfo().attempt < 3 ? Promise.reject(new Error('again')) : name),
});

/** The namespace's streams, with their consumers and, for queues of tasks, their messages. */
async function footprint({ address, namespace }: TestMesh) {
  const nats = await connect({ servers: address });
  const manager = await jetstreamManager(nats);
  const streams = await manager.streams.list().next();
  const tasks = streams.filter(({ config }) => config.name.includes(namespace) && config.name.includes('tasks'));
  expect(tasks).not.toEqual([]);
  const state = [];
  for (const { config } of tasks) {
    const { subjects = {}, consumer_count } = (await manager.streams.info(config.name, { subjects_filter: '>' })).state;
    // A node gives each stream its marker after a few seconds, which may fall between two looks.
    const keys = Object.keys(subjects).filter((subject) => !subject.endsWith('.marker'));
    state.push([config.name, keys.length, consumer_count]);
  }
  await nats.close();
  return { streams: streams.length, state };
}

test('each session keeps its activities and their retries on one worker, and leaves nothing behind', async () => {
  const context = await mesh();
  const { client, worker, ids } = context;
  const run = () =>
    wf.withSession(async () => [await where(), await flaky(), ...(await Promise.all([where(), where()]))]);
  for (const name of ['a', 'b', 'c']) {
    const slots = { maxConcurrentActivityTaskExecutions: 1, maxCachedWorkflows: 0 };
    await worker({ workflows: { run }, activities: activitiesOf(name), ...slots });
  }
  const before = await footprint(context);
  const results = await Promise.all(Array.from({ length: 9 }, () => client.workflow.execute(run, ids())));
  expect(results.map((names) => new Set(names).size)).toEqual(Array(9).fill(1));
  expect(new Set(results.flat()).size).toBe(3);
  await expect.poll(() => footprint(context), patiently).toEqual(before);
});

test('a killed worker fails its session clearly, a new session starts over, and nothing is left', async () => {
  const context = await mesh();
  const { client, worker, ids, address, namespace } = context;
  async function run() {
    const seen: unknown[] = [];
    const patient = wf.proxyActivities({ ...options, cancellationType: 'WAIT_CANCELLATION_COMPLETED' });
    const work = async () => (seen.push(await where()), Promise.all([patient.hang(), hang()]));
    const error = await wf.withSession(work, { taskQueue: 'files', maxConcurrentActivities: 1 }).catch((lost) => lost);
    return [...seen, error.type, error.message, await wf.withSession(where, { taskQueue: 'files' })];
  }
  await worker({ workflows: { run }, namespaceOptions: { activityLease: '1s' } });
  const doomed = fork(new URL('./fixtures/session-worker.cjs', import.meta.url), [String(address), namespace]);
  onTestFinished(() => void doomed.kill('SIGKILL'));
  const handle = await client.workflow.start(run, ids());
  await once(doomed, 'message');
  await worker({ taskQueue: 'files', activities: activitiesOf('heir') });
  const { streams, state } = await footprint(context);
  doomed.kill('SIGKILL');

  expect(await handle.result()).toEqual([
    'doomed',
    'SessionFailed',
    expect.stringContaining('worker has stopped'),
    'heir',
  ]);
  const emptied = { streams, state: state.map(([name, , consumers]) => [name, 0, consumers]) };
  await expect.poll(() => footprint(context), patiently).toEqual(emptied);
  expect(await client.deadLetters.list()).toEqual([]);
});

test('a cancelled workflow cleans up in its session, and a terminated one frees the slot', async () => {
  const { client, worker, ids } = await mesh();
  let hanging = latch();
  let cleanedOn: string | undefined;
  const cleanUp = async () => void (cleanedOn = await wf.CancellationScope.nonCancellable(where));
  const run = () => wf.withSession(() => hang().finally(cleanUp));
  const activities = { ...activitiesOf('a'), hang: () => (hanging.open(), cancelled()) };
  await worker({ workflows: { run }, activities, maxConcurrentActivityTaskExecutions: 1 });
  for (const end of ['terminate', 'cancel'] as const) {
    const handle = await client.workflow.start(run, ids());
    await hanging.opened;
    hanging = latch();
    await handle[end]();
    await rejection(handle.result());
  }
  expect(cleanedOn).toBe('a');
});

test('a worker that shuts down fails its session', async () => {
  const { client, worker, ids } = await mesh();
  const hanging = latch();
  const run = () => wf.withSession(hang, { taskQueue: 'files' });
  await worker({ workflows: { run } });
  const host = await worker({ taskQueue: 'files', activities: { hang: () => (hanging.open(), cancelled()) } });
  const failing = rejection(client.workflow.execute(run, ids()));
  await hanging.opened;
  await host.stop();
  expect((await failing).cause.type).toBe('SessionFailed');
});

test('time skips inside a session, up to its timeouts, and other queues are left out of it', async () => {
  const { client, worker, ids } = await skipping();
  const elsewhere = wf.proxyActivities({ ...options, taskQueue: 'other' });
  const run = (given: wf.SessionOptions) =>
    wf
      .withSession(async () => [await flaky(), await wf.sleep('2 days'), await where(), await elsewhere.where()], given)
      .catch((error) => error.message);
  await worker({ workflows: { run }, activities: activitiesOf('a') });
  await worker({ taskQueue: 'other', activities: activitiesOf('b') });
  const execute = (given: object) => client.workflow.execute(run, { ...ids(), args: [given] });
  expect(await execute({})).toEqual(['a', undefined, 'a', 'b']);
  expect(await execute({ executionTimeout: '1 day' })).toMatch('executionTimeout has passed');
  expect(await execute({ taskQueue: 'nobody', creationTimeout: '1h' })).toMatch('No worker on task queue "nobody"');
  expect(await execute({ sticky: true })).toMatch('no option "sticky"');
});

test("repair sends a session's lost task to the session's worker", async () => {
  const { client, worker, ids, address, namespace } = await mesh();
  const [hanging, mayEnd] = [latch(), latch()];
  const run = () => wf.withSession(() => Promise.all([hang(), where()]), { maxConcurrentActivities: 1 });
  const activities = { ...activitiesOf('a'), hang: () => (hanging.open(), mayEnd.opened) };
  await worker({ workflows: { run }, activities, maxConcurrentActivityTaskExecutions: 1 });
  const handle = await client.workflow.start(run, ids());
  await hanging.opened;
  await worker({ activities: activitiesOf('b') });

  const nats = await connect({ servers: address });
  onTestFinished(() => nats.close());
  const { streams } = await jetstreamManager(nats);
  const { config, state } = (await streams.list().next()).find(
    ({ config: { name } }) => name.includes(namespace) && name.includes('tasks'),
  )!;
  await streams.deleteMessage(config.name, state.last_seq);
  expect((await client.repair()).counts).toEqual({ task: 1 });
  mayEnd.open();
  expect(await handle.result()).toEqual([undefined, 'a']);
});
