import { setTimeout as realWait } from 'node:timers/promises';
import { activityInfo } from 'jetmesh/activity';
import { Client } from 'jetmesh/client';
import { findCause, TimeoutFailure } from 'jetmesh/common';
import { mockActivities } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { latch, rejection } from '../../support/mesh';
import { busyMonth, nap } from './fixtures/workflows';
import { DAY, HOUR, MINUTE, skipping } from './support';

const workflowsPath = new URL('./fixtures/workflows.ts', import.meta.url).pathname;
const whole = (ms: number, unit: number) => Math.floor(ms / unit);

async function hourly(hours: number) {
  let count = 0;
  wf.setHandler(wf.defineQuery('count'), () => count);
  for (; count < hours; count++) await wf.sleep('1 hour');
  return count;
}

test('a workflow that sleeps 30 days finishes, and its Date has moved by 30 days', async () => {
  const { env, client, worker, ids } = await skipping();
  await worker({ workflowsPath });
  const { slept, seenBySideEffect } = await client.workflow.execute(nap, { ...ids(), args: [30] });
  expect([slept, seenBySideEffect].map((ms) => whole(ms, HOUR))).toEqual([720, 720]);
  expect(Math.round(((await env.currentTimeMs()) - Date.now()) / HOUR)).toBe(720);
});

test('30 days pass on two workers while activities and children run, and no activity is jumped over', async () => {
  const { client, worker, ids, logs } = await skipping();
  let calls = 0;
  const work = () => realWait(5, ++calls);
  for (const _ of [1, 2]) await worker({ workflowsPath, activities: { work } });
  const { month, children } = await client.workflow.execute(busyMonth, ids());
  expect(whole(month.slept, HOUR)).toBe(720);
  expect(children).toEqual([1, 2, 3].map(() => [7, 14, 21, 28]));
  expect(calls).toBe(24);
  expect(logs).toEqual([]);
});

test('a loop of 500 sleeps skips each', async () => {
  const { env, client, worker, ids } = await skipping();
  await worker({ workflows: { hourly } });
  const start = await env.currentTimeMs();
  expect(await client.workflow.execute(hourly, { ...ids(), args: [500] })).toBe(500);
  expect(whole((await env.currentTimeMs()) - start, HOUR)).toBe(500);
});

test('time stands until the environment is asked: not for signals, updates, queries or another client', async () => {
  const { env, client, worker, ids } = await skipping();
  async function patient() {
    let done = false;
    wf.setHandler(wf.defineSignal('done'), () => void (done = true));
    wf.setHandler(wf.defineUpdate('wait'), () => wf.sleep(50));
    return wf.condition(() => done, '1 hour');
  }
  await worker({ workflows: { patient } });
  const handle = await client.workflow.start(patient, ids());
  const seenByOther = new Client({ connection: env.connection }).workflow.result(handle.workflowId);
  await handle.executeUpdate('wait');
  await handle.signal('done');
  expect(await seenByOther).toBe(true);
  expect(await handle.result()).toBe(true);
  expect(Math.abs((await env.currentTimeMs()) - Date.now())).toBeLessThan(MINUTE);
});

test('env.sleep runs what is due on the way, and no more', async () => {
  const { env, client, worker, ids } = await skipping();
  await worker({ workflows: { hourly } });
  const handle = await client.workflow.start(hourly, { ...ids(), args: [100] });
  const counts = [];
  for (const duration of ['1 hour', '30 minutes', '3 hours']) {
    await env.sleep(duration);
    counts.push(await handle.query('count'));
  }
  expect(counts).toEqual([1, 1, 4]);
});

