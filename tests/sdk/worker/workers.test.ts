import { activityInfo, heartbeat } from 'jetmesh/activity';
import { Client } from 'jetmesh/client';
import { IllegalStateError } from 'jetmesh/common';
import { DefaultLogger, GracefulShutdownPeriodExpiredError, NativeConnection, Worker } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { range } from '../../support/lists';
import { latch, rejection } from '../../support/mesh';
import { call, echo, eventually, hanging, pauseOf, recorded, statusOf, useScenes } from '../../support/scene';

const { scenario, replayed } = useScenes();
const logger = new DefaultLogger('ERROR');

test('a worker refuses by name the options that it does not honour', async () => {
  for (const [name, options] of Object.entries({
    taskQueue: { taskQueue: undefined },
    useVersioning: { useVersioning: true },
    webpackConfigHook: { bundlerOptions: { webpackConfigHook: echo } },
    maxHeartbeatThrottleInterval: { maxHeartbeatThrottleInterval: 'rarely' },
  })) {
    const creating = Worker.create({ taskQueue: 'work', activities: { echo }, ...options } as any);
    expect((await rejection(creating)).message).toContain(name);
  }
});

scenario(
  'runUntil serves, stops, and leaves a shared connection open',
  async ({ address, namespace, taskQueue, ids }) => {
    const connection = await NativeConnection.connect({ address });
    const client = new Client({ connection, namespace });
    const workflows = { echo, waits: () => wf.sleep('1h') };
    const create = () =>
      Worker.create({ connection, namespace, taskQueue, workflows, logger, reuseV8Context: true, debugMode: true });
    const worker = await create();
    expect(() => worker.shutdown()).toThrow('Not running. Current state: INITIALIZED');
    const open = await client.workflow.start('waits', ids());
    const work = async () => [worker.getState(), await client.workflow.execute(echo, { ...ids(), args: [1] })];
    expect(await worker.runUntil(work)).toEqual(['RUNNING', 1]);
    expect([worker.getState(), await statusOf(open)]).toEqual(['STOPPED', 'RUNNING']);
    expect(await rejection(worker.run())).toBeInstanceOf(IllegalStateError);
    const second = await create();
    expect((await rejection(second.runUntil(Promise.reject(new Error('mine'))))).message).toBe('mine');
    expect(second.getState()).toBe('STOPPED');
    await connection.close();
  },
);

scenario('an unknown workflow type waits for a node that has it', async ({ worker, start }) => {
  await worker({ workflows: { echo } });
  const handle = await start('later');
  expect((await pauseOf(handle)).failure.message).toMatch(/"later".*this one has echo/);
  await worker({ workflows: { later: async () => 'found' } });
  expect(await handle.result()).toBe('found');
});

scenario('an unknown activity type waits for a node that has it', async ({ launch, worker }) => {
  const handle = await launch(() => call().later(), { activities: { echo } });
  await eventually(async () => (await handle.describe()).pendingActivities[0]?.lastFailure);
  await worker({ activities: { later: async () => 'found' } });
  expect(await handle.result()).toBe('found');
});

replayed('two nodes with different types share one queue', async ({ worker, start, logs }) => {
  const calling = (other) => async () => {
    wf.setHandler(wf.defineQuery('other'), () => other);
    wf.setHandler(wf.defineUpdate('call'), () => call({ retry: { maximumAttempts: 1 } })[other]());
    await new Promise((resolve) => wf.setHandler(wf.defineSignal<any>('go'), resolve));
    await wf.sleep(5);
    return wf.proxyLocalActivities({ startToCloseTimeout: '1m' }).echo(await wf.executeChild(`${other}Child`));
  };
  for (const [own, other] of ['ab', 'ba']) {
    const workflows = { [own]: calling(other), [`${own}Child`]: async () => own };
    await worker({ workflows, activities: { [own]: async () => own, echo } });
  }
  const check = async (index) => {
    const [own, other] = index % 2 ? 'ab' : 'ba';
    const handle = await start(own, { workflowId: `run-${index}` });
    const answers = [await handle.query('other'), await handle.executeUpdate('call')];
    await handle.signal('go');
    expect([...answers, await handle.result(), await handle.query('other')]).toEqual([other, other, other, other]);
  };
  await Promise.all(range(8).map(check));
  expect(logs).toEqual([]);
});

scenario('a busy worker prefetches nothing', async ({ launch, worker }) => {
  const [full, drained, finish] = [latch(), latch(), latch()];
  const taken = { busy: 0, free: 0 };
  const busy = () => (++taken.busy === 2 && full.open(), finish.opened);
  const main = () => Promise.all(range(10).map(() => call({ retry: { maximumAttempts: 1 } }).work()));
  const handle = await launch(main, { activities: { work: busy }, maxConcurrentActivityTaskExecutions: 2 });
  await full.opened;
  await worker({ activities: { work: () => void (++taken.free === 8 && drained.open()) } });
  await drained.opened;
  finish.open();
  await handle.result();
  expect(taken).toEqual({ busy: 2, free: 8 });
});

