import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { activityInfo } from 'jetmesh/activity';
import { expect, test } from 'vitest';
import { countOf, fanOut, keyOfActivity, results, storedSoFar, untilWaiting } from '../node/dispatch/support';
import { latch, rejection, useServer } from '../support/mesh';
import { envOf, serve, userProject } from '../support/processes';
import { fan } from './fixtures/load';
import { plainClient, startFan, until } from './helpers';

const mesh = useServer();
const workflows = { fan };

test('a key at its limit holds up no other, and its backlog lies still until the limit is lifted', async () => {
  const m = await mesh();
  const { send } = await plainClient(m.address, m.namespace);
  const finish = latch();
  const begun: string[] = [];
  const work = () => (begun.push(keyOfActivity()), ['a', 'b'].includes(keyOfActivity()) && finish.opened);
  for (const _ of [1, 2]) await m.worker({ workflows, activities: { work }, maxConcurrentActivityTaskExecutions: 3 });
  expect((await send({ type: 'throttle', taskQueue: 'work', perKey: true, concurrency: 2 })).confirmed).toHaveLength(2);
  await m.client.quorum.throttle({ key: 'paused', pause: true });
  const held = [await fanOut(m, 'a', 40), await fanOut(m, 'b', 30, {}), await fanOut(m, 'paused', 20, {})];
  await until(() => expect(begun.toSorted()).toEqual(['a', 'a', 'b', 'b']));
  const keys = [38, 28, 20].map((waiting, index) => ({ key: ['a', 'b', 'paused'][index], waiting }));
  await until(async () =>
    expect(await send({ type: 'backlog', taskQueue: 'work' })).toEqual({ ok: true, waiting: 86, keys }),
  );
  expect((await held[2].describe()).blockedBy).toMatchObject([{ message: expect.stringMatching(/pauses.*"paused"/) }]);

  // Each of the other key's tasks is stored twice, as are the four that run. The one more is the stream's marker.
  await results([await fanOut(m, 'c', 10), await startFan(m, 'work', 10)]);
  expect(await storedSoFar(m)).toBeLessThanOrEqual(90 + 4 + 2 * 10 + 10 + 1);
  expect(begun).toHaveLength(24);

  await send({ type: 'unthrottle', taskQueue: 'work', perKey: true });
  await until(() => expect(countOf(begun, 'a') + countOf(begun, 'b')).toBe(6));
  finish.open();
  await results(held.slice(0, 2));
  await m.client.quorum.unthrottle({ key: 'paused' });
  await held[2].result();
  expect(begun).toHaveLength(110);
});

test("a key's limit counts what is running already, and spans task queues", async () => {
  const m = await mesh();
  const finish = latch();
  let [running, most] = [0, 0];
  const work = () => ((most = Math.max(most, ++running)), finish.opened.then(() => running--));
  await m.worker({ workflows, activities: { work } });
  await m.worker({ taskQueue: 'other', activities: { work } });
  const first = await fanOut(m, 'a', 2, {});
  await until(() => expect(running).toBe(2));
  await m.client.quorum.throttle({ key: 'a', concurrency: 3 });
  const second = await fanOut(m, 'a', 6, { taskQueue: 'other', retry: { maximumAttempts: 1 } });
  await until(async () => expect([running, (await m.client.quorum.backlog('other')).waiting]).toEqual([3, 5]));
  finish.open();
  await results([first, second]);
  expect(most).toBe(3);
});

test('a rate holds for each key by itself', async () => {
  const m = await mesh();
  const starts: Record<string, number[]> = { a: [], b: [] };
  const activities = { work: () => starts[keyOfActivity()].push(Date.now()) };
  await Promise.all([1, 2].map(() => m.worker({ workflows, activities })));
  await m.client.quorum.throttle({ perKey: true, rate: 40 });
  await m.client.quorum.throttle({ key: 'b', rate: 0.001 });
  const fromMs = Date.now();
  const [, handle] = [await fanOut(m, 'b', 5), await fanOut(m, 'a', 20)];
  await handle.result();
  for (const [index, atMs] of starts.a.entries()) expect(atMs - fromMs).toBeGreaterThanOrEqual(25 * index - 5);
  await until(() => expect(starts.b).toHaveLength(1));
});

