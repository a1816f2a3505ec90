import { setTimeout as sleep } from 'node:timers/promises';
import { Context } from 'jetmesh/activity';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Member } from '../../src/quorum/member';
import { Pacer } from '../../src/quorum/pacer';
import { Tasks } from '../../src/storage/tasks';
import { TaskIntake } from '../../src/node/activities/task-intake';
import { latch, rejection, useServer } from '../support/mesh';
import { envOf, serve, userProject } from '../support/processes';
import { fan } from './fixtures/load';
import { depthOf, plainClient, startFan, until } from './helpers';

const mesh = useServer();
const workflows = { fan };
const upTo = (count: number) => Array.from({ length: count }, (_, index) => index);

/** An activity that notes when it starts, and how many run at once. */
function meter(work: () => unknown = () => {}) {
  const seen = { starts: [] as number[], running: 0, most: 0 };
  async function measured(index: number) {
    seen.starts.push(Date.now());
    seen.most = Math.max(seen.most, ++seen.running);
    await work();
    seen.running--;
    return index;
  }
  return Object.assign(seen, { activities: { work: measured } });
}

test('a pause sent as JSON stops every node, holds for a later one, and loses nothing', async () => {
  const m = await mesh();
  const finish = latch();
  const seen = meter(() => finish.opened);
  const options = { workflows, activities: seen.activities, maxConcurrentActivityTaskExecutions: 2 };
  await Promise.all([1, 2, 3].map(() => m.worker(options)));
  const handle = await startFan(m, 'work', 60);
  await until(() => expect(seen.running).toBe(6));

  const { send } = await plainClient(m.address, m.namespace);
  expect((await send({ type: 'throttle', throttle: -1, taskQueue: 'work' })).confirmed).toHaveLength(3);
  finish.open();
  await m.worker(options);
  await until(async () => expect(await depthOf(m)).toEqual({ waiting: 54, unacknowledged: 0 }));
  for (const node of await m.client.quorum.rollCall({ timeout: '30s' }))
    expect(node).toMatchObject({ throttles: [{ taskQueue: 'work', pause: true }], slots: { used: 0 } });
  expect(seen.starts).toHaveLength(6);

  await send({ type: 'throttle', throttle: 0, taskQueue: 'work' });
  expect(await handle.result()).toEqual(upTo(60));
  expect(seen.starts).toHaveLength(60);
  expect(await m.client.quorum.throttles()).toEqual([]);
});

test.each([
  { name: 'rate', throttle: { rate: 40 }, nodes: 3 },
  { name: 'rate of a type', throttle: { activity: 'work', rate: 40 }, nodes: 3 },
  { name: 'delay', throttle: { delay: 25 }, nodes: 1 },
  { name: 'maxActivitiesPerSecond', options: { maxActivitiesPerSecond: 40 }, nodes: 1 },
  { name: 'maxTaskQueueActivitiesPerSecond', options: { maxTaskQueueActivitiesPerSecond: 40 }, nodes: 3 },
])('$name is not exceeded on $nodes nodes', async ({ throttle, options, nodes }) => {
  const m = await mesh();
  const seen = meter();
  if (throttle) await m.client.quorum.throttle(throttle);
  await Promise.all(upTo(nodes).map(() => m.worker({ workflows, activities: seen.activities, ...options })));
  const fromMs = Date.now();
  expect(await (await startFan(m, 'work', 30)).result()).toEqual(upTo(30));
  for (const [index, atMs] of seen.starts.entries()) expect(atMs - fromMs).toBeGreaterThanOrEqual(25 * index - 5);
});

test.each([{}, { activity: 'work' }])(
  'concurrency on %j is reached and never exceeded by three nodes',
  async (target) => {
    const m = await mesh();
    const full = latch();
    const seen = meter(() => (seen.running === 3 && full.open(), full.opened.then(() => sleep(3))));
    await m.client.quorum.throttle({ ...target, concurrency: 3 });
    await Promise.all(upTo(3).map(() => m.worker({ workflows, activities: seen.activities })));
    expect(await (await startFan(m, 'work', 90)).result()).toEqual(upTo(90));
    expect(seen.most).toBe(3);
  },
);