scenario('local activities have slots of their own', async ({ run }) => {
  let [running, most] = [0, 0];
  async function work() {
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    running--;
  }
  const main = () => Promise.all(range(9).map(() => wf.proxyLocalActivities({ startToCloseTimeout: '1m' }).work()));
  await run(main, { activities: { work }, maxConcurrentLocalActivityExecutions: 3 });
  expect(most).toBe(3);
});

/** Queues the tasks of each workflow in turn, and resolves to the order in which a single slot runs them. */
async function orderOfService({ worker, start }, ...batches: [label: string, count: number, options?: object][]) {
  const main = (label, count) => Promise.all(range(count).map(() => call({ taskQueue: 'slots' }).note(label)));
  const first = await worker({ workflows: { main } });
  const handles: any[] = [];
  for (const [label, count, options] of batches) {
    handles.push(await start(main, { args: [label, count], ...options }));
    await recorded(handles.at(-1), 'activityScheduled');
  }
  // A node that stops has sent all that it decided.
  await first.stop();
  await worker({ workflows: { main } });
  const order: string[] = [];
  const activities = { note: (label) => void order.push(label) };
  await worker({ taskQueue: 'slots', activities, maxConcurrentActivityTaskExecutions: 1 });
  await Promise.all(handles.map((handle) => handle.result()));
  return order;
}

scenario('urgent tasks overtake those queued before them', async (scene) => {
  const priority = (priorityKey) => ({ priority: { priorityKey } });
  const order = await orderOfService(scene, ['low', 20, priority(5)], ['usual', 20], ['urgent', 10, priority(1)]);
  expect(order.lastIndexOf('urgent')).toBeLessThan(20);
  expect(order.lastIndexOf('usual')).toBeLessThan(40);
});

scenario('a large fan-out does not starve a run that comes after it', async (scene) => {
  const order = await orderOfService(scene, ['fan', 250], ['small', 1]);
  expect(order.indexOf('small')).toBeLessThan(150);
});

scenario('shutdown lets an activity finish within the grace time, and hands its runs over', async (scene) => {
  const [began, finish] = [latch(), latch<string>()];
  const main = async () => [await call({ retry: { maximumAttempts: 1 } }).work(), await wf.sleep(1)][0];
  const work = () => (began.open(), Promise.race([finish.opened, hanging().hang()]));
  const leaving = await scene.worker({ workflows: { main, echo }, activities: { work }, shutdownGraceTime: '1h' });
  const handle = await scene.start(main);
  await began.opened;
  await scene.worker({ workflows: { main, echo } });
  const stopped = leaving.stop();
  expect(await Promise.all(range(8).map((value) => scene.execute(echo, { args: [value] })))).toEqual(range(8));
  expect(leaving.getState()).toBe('DRAINING');
  finish.open('finished');
  await stopped;
  expect(await handle.result()).toBe('finished');
});

scenario('shutdown cancels an activity, which resumes elsewhere from its heartbeat', async ({ worker, start }) => {
  const { hang, began, ended } = hanging();
  const main = () => call({ retry: { initialInterval: '1h' } }).work();
  const work = () => (heartbeat(1), heartbeat(2), hang());
  const leaving = await worker({ workflows: { main }, activities: { work } });
  const handle = await start(main);
  await began;
  await leaving.stop();
  expect(await ended).toBe('WORKER_SHUTDOWN');
  const resume = async () => [activityInfo().attempt, activityInfo().heartbeatDetails];
  await worker({ workflows: { main }, activities: { work: resume } });
  expect(await handle.result()).toEqual([2, 2]);
});

scenario('after the force time, run rejects and the task goes to another worker', async (scene) => {
  const { address, namespace, taskQueue } = scene;
  const began = latch();
  const work = () => (began.open(), new Promise(() => {}));
  const stuck = await Worker.create({
    address,
    namespace,
    taskQueue,
    activities: { work },
    shutdownForceTime: 50,
    logger,
  });
  const running = rejection(stuck.run());
  const handle = await scene.launch(() => call().work());
  await began.opened;
  stuck.shutdown();
  expect(await running).toBeInstanceOf(GracefulShutdownPeriodExpiredError);
  expect(stuck.getState()).toBe('FAILED');
  await scene.worker({ activities: { work: async () => activityInfo().attempt } });
  expect(await handle.result()).toBe(2);
});
