import { activityInfo, cancelled } from 'jetmesh/activity';
import { Worker } from 'jetmesh/worker';
import { type ActivityOptions, proxyActivities, sleep } from 'jetmesh/workflow';
import { connect } from '@nats-io/transport-node';
import { expect, onTestFinished, test } from 'vitest';
import { FEATURES } from '../../src/features';
import { Repair } from '../../src/access/repair/repair';
import { latch, useServer } from '../support/mesh';
import { envOf, scratchFolder, serve } from '../support/processes';
import { eventually } from '../support/scene';

const plainMesh = useServer();

/** Also counts the tasks that are sent to a queue. */
async function mesh(taskQueue = 'work') {
  const opened = await plainMesh();
  const nats = await connect({ servers: opened.address });
  onTestFinished(() => nats.close());
  const tasks = nats.subscribe(`jetmesh.${opened.namespace}.q.tasks_${taskQueue}.>`, { callback() {} });
  await nats.flush();
  return { ...opened, tasksSent: () => nats.flush().then(() => tasks.getReceived()) };
}

async function steps(count: number, options: ActivityOptions = {}) {
  const { step } = proxyActivities({ startToCloseTimeout: '1 minute', retry: { initialInterval: 1 }, ...options });
  const results = [];
  for (let index = 0; index < count; index++) results.push(await step(index));
  return results;
}
const workflows = { steps };
const activities = { step: async (index: number) => index };

test('a free slot of the workflow’s own node runs an activity with no task message', async () => {
  const { client, worker, ids, tasksSent } = await mesh();
  await worker({ workflows, activities });
  expect(await client.workflow.execute(steps, { ...ids(), args: [3] })).toEqual([0, 1, 2]);
  expect(await tasksSent()).toBe(0);
});

test.each<[string, ActivityOptions]>([
  ['allowEagerDispatch: false', { allowEagerDispatch: false }],
  ['a single attempt', { retry: { maximumAttempts: 1 } }],
  ['a priority', { priority: { priorityKey: 5 } }],
])('with %s, the task is queued', async (_, options) => {
  const { client, worker, ids, tasksSent } = await mesh();
  await worker({ workflows, activities });
  await client.workflow.execute(steps, { ...ids(), args: [3, options] });
  expect(await tasksSent()).toBe(3);
});

test('a throttled activity is queued', async () => {
  const { client, worker, ids, tasksSent, taskQueue } = await mesh();
  await client.quorum.throttle({ taskQueue, activity: 'step', rate: 1_000 });
  await worker({ workflows, activities });
  await client.workflow.execute(steps, { ...ids(), args: [3] });
  expect(await tasksSent()).toBe(3);
});

test('a worker that runs only activities gets its share', async () => {
  const { client, worker, ids } = await mesh();
  await worker({ activities: { step: async () => 'dedicated' } });
  await worker({ workflows, activities: { step: async () => 'own' } });
  expect(await client.workflow.execute(steps, { ...ids(), args: [6] })).toContain('dedicated');
});

test('eager and queued tasks together keep to the slots', async () => {
  const { client, worker, ids } = await mesh();
  let [running, most] = [0, 0];
  const full = latch();
  const step = async () => {
    most = Math.max(most, ++running);
    if (running === 4) full.open();
    await full.opened;
    await new Promise(setImmediate);
    running--;
  };
  await worker({ workflows, activities: { step }, maxConcurrentActivityTaskExecutions: 4 });
  await Promise.all(Array.from({ length: 40 }, () => client.workflow.execute(steps, { ...ids(), args: [3] })));
  expect(most).toBe(4);
});

test('after a failed first attempt, the task joins the queue', async () => {
  const { client, worker, ids, tasksSent } = await mesh();
  const step = async () => (activityInfo().attempt < 3 ? Promise.reject(new Error('not yet')) : activityInfo().attempt);
  await worker({ workflows, activities: { step } });
  expect(await client.workflow.execute(steps, { ...ids(), args: [1] })).toEqual([3]);
  expect(await tasksSent()).toBe(1);
});