test('a concurrency counts what is running already, and shares its slots between queues', async () => {
  const m = await mesh();
  const finish = latch();
  const seen = meter(() => finish.opened);
  await m.worker({ workflows, activities: seen.activities });
  const other = await m.worker({ taskQueue: 'other', activities: seen.activities });
  const first = await startFan(m, 'work', 2);
  await until(() => expect(seen.running).toBe(2));
  await m.client.quorum.throttle({ concurrency: 3 });
  const second = await startFan(m, 'work', 10, { taskQueue: 'other' });
  await until(() => expect([seen.running, other.node!.activities!.slotsInUse]).toEqual([3, 4]));
  finish.open();
  await Promise.all([first.result(), second.result()]);
  expect(seen.most).toBe(3);
});

test("a killed node's slots are freed", async () => {
  const m = await mesh();
  await m.worker({ workflows, namespaceOptions: { activityLease: '2s' } });
  await m.client.quorum.throttle({ taskQueue: 'work', concurrency: 3 });
  const cwd = userProject({ 'hang.mjs': 'export const work = () => new Promise(() => console.log("began"));' });
  const doomed = await serve(['node', '--activities', 'hang.mjs'], { cwd, env: envOf(m) });
  const handle = await startFan(m, 'work', 12, { retry: { initialInterval: 1 } });
  await doomed.waitFor(/(began\n[^]*){3}/);
  const attempts: number[] = [];
  const survivor = await m.worker({ activities: { work: () => attempts.push(Context.current().info.attempt) } });
  await until(() => expect(survivor.node!.activities!.slotsInUse).toBe(3));
  expect(attempts).toEqual([]);
  await doomed.kill();
  await handle.result();
  // Only the three that had begun lost an attempt, and not those that waited on the dead node.
  expect(attempts.toSorted()).toEqual([...Array(9).fill(1), 2, 2, 2]);
});

test.each([{ pause: true }, { concurrency: 1 }, { rate: 0.001 }])(
  'a type under %j does not hold up others, and its wait uses no attempt',
  async (limit) => {
    const m = await mesh();
    const finish = latch();
    const slow: number[] = [];
    const activities = {
      slow: () => (slow.push(Context.current().info.attempt), finish.opened),
      quick: (index: number) => index,
    };
    await m.worker({ workflows, activities, maxConcurrentActivityTaskExecutions: 4 });
    await m.client.quorum.throttle({ activity: 'slow', ...limit });
    const held = await startFan(m, 'slow', 30, {});
    expect(await (await startFan(m, 'quick', 30)).result()).toEqual(upTo(30));
    expect(slow.length).toBeLessThanOrEqual('pause' in limit ? 0 : 1);
    finish.open();
    await m.client.quorum.unthrottle({ activity: 'slow' });
    await held.result();
    expect(slow).toEqual(Array(30).fill(1));
  },
);

test('a throttle expires, and a paused node leaves the work to the others', async () => {
  const m = await mesh();
  for (const identity of ['a', 'b']) await m.worker({ identity, workflows, activities: { work: () => identity } });
  await m.client.quorum.throttle({ node: 'a', pause: true });
  const fromMs = Date.now();
  await m.client.quorum.throttle({ pause: true, expiresIn: 400 });
  expect(await (await startFan(m, 'work', 10)).result()).toEqual(Array(10).fill('b'));
  expect(Date.now() - fromMs).toBeGreaterThanOrEqual(400);
  expect(await m.client.quorum.throttles()).toEqual([{ node: 'a', pause: true }]);
});

test('a node that missed the news catches up from the store', async () => {
  const m = await mesh();
  await m.client.quorum.throttle({ pause: true });
  await m.worker({ workflows, activities: meter().activities });
  const handle = await startFan(m, 'work', 2);
  await m.client.core.call(({ mesh, storeRetry }) =>
    mesh.control.update(storeRetry, (it) => ({ ...it, throttles: [] })),
  );
  expect(await handle.result()).toEqual([0, 1]);
});

