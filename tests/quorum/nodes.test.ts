import { hostname } from 'node:os';
import { expect, test } from 'vitest';
import { latch, rejection, useServer } from '../support/mesh';
import { envOf, jetmesh, serve, userProject } from '../support/processes';
import { hanging } from '../support/scene';
import { fan } from './fixtures/load';
import { fixture, plainClient, startFan, until } from './helpers';

const mesh = useServer();

test('a roll call lists each node with its roles, partitions, slots, counts and throttles', async () => {
  const m = await mesh();
  expect(await m.client.quorum.rollCall()).toEqual([]);
  const [begun, finish] = [latch(), latch()];
  const activities = { work: () => (begun.open(), finish.opened) };
  await m.worker({ identity: 'flows', workflows: { fan }, activities, roles: ['workflows'] });
  const hands = await m.worker({ identity: 'hands', workflows: { fan }, activities, roles: ['activities'] });
  await m.client.quorum.throttle({ node: 'hands', rate: 100 });
  const handle = await startFan(m, 'work', 1);
  await begun.opened;

  const common = { state: 'running', host: hostname(), pid: process.pid, taskQueues: ['work'], versions: [] };
  const nodes: any[] = await m.client.quorum.rollCall({ timeout: '30s' });
  expect(nodes).toMatchObject([
    { ...common, identity: 'flows', roles: ['workflows'], workflowTypes: ['fan'], throttles: [] },
    {
      ...common,
      identity: 'hands',
      roles: ['activities'],
      workflowTypes: [],
      activityTypes: ['work'],
      partitions: [],
      slots: { used: 1, total: 100 },
      counts: { activitiesStarted: 1, activitiesFailed: 0 },
      throttles: [{ node: 'hands', rate: 100 }],
    },
  ]);
  expect(nodes[0].partitions).toHaveLength(2);
  expect(nodes[0].memory.rss).toBeGreaterThan(0);
  finish.open();
  await handle.result();
  await hands.stop();
  expect(await m.client.quorum.rollCall()).toMatchObject([{ identity: 'flows' }]);
});

test('a drained node finishes its activity and stops', async () => {
  const m = await mesh();
  const [begun, finish] = [latch(), latch<string>()];
  await m.worker({ workflows: { fan } });
  const worker = await m.worker({ identity: 'old', activities: { work: () => (begun.open(), finish.opened) } });
  const handle = await startFan(m, 'work', 1);
  await begun.opened;
  const drained = m.client.quorum.drain('old');
  await until(async () => expect((await m.client.quorum.rollCall())[1].state).toBe('draining'));
  finish.open('done');
  expect(await drained).toMatchObject({ stopped: true });
  expect(await handle.result()).toEqual(['done']);
  await until(() => expect(worker.getState()).toBe('STOPPED'));
  expect((await rejection(m.client.quorum.drain('old'))).message).toMatch(/No live node is called .old./);
});

test("a drain's grace time, if it is given, ends an activity sooner than the node's own", async () => {
  const m = await mesh();
  const { hang, began, ended } = hanging();
  await m.worker({ workflows: { fan } });
  await m.worker({ identity: 'old', activities: { work: hang }, shutdownGraceTime: '1h' });
  await startFan(m, 'work', 1);
  await began;
  const { code } = await jetmesh(['drain', 'old', '--grace-time', '10ms'], { env: envOf(m) });
  expect([code, await ended]).toEqual([0, 'WORKER_SHUTDOWN']);
});

test("users' messages reach a topic's subscribers, from a client or as JSON", async () => {
  const m = await mesh();
  await m.worker({ workflows: { fan } });
  const heard: unknown[] = [];
  const stop = await m.client.quorum.subscribe('cache.* flush', (message) => heard.push(message));
  await m.client.quorum.publish('cache.x flush', 'another topic');
  await m.client.quorum.publish('cache.* flush', { key: 1 });
  const { send } = await plainClient(m.address, m.namespace);
  expect(await send({ type: 'user', topic: 'cache.* flush', message: [2] })).toEqual({ ok: true });
  await until(() => expect(heard).toHaveLength(2));
  stop();
  await m.client.quorum.publish('cache.* flush', 'too late');
  expect(heard).toEqual([{ key: 1 }, [2]]);
});