test.each([
  ['dispatched', wf.proxyActivities],
  ['local', wf.proxyLocalActivities],
])('env.sleep in a %s activity fakes slow work, which can lose a race or time out', async (_, proxy) => {
  const { env, client, worker, ids } = await skipping();
  async function race(duration: string, options: object) {
    const { slow } = proxy({ ...options, retry: { maximumAttempts: 1 } });
    const work = slow(duration).catch((error) => findCause(error, TimeoutFailure)?.timeoutType);
    return Promise.race([work, wf.sleep('1 day').then(() => 'timer')]);
  }
  const slow = (duration: string) => env.sleep(duration).then(() => 'activity');
  await worker({ workflows: { race }, activities: { slow } });
  const run = (...args: [string, object]) => client.workflow.execute(race, { ...ids(), args });
  expect(await run('23 hours', { startToCloseTimeout: '1 week' })).toBe('activity');
  expect(await run('25 hours', { startToCloseTimeout: '1 week' })).toBe('timer');
  expect(await run('2 hours', { startToCloseTimeout: '1 hour' })).toBe('START_TO_CLOSE');
  expect(await run('2 hours', { scheduleToCloseTimeout: '1 hour' })).toBe('SCHEDULE_TO_CLOSE');
});

test('a sleeping activity does not skip over one that works, and a working one does not hold up a short sleep', async () => {
  const { env, client, worker, ids } = await skipping();
  const [began, mayEnd] = [latch(), latch()];
  const order: string[] = [];
  const activities = {
    asleep: () => env.sleep('1 hour').then(() => order.push('asleep')),
    awake: () => (began.open(), mayEnd.opened.then(() => order.push('awake'))),
  };
  const { asleep, awake } = wf.proxyActivities({ startToCloseTimeout: '1 day' });
  await worker({ workflows: { both: () => Promise.all([asleep(), awake()]) }, activities });
  const result = client.workflow.execute('both', ids());
  await began.opened;
  await env.sleep(30);
  mayEnd.open();
  await result;
  expect(order).toEqual(['awake', 'asleep']);
});

test.each([undefined, 1, 5])(
  'retries wait out their backoff on the same clock, at priority %s',
  async (priorityKey) => {
    const { env, client, worker, ids } = await skipping();
    const times: number[] = [];
    async function flaky() {
      times.push(await env.currentTimeMs());
      if (activityInfo().attempt < 4) throw new Error('not yet');
    }
    const options = { startToCloseTimeout: '1m', priority: { priorityKey }, retry: { initialInterval: '1 hour' } };
    const retrying = () => Promise.race([wf.proxyActivities(options).flaky(), wf.sleep('8 hours')]);
    await worker({ workflows: { retrying }, activities: { flaky } });
    await client.workflow.execute('retrying', ids());
    expect(times.map((time) => whole(time - times[0], HOUR))).toEqual([0, 1, 3, 7]);
  },
);

test('a fan-out through few slots and slow codecs is not jumped over', async () => {
  const slowly = <T>(payloads: T[]) => realWait(payloads.length, payloads);
  const dataConverter = { payloadCodecs: [{ encode: slowly, decode: slowly }] };
  const { client, worker, ids } = await skipping({ client: { dataConverter } });
  async function fanOut() {
    const { echo } = wf.proxyActivities({ scheduleToCloseTimeout: '1 hour' });
    // After a timer, nothing but the codec itself is in flight.
    await wf.sleep('1 minute');
    return (await Promise.all(Array.from({ length: 150 }, (_, index) => echo(index)))).length;
  }
  const activities = { echo: async (value) => value };
  await worker({ workflows: { fanOut }, activities, dataConverter, maxConcurrentActivityTaskExecutions: 7 });
  expect(await client.workflow.execute(fanOut, { ...ids(), workflowRunTimeout: '2 hours' })).toBe(150);
});

test('a worker that is still being created and started is not jumped over', async () => {
  const { env, client, ids } = await skipping();
  const result = client.workflow.execute(nap, { ...ids(), args: [1], workflowExecutionTimeout: '2 days' });
  const worker = await Worker.create({ connection: env.nativeConnection, taskQueue: 'work', workflowsPath });
  expect(whole((await worker.runUntil(result)).slept, HOUR)).toBe(24);
});