test('bad limits are refused by name, and a target with no node is stored with a warning', async () => {
  const { client } = await mesh();
  const bad = [{ rate: -1 }, { rate: 0 }, { rate: NaN }, { concurrency: 0 }, { delay: -1 }, { pause: 1 }, { rat: 5 }];
  for (const options of bad)
    expect((await rejection(client.quorum.throttle(options as any))).message).toContain(Object.keys(options)[0]);
  expect(await client.quorum.throttle({ taskQueue: 'a.b *', rate: 5 })).toEqual({
    confirmed: [],
    unconfirmed: [],
    warnings: [expect.stringMatching(/No live node .*a\.b \*/)],
  });
  expect(await client.quorum.throttles()).toEqual([{ taskQueue: 'a.b *', rate: 5 }]);
});

test('high priorities go first, and low ones are not starved', async () => {
  const m = await mesh();
  const order: string[] = [];
  await m.worker({ workflows });
  const handles = [
    await startFan(m, 'low', 20, { priority: { priorityKey: 4 } }),
    await startFan(m, 'high', 100, { priority: { priorityKey: 2 } }),
  ];
  const waiting = (lane: '2' | '4') =>
    m.client.core.call(async ({ mesh }) => (await mesh.tasks.queue('work').depth(mesh.tasks.lane(lane))).waiting);
  await until(async () => expect([await waiting('4'), await waiting('2')]).toEqual([20, 100]));
  const activities = { low: () => order.push('low'), high: () => order.push('high') };
  await m.worker({ activities, maxConcurrentActivityTaskExecutions: 1 });
  await Promise.all(handles.map((handle) => handle.result()));
  // The weights are 16 to 1.
  const lowAmongFirst = order.slice(0, 85).filter((name) => name === 'low').length;
  expect(lowAmongFirst).toBeGreaterThanOrEqual(3);
  expect(lowAmongFirst).toBeLessThanOrEqual(8);
});

test('a node that is slow to read the throttles takes no task meanwhile', async () => {
  const m = await mesh();
  await m.client.quorum.throttle({ pause: true });
  await m.worker({ workflows });
  const handle = await startFan(m, 'work', 1);
  await until(async () => expect(await depthOf(m)).toEqual({ waiting: 1, unacknowledged: 0 }));

  // It joins only once it has twice looked around for tasks.
  const looks = vi.spyOn(TaskIntake.prototype, 'hint');
  const { join } = Member.prototype;
  const joins = vi.spyOn(Member.prototype, 'join').mockImplementationOnce(async function (this: Member) {
    await until(() => expect(looks.mock.calls.length).toBeGreaterThan(1));
    return join.call(this);
  });
  onTestFinished(() => (looks.mockRestore(), joins.mockRestore()));
  const seen = meter();
  await m.worker({ activities: seen.activities });
  expect(seen.starts).toEqual([]);

  await m.client.quorum.unthrottle({});
  expect(await handle.result()).toHaveLength(1);
});

test('a task that has passed one throttle, but not begun, meets the next', async () => {
  const m = await mesh();
  await m.client.quorum.throttle({ taskQueue: m.taskQueue, concurrency: 1 });
  const [isClaiming, mayClaim] = [latch(), latch()];
  const { writeProgress } = Tasks.prototype;
  const writes = vi.spyOn(Tasks.prototype, 'writeProgress').mockImplementation(async function (this: Tasks, ...args) {
    if (args[1].state === 'running') await (isClaiming.open(), mayClaim.opened);
    return writeProgress.apply(this, args);
  });
  const paces = vi.spyOn(Pacer.prototype, 'enter');
  onTestFinished(() => (mayClaim.open(), writes.mockRestore(), paces.mockRestore()));
  await m.worker({ workflows, activities: meter().activities });
  const handle = await startFan(m, 'work', 1);
  await isClaiming.opened;

  await m.client.quorum.throttle({ rate: 1 });
  mayClaim.open();
  await handle.result();
  expect(paces.mock.contexts.filter((limiter) => limiter instanceof Pacer)).toHaveLength(1);
});
