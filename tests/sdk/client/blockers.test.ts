import { proxyActivities, sleep } from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { encode } from '../../../src/storage/records';
import { latch, type TestMesh, useServer } from '../../support/mesh';
import { envOf, jetmesh } from '../../support/processes';

const mesh = useServer();
const { step } = proxyActivities({ startToCloseTimeout: '1h' });
const workflows = { order: () => step(), two: () => Promise.all([step(), step()]), nap: () => sleep('1h') };

const causes = (handle: { describe(): Promise<{ blockedBy?: { cause: string }[] }> }) =>
  expect.poll(async () => (await handle.describe()).blockedBy?.map(({ cause }) => cause), { timeout: 20_000 });

/** Only the client's clock moves, so no alarm fires. */
function moveClock({ connection }: TestMesh, byMs: number) {
  const spy = vi.spyOn(connection.backend.clock, 'now').mockImplementation(() => Date.now() + byMs);
  onTestFinished(() => spy.mockRestore());
}

test('describe says that no node serves the run, then that none has its activity, and then nothing', async () => {
  const m = await mesh();
  const handle = await m.client.workflow.start('order', m.ids());
  const { stdout } = await jetmesh(['describe', handle.workflowId], { env: envOf(m) });
  expect(stdout).toMatch(/Blocked\n +no-node +No node runs the workflows of task queue "work"/);

  await m.worker({ workflows });
  await expect
    .poll(async () => (await handle.describe()).blockedBy?.[0].message, { timeout: 20_000 })
    .toMatch(/No node runs the activity "step" on task queue "work"/);

  const [begun, finish] = [latch(), latch()];
  onTestFinished(() => finish.open());
  await m.worker({ activities: { step: () => (begun.open(), finish.opened) } });
  await begun.opened;
  expect(await handle.describe()).not.toHaveProperty('blockedBy');
});

test('describe names a pause, and a long wait for a slot', async () => {
  const m = await mesh();
  const finish = latch();
  onTestFinished(() => finish.open());
  await m.worker({ workflows, activities: { step: () => finish.opened }, maxConcurrentActivityTaskExecutions: 1 });
  await m.client.quorum.throttle({ activity: 'step', pause: true });
  const handle = await m.client.workflow.start('two', m.ids());
  await causes(handle).toEqual(['throttle']);
  await m.client.quorum.unthrottle({ activity: 'step' });
  await causes(handle).toBeUndefined();
  moveClock(m, 31_000);
  await causes(handle).toEqual(['backlog']);
});

test('describe names a late timer, and the stopped scheduler that explains it', async () => {
  const m = await mesh();
  const worker = await m.worker({ workflows });
  const handle = await m.client.workflow.start('nap', m.ids());
  await expect.poll(async () => (await handle.describe()).pendingTimers).toHaveLength(1);
  await worker.stop();
  // This stands for an owner that never hears of the alarm. A real one would share the clock, and fire the timer.
  const { channels, partitions, store } = m.client.core.openedMesh!;
  const owner = channels.owner(m.taskQueue, partitions.of(m.taskQueue, handle.workflowId));
  const stopAnswering = owner.listen((_, answer) => answer({ taken: true }));
  await causes(handle).toBeUndefined();

  moveClock(m, 3_700_000);
  await causes(handle).toEqual(['overdue']);
  expect((await m.client.doctor()).findings).toContainEqual(
    expect.objectContaining({ check: 'runs', severity: 'fault', message: expect.stringContaining(handle.workflowId) }),
  );
  await store.bucket('mesh').write('scheduler.work', encode({ taskQueue: 'work', stoppedSinceMs: Date.now() }));
  await causes(handle).toEqual(['scheduler']);

  stopAnswering();
  owner.listen(() => {});
  await causes(handle).toEqual(['silent-node']);
});
