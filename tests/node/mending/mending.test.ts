// Each test waits for checks that nodes make every few seconds, so they all run side by side.
import { Runtime } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, vi } from 'vitest';
import { decode, encode } from '../../../src/storage/records';
import { startProxy } from '../../support/proxy';
import { call, echo, eventually, recorded, type Scene, useScenes } from '../../support/scene';
import { parseScrape, total } from '../../support/scrape';

vi.setConfig({ maxConcurrency: 10, testTimeout: 120_000 });
const runtime = Runtime.install({ telemetryOptions: { metrics: { prometheus: { bindAddress: '127.0.0.1:0' } } } });
const { scenario } = useScenes();

const workflows = {
  nap: (durationMs: number) => wf.sleep(durationMs).then(() => 'woke'),
  elsewhere: () => call({ taskQueue: 'later' }).echo('done'),
};
/** With no cache, only an alarm can wake a run. */
const uncached = { workflows, maxCachedWorkflows: 0 };
const DAY_MS = 86_400_000;

async function open(scene: Scene) {
  const { connection, namespace, taskQueue, logs } = scene;
  const mesh = await connection.openMesh(namespace);
  const inbox = mesh.inboxes.queue(taskQueue);
  const record = (key: string) => mesh.store.bucket('mesh').read(key);
  return {
    mesh,
    inbox,
    record,
    alarmOf: ({ firstExecutionRunId }) =>
      eventually(async () => (await inbox.scan(`alarm.${firstExecutionRunId}.*`, 0, 1))[0]),
    warnings: (pattern: RegExp) => logs.filter(({ level, message }) => level === 'WARN' && pattern.test(message)),
    async counted(name: string, labels = {}) {
      const text = await (await fetch(`http://127.0.0.1:${await runtime.metricsPort}/metrics`)).text();
      return total(parseScrape(text), `jetmesh_${name}`, { mesh_namespace: namespace, ...labels });
    },
  };
}

scenario(
  'timers fire while the scheduler is stopped, also after the node that noticed has gone (G12)',
  async (scene) => {
    const { record, warnings, counted, inbox } = await open(scene);
    const proxy = await startProxy(Number(scene.address.split(':').at(-1)));
    proxy.stopScheduler();
    const first = await scene.worker({ ...uncached, address: proxy.address });
    const handle = await scene.start('nap', { args: [100] });
    const { value } = await eventually(() => record('scheduler.work'));
    expect(decode(value, 'The record')).toEqual({ taskQueue: 'work', stoppedSinceMs: expect.any(Number) });
    expect(await handle.result()).toBe('woke');

    const second = await scene.worker({ ...uncached, address: proxy.address });
    await first.stop();
    expect(await scene.execute('nap', { args: [100] })).toBe('woke');
    expect(warnings(/scheduler of NATS has stopped.*Restart/)).toHaveLength(1);
    expect(await counted('scheduler_misses_total')).toBeGreaterThan(0);
    await eventually(async () => (await counted('repairs_total', { problem: 'overdue' })) === 2);
    expect(await inbox.count('alarm.>')).toBe(0);
    await second.stop();
    proxy.stop();
  },
);

scenario('the record of a stopped scheduler goes once a canary fires', async (scene) => {
  const { mesh, record } = await open(scene);
  await mesh.store.bucket('mesh').write('scheduler.work', encode({ taskQueue: 'work', stoppedSinceMs: 1 }));
  await scene.worker(uncached);
  await eventually(async () => !(await record('scheduler.work')));
  await eventually(() => scene.logs.some(({ message }) => /works again/.test(message)));
});

for (const harm of ['purge', 'destroy'] as const) {
  scenario(`after an inbox's ${harm} while no node was up, all its alarms are set again (G12)`, async (scene) => {
    const { inbox, record, alarmOf, warnings, counted } = await open(scene);
    const first = await scene.worker(uncached);
    const far = await scene.start('nap', { args: [DAY_MS] });
    await eventually(() => record('marked.work.task'));
    const near = await scene.start('nap', { args: [3_000] });
    await alarmOf(near);
    await first.stop();
    await inbox[harm]('>');

    await scene.worker(uncached);
    expect(await near.result()).toBe('woke');
    await alarmOf(far);
    await eventually(async () => !(await record('repair')));
    expect(warnings(/inbox stream .* purged or deleted/)).toHaveLength(1);
    expect(await counted('stream_losses_total')).toBe(1);
    expect(await counted('repairs_total', { problem: 'alarm' })).toBeGreaterThan(0);
  });
}

scenario(
  'a task stream that is deleted under its workers is noticed, though its queue has no workflows',
  async (scene) => {
    const { mesh, record, warnings } = await open(scene);
    await scene.client.quorum.throttle({ taskQueue: 'later', pause: true });
    await scene.worker({ taskQueue: 'later', activities: { echo } });
    await scene.worker(uncached);
    const handle = await scene.start('elsewhere');
    await eventually(() => record('marked.later.task'));
    await mesh.tasks.queue('later').destroy();
    await scene.client.quorum.unthrottle({ taskQueue: 'later' });
    expect(await handle.result()).toBe('done');
    await eventually(() => warnings(/task stream .* purged or deleted/).length === 1);
  },
);

scenario('a single lost task and a single lost alarm are found (G12)', async (scene) => {
  const { mesh, inbox, alarmOf, warnings, counted } = await open(scene);
  await scene.worker(uncached);
  const [busy, asleep] = [await scene.start('elsewhere'), await scene.start('nap', { args: [DAY_MS] })];
  await recorded(busy, 'activityScheduled');
  const tasks = mesh.tasks.queue('later');
  await tasks.purge((await eventually(async () => (await tasks.scan('*.*.*', 0, 1))[0])).key);
  await inbox.purge((await alarmOf(asleep)).key);

  await scene.worker({ taskQueue: 'later', activities: { echo } });
  expect(await busy.result()).toBe('done');
  await alarmOf(asleep);
  await eventually(() => warnings(/were repaired/).length > 0);
  expect(await counted('repairs_total', { problem: 'task' })).toBeGreaterThan(0);
  expect(await counted('stream_losses_total')).toBe(0);
});

scenario('a loss that no live node expects is found by the check of the latest runs (G12)', async (scene) => {
  const { inbox, record, alarmOf } = await open(scene);
  const first = await scene.worker(uncached);
  const { key } = await alarmOf(await scene.start('nap', { args: [DAY_MS] }));
  await first.stop();
  await inbox.purge(key);

  await scene.worker(uncached);
  await eventually(() => record('repair.latest'));
  await eventually(async () => !(await record('repair.latest')));
  expect(await inbox.read(key)).toBeDefined();
});

scenario('the streams are watched although a node of an earlier release serves the first task queue', async (scene) => {
  const { mesh, record } = await open(scene);
  await mesh.provision('older', []);
  scene.onFinished(mesh.channels.owner('older', 0).listen((_, answer) => answer({ taken: true })));
  await scene.worker(uncached);
  await eventually(() => record('marked.older.inbox'));
});