test('an eager attempt that dies with its node counts, and the recorded one before it does not run again', async () => {
  const { client, worker, ids, tasksSent, ...where } = await mesh();
  const cwd = scratchFolder({
    'workflows.js': `import { proxyActivities } from 'jetmesh/workflow';
      const { step } = proxyActivities({ startToCloseTimeout: '1 minute' });
      export const steps = async () => [await step(0), await step(1)];`,
    'activities.mjs': `export const step = (index) => index ? new Promise(() => console.log('inside')) : 'doomed';`,
  });
  const node = await serve(['node', '--workflows', 'workflows.js', '--activities', 'activities.mjs'], {
    cwd,
    env: envOf(where),
  });
  const handle = await client.workflow.start(steps, { ...ids(), args: [2] });
  await node.waitFor(/inside/);
  await node.kill();
  expect(await tasksSent()).toBe(0);

  await worker({ workflows, activities: { step: async () => activityInfo().attempt } });
  expect(await handle.result()).toEqual(['doomed', 2]);
});

test('a node that drains finishes its eager attempt, and the heir does not run it too', async () => {
  const { client, worker, ids } = await mesh();
  const [inside, gate] = [latch(), latch()];
  const step = async () => (inside.open(), await gate.opened, 'first');
  const first = await worker({ workflows, activities: { step }, shutdownGraceTime: '1 minute' });
  const handle = await client.workflow.start(steps, { ...ids(), args: [1] });
  await inside.opened;
  let heirRuns = 0;
  await worker({ workflows, activities: { step: async () => ++heirRuns } });
  const stopped = first.stop();
  await handle.query('__stack_trace');
  gate.open();
  await stopped;
  expect([await handle.result(), heirRuns]).toEqual([['first'], 0]);
});

test('a worker beside the node lends it its slots, unless the queue has a worker that runs only activities', async () => {
  const { client, connection, worker, ids, tasksSent } = await mesh('other');
  const shared = { connection, address: undefined };
  const beside = await worker({ ...shared, workflows });
  const lend = () => worker({ ...shared, taskQueue: 'other', activities, beside });
  const run = () => client.workflow.execute(steps, { ...ids(), args: [3, { taskQueue: 'other' }] });
  await expect(worker({ taskQueue: 'other', activities, beside })).rejects.toThrow('the same connection');

  const first = await lend();
  expect([await run(), await tasksSent()]).toEqual([[0, 1, 2], 0]);
  await first.stop();
  await worker({ taskQueue: 'other', activities });
  await lend();
  expect([await run(), await tasksSent()]).toEqual([[0, 1, 2], 3]);
});

test('a lent slot that is given up returns its task to the queue', async () => {
  const { client, connection, namespace, worker, ids } = await mesh();
  const beside = await worker({ connection, address: undefined, workflows });
  const [began, released] = [latch(), latch()];
  onTestFinished(() => released.open());
  const step = () => (began.open(), released.opened);
  const options = { connection, namespace, beside, shutdownForceTime: 1 };
  const lender = await Worker.create({ ...options, taskQueue: 'other', activities: { step } });
  const running = lender.run();
  await lender.ready();
  const result = client.workflow.execute(steps, { ...ids(), args: [1, { taskQueue: 'other' }] });
  await began.opened;
  lender.shutdown();
  await expect(running).rejects.toThrow('Timed out');
  await worker({ taskQueue: 'other', activities: { step: async () => activityInfo().attempt } });
  expect(await result).toEqual([2]);
});

test('an eager activity that a reset schedules again has all its attempts', async () => {
  const { client, worker, ids } = await mesh();
  const main = async () => (await Promise.all([steps(1), sleep(1)]))[0];
  const first = await worker({ workflows: { main }, activities: { step: cancelled } });
  const handle = await client.workflow.start(main, ids());
  await eventually(async () => (await handle.fetchHistory()).events.some(({ type }) => type === 'timerFired'));
  await handle.terminate();
  await first.stop();

  await handle.reset({ eventId: 'last' });
  await worker({ workflows: { main }, activities: { step: async () => activityInfo().attempt } });
  expect(await client.workflow.result(handle.workflowId)).toEqual([1]);
});

test('a repair leaves an eager attempt alone', async () => {
  const { client, worker, ids, connection, namespace } = await mesh();
  const [began, gate] = [latch(), latch()];
  await worker({ workflows, activities: { step: (index: number) => index && (began.open(), gate.opened) } });
  const handle = await client.workflow.start(steps, { ...ids(), args: [2] });
  await began.opened;
  const { findings } = await new Repair(await connection.openMesh(namespace), FEATURES, {}).run().finally(gate.open);
  expect(findings).toEqual([]);
  await handle.result();
});
