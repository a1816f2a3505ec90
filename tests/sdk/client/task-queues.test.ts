import { TaskQueueInUseError, TaskQueueNotFoundError } from 'jetmesh/client';
import * as wf from 'jetmesh/workflow';
import { describe, expect, test } from 'vitest';
import { readConverterRecord } from '../../../src/storage/converter-records';
import { RemovalWatch } from '../../../src/node/mending/removal-watch';
import { ABANDONED_REMOVAL_MS } from '../../../src/storage/removals';
import { assetsOf } from '../../support/assets';
import { latch, rejection, type TestMesh, useServer } from '../../support/mesh';
import { call, echo, eventually, recorded } from '../../support/scene';
import { publishStart } from '../../support/stored';

const mesh = useServer();
const open = ({ onTestFinished }) => mesh({}, onTestFinished);
const workflows = {
  calls: (options = {}) => call(options).echo('done'),
  waits: () => new Promise((resolve) => wf.setHandler(wf.defineSignal('go'), () => resolve('done'))),
  async callsWhenTold(options = {}) {
    await workflows.waits();
    return workflows.calls(options);
  },
};
const code = { workflows, activities: { echo } };
const namesOf = async ({ client }: TestMesh) => (await client.taskQueues.listPage()).taskQueues.map(({ name }) => name);
const assetsOfTenant = async (m: TestMesh) => (await assetsOf(m)).filter((name) => name.includes('tenant'));
const onTenant = (m: TestMesh) => ({ ...m.ids(), taskQueue: 'tenant' });

async function stopWhenIdle({ client }: TestMesh, worker: { stop(): Promise<void> }) {
  await eventually(async () => (await client.core.openedMesh!.inboxes.queue('tenant').count('in.*')) === 0);
  await worker.stop();
}

/** A queue that has had a node and a run, and has neither now. */
async function usedQueue(m: TestMesh) {
  const worker = await m.worker({ ...code, taskQueue: 'tenant' });
  const handle = await m.client.workflow.start('calls', onTenant(m));
  await handle.result();
  await stopWhenIdle(m, worker);
  return handle;
}

/** Has `arrive` happen after the removal's last look, and before any stream is deleted. */
async function removeAround(m: TestMesh, arrive: () => Promise<unknown>) {
  const { inboxes, tasks } = m.client.core.openedMesh!;
  let arriving: Promise<unknown> | undefined;
  for (const queue of [inboxes.queue('tenant'), tasks.queue('tenant')]) {
    const destroy = queue.destroy.bind(queue);
    queue.destroy = () => (arriving ??= arrive()).then(destroy);
  }
  return m.client.taskQueues.remove('tenant');
}

