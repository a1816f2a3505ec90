import { connect } from '@nats-io/transport-node';
import { activityInfo, cancelled } from 'jetmesh/activity';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startCluster, startNats } from '../support/cluster';
import { latch, openMesh, UNHURRIED } from '../support/mesh';

const DAY_MS = 86_400_000;
const activities = { echo: async (value) => value };

async function relay() {
  const value = await new Promise((resolve) => wf.setHandler(wf.defineSignal<[string]>('go'), resolve));
  await wf.sleep(10);
  return wf.proxyActivities({ startToCloseTimeout: '1m' }).echo(value);
}

async function serve() {
  const server = await startNats();
  onTestFinished(server.stop);
  return server;
}

test('result() keeps waiting while the only server is down, and calls made meanwhile go through', async () => {
  const server = await serve();
  const { client, worker, ids } = await openMesh(server.address);
  await worker({ workflows: { relay }, activities });
  const handle = await client.workflow.start(relay, ids());
  const early = handle.result();
  await server.kill();
  const meanwhile = Promise.all([handle.result(), handle.signal('go', 'back'), client.workflow.start(relay, ids())]);
  await server.restart();
  const [late, , other] = await meanwhile;
  await other.signal('go', 'new');
  expect([await early, late, await other.result()]).toEqual(['back', 'back', 'new']);
});

test(
  'on a cluster every stream has three replicas, and work goes on without a leader',
  { timeout: 120_000 },
  async () => {
    const cluster = await startCluster();
    onTestFinished(cluster.stop);
    const { client, worker, ids, namespace } = await openMesh(cluster.addresses);
    await worker({ workflows: { relay }, activities });
    const handles = await Promise.all(Array.from({ length: 8 }, () => client.workflow.start(relay, ids())));
    const results = Promise.all(handles.map((handle) => handle.result()));
    const streams = await cluster.ask<any[]>('STREAM.LIST', {}, (reply) => reply.streams);
    expect(new Set(streams.map(({ config }) => config.num_replicas))).toEqual(new Set([3]));

    await (await cluster.leaderOf(`jetmesh_${namespace}_inbox-uwork`)).kill();
    await Promise.all(handles.map((handle, index) => handle.signal('go', `${index}`)));
    expect(await results).toEqual(handles.map((_, index) => `${index}`));
  },
);

test('sleeps of 90 days and of 300 years neither overflow nor fire early, even across a restart (G6)', async () => {
  const server = await serve();
  const { client, worker, ids, namespace } = await openMesh(server.address);
  async function nap(durationMs: number) {
    wf.setHandler(wf.defineSignal('poke'), () => {});
    await wf.sleep(durationMs);
  }
  await worker({ workflows: { nap } });
  const durations = [90 * DAY_MS, 300 * 365 * DAY_MS];
  const fromMs = Date.now();
  const handles = await Promise.all(durations.map((ms) => client.workflow.start(nap, { ...ids(), args: [ms] })));

  const stream = `jetmesh_${namespace}_inbox-uwork`;
  async function alarms() {
    const nats = await connect({ servers: server.address });
    const reply = await nats.request(
      `$JS.API.STREAM.INFO.${stream}`,
      '{"subjects_filter":"*.*.*.*.alarm.>"}',
      UNHURRIED,
    );
    await nats.close();
    const { subjects = {}, last_seq: lastSequence } = reply.json<any>().state;
    const days = Object.keys(subjects).map((key) => Math.round((Number(key.split('.').at(-1)) - fromMs) / DAY_MS));
    return { days: days.sort((a, b) => a - b), lastSequence };
  }
  // The server's calendar ends in 2262, so the longer sleep is woken on the way.
  await vi.waitFor(async () => expect((await alarms()).days).toEqual([90, 50 * 365]), 30_000);
  await server.restart();
  await Promise.all(handles.map((handle) => handle.signal('poke')));
  const before = await alarms();
  // Any timer that has overflowed into the past fires before this one.
  await client.workflow.execute(nap, { ...ids(), args: [600] });
  const after = await alarms();
  expect(after.days.filter((days) => days > 0)).toEqual([90, 50 * 365]);
  expect(after.lastSequence - before.lastSequence, 'an alarm fires and is set again').toBeLessThan(8);

  for (const [index, handle] of handles.entries()) {
    const { status, pendingTimers } = await handle.describe();
    const days = pendingTimers.map(({ fireTime }) => Math.round((fireTime.getTime() - fromMs) / DAY_MS));
    expect([status.name, days]).toEqual(['RUNNING', [durations[index] / DAY_MS]]);
  }
});

test.each([
  ['an activity', wf.proxyActivities],
  ['a local activity', wf.proxyLocalActivities],
])('%s that a shutdown cuts short goes on elsewhere without its retry delay', async (_, proxy) => {
  const { client, worker, ids } = await openMesh((await serve()).address);
  const begun = latch();
  const hang = async () => (activityInfo().attempt > 1 ? 'taken over' : (begun.open(), cancelled()));
  const patient = () => proxy({ startToCloseTimeout: '1h', retry: { initialInterval: '1h' } }).hang();
  const leaving = await worker({ workflows: { patient }, activities: { hang } });
  const handle = await client.workflow.start(patient, ids());
  await begun.opened;
  await worker({ workflows: { patient }, activities: { hang } });
  await leaving.stop();
  expect(await handle.result()).toBe('taken over');
});