test("a paused type's tasks count as backlog and lie still, and all come back at once", async () => {
  const m = await mesh();
  await m.client.quorum.throttle({ activity: 'work', pause: true });
  const [attempts, allRun] = [[] as number[], latch()];
  const work = () => (attempts.push(activityInfo().attempt) === 50 && allRun.open(), allRun.opened);
  const worker = await m.worker({ workflows, activities: { work, quick: () => {} } });
  const handle = await startFan(m, 'work', 50, {});
  const waiting = () => m.client.core.call(({ mesh }) => mesh.waiting.depth('work'));
  await until(async () =>
    expect([await waiting(), worker.node!.activities!.slotsInUse]).toMatchObject([{ waiting: 50 }, 0]),
  );
  await untilWaiting(m, 50);
  await (await startFan(m, 'quick', 5)).result();
  expect(await storedSoFar(m)).toBeLessThanOrEqual(2 * 50 + 5 + 1);
  await m.client.quorum.unthrottle({ activity: 'work' });
  await handle.result();
  expect(attempts).toEqual(Array(50).fill(1));
});

test('targets that make no sense for keys are refused, and each key target is a throttle of its own', async () => {
  const { quorum } = (await mesh()).client;
  const bad = [{ key: '' }, { perKey: 1 }, { key: 'a', perKey: true }, { node: 'n', key: 'a' }, { delay: 5, key: 'a' }];
  for (const options of bad) {
    const { message } = await rejection(quorum.throttle({ rate: 1, ...options } as any));
    expect(message).toContain(Object.keys(options)[0]);
  }
  const throttles = [{ rate: 1 }, { perKey: true, rate: 2 }, { key: 'a', rate: 3 }];
  for (const each of throttles) await quorum.throttle({ perKey: false, ...each });
  expect(await quorum.throttles()).toEqual(throttles);
});

const LOGGED_WORK = `
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { activityInfo } from 'jetmesh/activity';
const note = (what) => appendFileSync('log', [what, process.pid, activityInfo().priority.fairnessKey] + '\\n');
export async function work(index) {
  note('begin');
  await sleep(100);
  note('end');
  return index;
}`;

test('concurrency 2 per key is reached and never exceeded by three node processes, when the dispatcher is killed', async () => {
  const m = await mesh();
  await m.worker({ workflows, namespaceOptions: { activityLease: '2s' } });
  await m.client.quorum.throttle({ taskQueue: 'work', perKey: true, concurrency: 2 });
  await m.client.quorum.throttle({ perKey: true, pause: true });
  const handles = await Promise.all(
    ['a', 'b', 'c'].map((key) => fanOut(m, key, 14, { retry: { initialInterval: 1 } })),
  );
  const cwd = userProject({ 'work.mjs': LOGGED_WORK, log: '' });
  const addNode = () => serve(['node', '--activities', 'work.mjs'], { cwd, env: envOf(m) });
  const dispatcher = await addNode();
  await until(async () => expect((await m.client.quorum.backlog('work')).keys).toHaveLength(3));
  const { pid } = (await m.client.quorum.rollCall({ timeout: '30s' })).find((node) => node.pid !== process.pid)!;
  await Promise.all([addNode(), addNode()]);
  await m.client.quorum.unthrottle({ perKey: true });

  const lines = () => readFileSync(join(cwd, 'log'), 'utf8').trim().split('\n');
  await until(() => expect(lines().length).toBeGreaterThan(20));
  await dispatcher.kill();
  appendFileSync(join(cwd, 'log'), `killed,${pid}\n`);
  for (const result of await results(handles)) expect(result).toHaveLength(14);

  let running: string[][] = [];
  let most = 0;
  for (const [what, by, key] of lines().map((line) => line.split(','))) {
    if (what === 'begin') running.push([by, key]);
    else if (what === 'killed') running = running.filter(([other]) => other !== by);
    else
      running.splice(
        running.findIndex(([other, of]) => other === by && of === key),
        1,
      );
    most = Math.max(most, running.filter(([, of]) => of === key).length);
  }
  expect(most).toBe(2);
});