test('every node answers a ping, and a bad message gets an error and changes nothing', async () => {
  const m = await mesh();
  for (const identity of ['a', 'b']) await m.worker({ identity, activities: { work() {} } });
  const { nats, subject, send } = await plainClient(m.address, m.namespace);
  const pongs = [];
  const many = await nats.requestMany(subject, '{"type":"ping"}', {
    strategy: 'count',
    maxMessages: 2,
    maxWait: 30_000,
  });
  for await (const reply of many) pongs.push(reply.json<any>());
  expect(pongs.map(({ type, identity }) => `${type} ${identity}`).toSorted()).toEqual(['pong a', 'pong b']);

  const bad: [unknown, RegExp][] = [
    ['{"type":', /not JSON/],
    ['null', /invalid/],
    [{ type: 'explode' }, /type/],
    [{ type: 'throttle' }, /needs pause, delay, rate or concurrency/],
    [{ type: 'throttle', throttle: -2 }, /throttle/],
    [{ type: 'throttle', throttle: '5' }, /throttle/],
    [{ type: 'throttle', throttle: -1, taskqueue: 'work' }, /taskqueue/],
    [{ type: 'throttle', throttle: -1, taskQueue: '' }, /taskQueue/],
    [{ type: 'throttle', rate: -5 }, /rate must be .* but is -5/],
    [{ type: 'throttle', concurrency: 1.5 }, /concurrency/],
    [{ type: 'activate', version: 'v9' }, /v9.* is not deployed/],
    [{ type: 'deploy', version: 'v9', code: 'throw new Error("broken")' }, /broken/],
  ];
  for (const [message, error] of bad)
    expect(await send(message)).toEqual({ ok: false, error: expect.stringMatching(error) });
  expect(await send({ type: 'throttles' })).toEqual({ ok: true, throttles: [] });
  expect(await send({ type: 'versions' })).toEqual({ ok: true, versions: [] });
});

test('the commands steer node processes, and a killed node is listed as silent', async () => {
  const m = await mesh();
  const cwd = userProject({ 'activities.mjs': 'export const stamp = (text) => text;' });
  const options = { cwd, env: envOf(m) };
  const run = async (...args: string[]) => {
    const { code, stdout, stderr } = await jetmesh([...args, '--json'], options);
    return code === 0 ? JSON.parse(stdout) : stderr;
  };
  const flags = ['node', '--roles', 'workflows,activities', '--activities', 'activities.mjs', '--identity'];
  const [kept, killed] = await Promise.all(['kept', 'killed'].map((name) => serve([...flags, name], options)));

  expect(await run('deploy', 'v1', '--workflows', fixture('v1'))).toMatchObject({ workflowTypes: ['order'] });
  expect(await run('activate', 'v7')).toMatch(/v7.* is not deployed/);
  expect(await run('activate', 'v1')).toMatchObject({ version: 'v1', percent: 100 });
  expect(await m.client.workflow.execute('order', { ...m.ids(), args: ['now'] })).toBe('v1');
  expect(await run('versions')).toMatchObject([{ version: 'v1', state: 'active' }]);
  await run('throttle', '--task-queue', 'work', '--rate', '0.5');
  expect((await jetmesh(['throttle'], options)).stdout).toMatch(/work +\* +\* +0\.5\/s/);
  expect(await run('permissions', 'client')).toHaveProperty('permissions.publish.deny');

  await killed.kill();
  const states = (await run('rollcall')).map(({ identity, state }: any) => `${identity} ${state}`);
  expect(states.toSorted()).toEqual(['kept running', 'killed silent']);
  expect(await run('drain', 'kept')).toMatchObject({ stopped: true });
  expect((await kept.exited).code).toBe(0);
});
