import { activityInfo, ApplicationFailure } from 'jetmesh/activity';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { WAITING_PATTERN, WaitingTasks } from '../../../src/storage/waiting-tasks';
import { fan } from '../../quorum/fixtures/load';
import { plainClient, until } from '../../quorum/helpers';
import { latch, rejection, useServer } from '../../support/mesh';
import { countOf, fanOut, keyOfActivity, ONE_SLOT, results, storedSoFar, untilWaiting } from './support';

const mesh = useServer();

async function family(seen: unknown[] = []): Promise<unknown[]> {
  const { show } = wf.proxyActivities<any>({ startToCloseTimeout: '1m' });
  if (seen.length > 0) return [...seen, wf.workflowInfo().priority, await show()];
  const own = await show.executeWithOptions({ priority: { fairnessKey: 'other' } }, []);
  const ofChild = await wf.executeChild(family, { args: [[own]], priority: { fairnessWeight: 5 } });
  return wf.continueAsNew(ofChild);
}

const workflows = { fan, family };
const notYet = () => ApplicationFailure.create({ message: 'Not yet', category: 'BENIGN' });

test('keys share a slot by weight, and tasks without a key count as one more', async () => {
  const m = await mesh();
  await m.worker({ workflows });
  const handles = [
    await fanOut(m, { fairnessKey: 'a', fairnessWeight: 3 }, 45, {}),
    await fanOut(m, 'b', 20, {}),
    await fanOut(m, {}, 20, {}),
    await fanOut(m, 'small', 1, {}),
  ];
  await untilWaiting(m, 86);
  const order: string[] = [];
  const [hasBegun, mayGoOn] = [latch(), latch()];
  const work = () => (order.push(keyOfActivity()), hasBegun.open(), mayGoOn.opened);
  await m.worker({ activities: { work }, ...ONE_SLOT });
  await hasBegun.opened;
  await until(async () => expect((await m.client.quorum.backlog('work', { limit: 2 })).keys).toHaveLength(2));
  mayGoOn.open();
  await results(handles);

  expect(order).toHaveLength(86);
  expect(order.indexOf('small')).toBeLessThan(10);
  const [a, b, none] = ['a', 'b', '-'].map((key) => countOf(order.slice(10, 60), key));
  expect([a / 30, b / 10, none / 10].map((share) => Math.abs(share - 1) <= 0.15)).toEqual([true, true, true]);
});

test('a key and weight are inherited field by field, by activities, children and the next run', async () => {
  const m = await mesh();
  await m.worker({ workflows, activities: { show: () => activityInfo().priority } });
  const [parent, child] = [2, 5].map((fairnessWeight) => ({ fairnessKey: 'acme', fairnessWeight }));
  const expected = [{ fairnessKey: 'other', fairnessWeight: 2 }, child, child, parent, parent];
  expect(await m.client.workflow.execute(family, { ...m.ids(), priority: parent })).toEqual(expected);

  const { nats } = await plainClient(m.address, m.namespace);
  const message = { workflowType: 'family', workflowId: 'published', priority: parent };
  await nats.request(`jetmesh.${m.namespace}.start.work`, JSON.stringify(message), { timeout: 30_000 });
  expect(await until(() => m.client.workflow.getHandle('published').result())).toEqual(expected);

  for (const priority of [{ fairnessKey: 7 }, { fairnessKey: 'k'.repeat(201) }, { fairnessWeight: -1 }]) {
    const error = await rejection(m.client.workflow.start(family, { ...m.ids(), priority: priority as any }));
    expect(error.message).toContain(Object.keys(priority)[0]);
  }
});

test('a key runs eagerly while nothing waits, and not past a backlog', async () => {
  const m = await mesh();
  const order: string[] = [];
  const mayGoOn = latch();
  const work = () => (order.push(keyOfActivity()), keyOfActivity() === 'a' && mayGoOn.opened);
  const worker = await m.worker({ workflows, activities: { work }, maxConcurrentActivityTaskExecutions: 4 });
  const isEager = async (handle: Awaited<ReturnType<typeof fanOut>>) => {
    await handle.result();
    return JSON.stringify(await handle.fetchHistory()).includes('"eager":true');
  };
  expect(await isEager(await fanOut(m, 'b', 1, {}))).toBe(true);
  const flood = await fanOut(m, 'a', 20, {});
  await untilWaiting(m, 16);
  const late = await fanOut(m, 'b', 1, {});
  await untilWaiting(m, 17);
  expect(worker.node!.activities!.slotsInUse).toBe(4);
  mayGoOn.open();
  expect(await isEager(late)).toBe(false);
  await flood.result();
});