describe.concurrent('task queues', () => {
  test('one with a node adds 8 streams and consumers, and a priority adds its consumer when it is used', async (context) => {
    const m = await open(context);
    await m.worker(code);
    await m.client.workflow.execute('calls', m.ids());
    const before = await assetsOf(m);
    await m.worker({ ...code, taskQueue: 'tenant' });
    await m.client.workflow.execute('calls', { ...onTenant(m), args: [{ allowEagerDispatch: false }] });
    await Promise.all([m.client.taskQueues.listPage(), m.client.doctor(), m.client.repair()]);
    const added = async () => (await assetsOf(m)).filter((name) => !before.includes(name) && name.includes('tenant'));
    expect(await added()).toEqual([
      'inbox-utenant',
      'inbox-utenant partition_0',
      'inbox-utenant partition_1',
      'output-utenant',
      'starts start_tenant',
      'tasks-utenant',
      'tasks-utenant lane_3',
      'work-utenant',
    ]);
    await m.client.workflow.execute('calls', { ...onTenant(m), priority: { priorityKey: 1 } });
    expect((await added()).filter((name) => name.includes('lane'))).toEqual([
      'tasks-utenant lane_1',
      'tasks-utenant lane_3',
    ]);
  });

  test('are listed with their backlogs, and a worker finds tasks whose consumer is gone', async (context) => {
    const m = await open(context);
    await m.worker(code);
    const options = { taskQueue: 'tenant', priority: { priorityKey: 5 } };
    const handle = await m.client.workflow.start('calls', { ...m.ids(), args: [options] });
    await eventually(async () => (await assetsOfTenant(m)).includes('tasks-utenant lane_5'));
    const { tasks } = m.client.core.openedMesh!;
    await tasks.queue('tenant').removeLane(tasks.lane('5'));
    await eventually(async () => (await m.client.taskQueues.listPage()).taskQueues[0].activities.waiting === 1);
    expect((await m.client.taskQueues.listPage()).taskQueues).toMatchObject([
      { name: 'tenant', partitions: 2, activities: { waiting: 1, unacknowledged: 0 }, workflows: { waiting: 0 } },
      { name: 'work' },
    ]);
    expect(await assetsOfTenant(m)).toEqual(['tasks-utenant']);
    expect((await m.client.taskQueues.listPage({ pageSize: 1 })).taskQueues).toHaveLength(1);
    await m.worker({ taskQueue: 'tenant', activities: { echo } });
    expect(await handle.result()).toBe('done');
  });

  test('an empty one is removed, stays so while its closed runs are read, and can be used again', async (context) => {
    const m = await open(context);
    await m.worker(code);
    const closed = await usedQueue(m);
    const converterRecord = () => readConverterRecord(m.client.core.openedMesh!, 'tenant');
    expect(await converterRecord()).toBeDefined();
    await m.client.taskQueues.remove('tenant');
    expect(await converterRecord()).toBeUndefined();
    expect(await closed.result()).toBe('done');
    await Promise.all([closed.describe(), m.client.repair(), m.client.doctor()]);
    expect([await namesOf(m), await assetsOfTenant(m)]).toEqual([['work'], []]);
    await expect(m.client.taskQueues.remove('tenant')).rejects.toThrow(TaskQueueNotFoundError);
    await usedQueue(m);
    expect(await namesOf(m)).toEqual(['tenant', 'work']);
  });

  test('one that is in use is not removed, and the error says why', async (context) => {
    const m = await open(context);
    const why = async () => {
      const error = await rejection(m.client.taskQueues.remove('tenant'));
      expect(error).toBeInstanceOf(TaskQueueInUseError);
      return error.message;
    };
    const serve = () => m.worker({ ...code, taskQueue: 'tenant', identity: 'mine' });
    let worker = await serve();
    const waiting = await m.client.workflow.start('waits', { taskQueue: 'tenant', workflowId: 'sleeper' });
    expect(await why()).toMatch(/these nodes serve it: \S+ \(mine\)/);
    await worker.stop();
    expect(await why()).toMatch(/the workflow .sleeper. is open there/);
    worker = await serve();
    await waiting.signal('go');
    await waiting.result();
    await stopWhenIdle(m, worker);

    await m.worker(code);
    await m.client.workflow.start('calls', { ...m.ids(), args: [{ taskQueue: 'tenant' }] });
    await eventually(async () => (await m.client.taskQueues.listPage()).taskQueues[0].activities.waiting === 1);
    expect(await why()).toMatch(/it has activity tasks/);
    await publishStart({ ...m, taskQueue: 'tenant' }, '{"workflowType":"calls"}');
    expect(await why()).toMatch(/it has start messages/);
    expect(await namesOf(m)).toContain('tenant');
  });

  test('a start whose message goes with the inbox is not lost', async (context) => {
    const m = await open(context);
    await usedQueue(m);
    const options = onTenant(m);
    await expect(removeAround(m, () => m.client.workflow.start('calls', options))).rejects.toThrow(/work has arrived/);
    expect((await m.client.taskQueues.listPage()).taskQueues).toMatchObject([
      { name: 'tenant', workflows: { waiting: 1 } },
    ]);
    await m.worker({ ...code, taskQueue: 'tenant' });
    expect(await m.client.workflow.getHandle(options.workflowId).result()).toBe('done');
  });

  test('nor is one that its sender commits only after the removal has ended', async (context) => {
    const m = await open(context);
    await usedQueue(m);
    const { runs } = m.client.core.openedMesh!;
    const [commit, isPosted, isRemoved] = [runs.commit.bind(runs), latch(), latch()];
    runs.commit = function* (...args) {
      isPosted.open();
      yield isRemoved.opened;
      return yield* commit(...args);
    };
    let starting: Promise<unknown>;
    const { queues } = m.client.core.openedMesh!;
    const register = queues.register.bind(queues);
    // A sender that has used the queue before does not list it again before it commits.
    queues.register = async () => {};
    await removeAround(m, () => ((starting = m.client.workflow.start('calls', onTenant(m))), isPosted.opened));
    expect(await assetsOfTenant(m)).toEqual([]);
    queues.register = register;
    isRemoved.open();
    await starting!;
    expect((await m.client.taskQueues.listPage()).taskQueues).toMatchObject([
      { name: 'tenant', workflows: { waiting: 1 } },
    ]);
  });

  test('nor is a task that goes with the task stream', async (context) => {
    const m = await open(context);
    await m.worker(code);
    await usedQueue(m);
    const handle = await m.client.workflow.start('callsWhenTold', { ...m.ids(), args: [{ taskQueue: 'tenant' }] });
    const { tasks } = m.client.core.openedMesh!;
    const countTasks = () => tasks.queue('tenant').count('*.*.*');
    const arrive = async () => {
      await handle.signal('go');
      await recorded(handle, 'activityScheduled');
      await eventually(countTasks);
    };
    await expect(removeAround(m, arrive)).rejects.toThrow(/work has arrived/);
    expect(await countTasks()).toBe(1);
    await m.worker({ taskQueue: 'tenant', activities: { echo } });
    expect(await handle.result()).toBe('done');
  });

  test('a node that starts during a removal takes no work until that has ended', async (context) => {
    const m = await open(context);
    await usedQueue(m);
    let [starting, isReady] = [undefined as Promise<unknown> | undefined, false];
    const arrive = async () => {
      starting = m.worker({ ...code, taskQueue: 'tenant' }).then(() => (isReady = true));
      await eventually(async () => (await m.client.quorum.rollCall()).length > 0);
      expect(isReady).toBe(false);
    };
    await expect(removeAround(m, arrive)).rejects.toThrow(/work has arrived/);
    await starting;
    expect(await assetsOfTenant(m)).toHaveLength(8);
    expect(await m.client.workflow.execute('calls', onTenant(m))).toBe('done');
  });

  test('a removal whose process has died is undone, and all runs are checked', async (context) => {
    const m = await open(context);
    await usedQueue(m);
    const records = m.client.core.openedMesh!;
    await records.removals.begin('tenant', 'token', 0, (error) => Promise.reject(error));
    await records.queues.unregister('tenant');
    await expect(m.client.taskQueues.remove('tenant')).rejects.toThrow(/being removed already/);

    let elapsedMs = 0;
    const later = Object.create(records, { clock: { value: { elapsed: () => elapsedMs } } });
    const watch = new RemovalWatch({ mesh: later, logger: { warn() {} } } as any);
    await watch.look();
    expect(await namesOf(m)).toEqual([]);
    elapsedMs = ABANDONED_REMOVAL_MS;
    await watch.look();
    expect(await namesOf(m)).toEqual(['tenant']);
    expect(await records.store.bucket('mesh').read('repair')).toBeDefined();
    await m.client.taskQueues.remove('tenant');
  });
});