test('timeouts fall due on queues that nobody serves, for runs, children and activities', async () => {
  const { client, worker, ids } = await skipping();
  async function waiting() {
    const start = wf.now();
    const hoursUntil = (work: Promise<unknown>) => work.catch(() => whole(wf.now() - start, HOUR));
    return Promise.all([
      hoursUntil(wf.executeChild('absent', { taskQueue: 'nobody', workflowRunTimeout: '2 hours' })),
      hoursUntil(wf.proxyActivities({ taskQueue: 'nobody', scheduleToCloseTimeout: '3 hours' }).absent()),
    ]);
  }
  const error = await rejection(client.workflow.execute('absent', { ...ids(), workflowRunTimeout: '1 day' }));
  expect(error.cause).toBeInstanceOf(TimeoutFailure);
  await worker({ workflows: { waiting } });
  expect(await client.workflow.execute(waiting, ids())).toEqual([2, 3]);
});

test('closed runs outlive a skipped year, and a result with no deadline skips nothing', async () => {
  const { env, client, worker, ids } = await skipping();
  const forever = () => new Promise((resolve) => wf.setHandler(wf.defineSignal('end'), () => resolve('ended')));
  await worker({ workflows: { hourly, forever } });
  const first = await client.workflow.start(hourly, { ...ids(), args: [1] });
  await env.sleep('365 days');
  const second = await client.workflow.start('forever', ids());
  const result = second.result();
  await realWait(30);
  await second.signal('end');
  expect([await result, await first.result()]).toEqual(['ended', 1]);
  expect(Math.round(((await env.currentTimeMs()) - Date.now()) / DAY)).toBe(365);
});

test('env.sleep counts from when a starting worker has caught up, so a timer of the same length fires', async () => {
  const { env, client, ids } = await skipping();
  const handle = await client.workflow.start(hourly, { ...ids(), args: [100] });
  const worker = await Worker.create({ connection: env.nativeConnection, taskQueue: 'work', workflows: { hourly } });
  expect(await worker.runUntil(() => env.sleep('1 hour').then(() => handle.query('count')))).toBe(1);
});

test('a schedule fires for each hour that is skipped', async () => {
  const { env, client, worker } = await skipping();
  const mocks = mockActivities({ tick: undefined });
  await worker({
    workflows: { run: wf.proxyActivities({ startToCloseTimeout: '1m' }).tick },
    activities: mocks.activities,
  });
  const offset = ((await env.currentTimeMs()) + 30 * MINUTE) % HOUR;
  await client.schedule.create({
    scheduleId: 'hourly',
    spec: { intervals: [{ every: '1 hour', offset: offset - (offset % MINUTE) }] },
    action: { type: 'startWorkflow', workflowType: 'run', taskQueue: 'work' },
  });
  await env.sleep('1 day');
  expect(mocks.dispatched('tick')).toHaveLength(24);
});

test('a paused run is told of once, however many of its tries are skipped through', async () => {
  const { client, worker, ids, logs } = await skipping();
  let tries = 0;
  await worker({ workflows: { buggy: () => Promise.reject(new TypeError(`bug ${++tries}`)) } });
  const error = await rejection(client.workflow.execute('buggy', { ...ids(), workflowRunTimeout: '1 hour' }));
  expect(error.cause).toBeInstanceOf(TimeoutFailure);
  expect(tries).toBeGreaterThan(10);
  expect(logs.map(({ message }) => message)).toEqual([expect.stringMatching(/paused.*bug 1$/)]);
});

test("a call's deadline is in real time, and a wait that it ends skips no more", async () => {
  const { env, client, worker, ids } = await skipping();
  await worker({ workflows: { hourly } });
  const within = (ms: number, hours: number, options = ids()) =>
    client.connection.withDeadline(Date.now() + ms, () =>
      client.workflow.execute(hourly, { ...options, args: [hours] }),
    );
  expect([await within(MINUTE, 2), await within(MINUTE, 2)]).toEqual([2, 2]);
  await expect(within(50, 1e9)).rejects.toThrow('deadline passed');
  const stoppedAt = await env.currentTimeMs();
  await realWait(30);
  expect((await env.currentTimeMs()) - stoppedAt).toBeLessThan(MINUTE);
});