test("one key's retries take their turns like its first attempts", async () => {
  const m = await mesh();
  const order: string[] = [];
  const [isHolding, mayGoOn] = [latch(), latch()];
  let isFailing = true;
  const work = () => {
    const key = keyOfActivity();
    if (key === 'hold') return (isHolding.open(), mayGoOn.opened);
    if (isFailing) throw notYet();
    return order.push(key);
  };
  await m.worker({ workflows });
  const worker = await m.worker({ activities: { work }, ...ONE_SLOT });
  const handles = [await fanOut(m, 'a', 12, { retry: { initialInterval: 1, backoffCoefficient: 1 } })];
  await until(() => expect(worker.node!.member.report().counts.activitiesFailed).toBeGreaterThan(14));
  handles.push(await fanOut(m, 'hold', 1));
  await isHolding.opened;
  handles.push(await fanOut(m, 'b', 3));
  await until(async () =>
    expect((await m.client.quorum.backlog('work')).keys).toContainEqual({ key: 'b', waiting: 3 }),
  );
  isFailing = false;
  mayGoOn.open();
  await results(handles);
  expect(countOf(order.slice(0, 8), 'b')).toBe(3);
});

test('a repair leaves waiting tasks alone, and sends a lost one again', async () => {
  const m = await mesh();
  await m.client.quorum.throttle({ key: 'a', pause: true });
  await m.worker({ workflows, activities: { work: (index: number) => index } });
  const handle = await fanOut(m, 'a', 3);
  await untilWaiting(m, 3);
  expect((await m.client.repair()).counts).toEqual({});
  await m.client.core.call(async ({ mesh }) => {
    const [, lost] = await mesh.tasks.queue('work').scan(WAITING_PATTERN, 0, 3);
    await mesh.waiting.remove('work', lost);
  });
  expect((await m.client.repair()).counts).toEqual({ task: 1 });
  await m.client.quorum.unthrottle({ key: 'a' });
  expect(await handle.result()).toEqual([0, 1, 2]);
});

test('a move that was cut short is finished without a second copy, even if the stream has forgotten it', async () => {
  const m = await mesh();
  await m.worker({ workflows });
  const handle = await fanOut(m, 'a', 1, {});
  await untilWaiting(m, 1);
  await m.client.core.call(async ({ mesh }) => {
    const [{ key, value }] = await mesh.tasks.queue('work').scan(WAITING_PATTERN, 0, 1);
    await mesh.tasks.queue('work').send(key.replace('waiting', 'released'), value);
  });
  const releases = vi.spyOn(WaitingTasks.prototype, 'release');
  const removals = vi.spyOn(WaitingTasks.prototype, 'remove');
  onTestFinished(() => (releases.mockRestore(), removals.mockRestore()));
  const work = vi.fn(() => until(() => void expect(removals).toHaveBeenCalled()));
  await m.worker({ activities: { work } });
  await handle.result();
  expect([work.mock.calls.length, releases.mock.calls.length]).toEqual([1, 0]);
});

test('the tasks of an ended run leave the backlog, and another worker takes over from a dispatcher that stops', async () => {
  const m = await mesh();
  await m.client.quorum.throttle({ perKey: true, pause: true });
  await m.worker({ workflows });
  const activities = { work: keyOfActivity };
  const first = await m.worker({ activities });
  const [ended, kept] = [await fanOut(m, 'a', 5), await fanOut(m, 'b', 2)];
  const keys = async () => (await m.client.quorum.backlog('work')).keys.map(({ key, waiting }) => key + waiting);
  await until(async () => expect(await keys()).toEqual(['a5', 'b2']));
  await m.worker({ activities });
  await ended.terminate();
  await until(async () => expect(await keys()).toEqual(['b2']));
  const stored = await storedSoFar(m);
  await first.stop();
  await until(async () => expect(await keys()).toEqual(['b2']));
  expect(await storedSoFar(m)).toBeLessThanOrEqual(stored + 1);
  await m.client.quorum.unthrottle({ perKey: true });
  expect(await kept.result()).toEqual(['b', 'b']);
});

test('a keyed activity is retried after an hour of skipped time, and does not time out while it waits', async () => {
  const env = await TestWorkflowEnvironment.createTimeSkipping();
  onTestFinished(() => env.teardown());
  const work = () => (activityInfo().attempt === 1 ? Promise.reject(notYet()) : activityInfo().attempt);
  const options = { connection: env.nativeConnection, taskQueue: 'work', workflows, activities: { work }, ...ONE_SLOT };
  const args = ['work', 3, { scheduleToStartTimeout: '10m', retry: { initialInterval: '1h' } }];
  const start = { taskQueue: 'work', workflowId: 'fan', priority: { fairnessKey: 'a' }, args };
  expect(await (await Worker.create(options)).runUntil(env.client.workflow.execute('fan', start))).toEqual([2, 2, 2]);
});
