import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { Worker } from 'jetmesh';
import { Context } from 'jetmesh/activity';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { all } from '../../support/lists';
import { latch, type TestMesh, useServer } from '../../support/mesh';
import { CLI, envOf, jetmesh, launch } from '../../support/processes';
import { serveApi } from '../http/support';

const mesh = useServer();
const { work } = wf.proxyActivities<{ work(): Promise<unknown> }>({ startToCloseTimeout: '1m' });
const workflows = {
  echo: async (value: unknown) => value,
  work: () => work(),
  waiter: () => new Promise((resolve) => wf.setHandler(wf.defineSignal('go'), () => resolve(undefined))),
};

async function consumersOf({ address, namespace }: TestMesh, taskQueue: string) {
  const nats = await connect({ servers: address });
  onTestFinished(() => nats.close());
  return (await jetstreamManager(nats)).consumers.list(`jetmesh_${namespace}_tasks-u${taskQueue}`).next();
}

test('live nodes and existing consumers follow a change of the retention and the lease', async () => {
  const m = await mesh();
  const [begun, ended] = [latch(), latch()];
  const activities = { work: () => (begun.open(), ended.opened.then(() => Context.current().info.attempt)) };
  await m.worker({ workflows, namespaceOptions: { activityLease: '1m' } });
  await m.worker({ activities });
  await (await m.worker({ activities, taskQueue: 'idle' })).stop();
  const handle = await m.client.workflow.start('work', m.ids());
  await begun.opened;

  const nats = await connect({ servers: m.address });
  onTestFinished(() => nats.close());
  const { stdout, stderr } = await jetmesh(['namespace', '--retention', '30 days', '--activity-lease', '1s'], {
    env: envOf(m),
  });
  expect(stderr).toBe('');
  expect(stdout).toMatch(/Retention +30d\nActivity lease +1s\n[^]*Format +2\n/);
  for (const taskQueue of ['work', 'idle'])
    expect(new Set((await consumersOf(m, taskQueue)).map(({ config }) => config.ack_wait))).toEqual(new Set([1e9]));
  // At the old pace, the first of these would come after 15 s.
  const acks = nats.subscribe('$JS.ACK.>');
  let extensions = 0;
  for await (const { subject, data } of acks)
    if (subject.includes('tasks') && Buffer.from(data).includes('+WPI') && ++extensions === 6) break;
  ended.open();

  expect(await handle.result()).toBe(1);
  const { run } = (await (await m.connection.openMesh(m.namespace)).runs.load(handle.workflowId)).head;
  expect(run!.expiresAtMs! - run!.closedAtMs!).toBe(30 * 86_400_000);
  const told = "The namespace's settings have changed: retention from 7d to 30d, and activityLease from 1m to 1s.";
  expect(m.logs.filter(({ message }) => message === told)).toHaveLength(2);
});

test('a node that changes the settings says so, and HTTP shows and sets them', async () => {
  const m = await mesh();
  const http = await serveApi(m.client);
  await m.worker({ workflows, namespaceOptions: { retention: '2 days' } });
  await m.worker({ workflows, namespaceOptions: { retention: '2 days' } });
  await m.worker({ workflows, namespaceOptions: { retention: '1h', activityLease: '9s' } });

  expect(m.logs.filter(({ message }) => message.startsWith("This node's options"))).toMatchObject([
    { level: 'WARN', message: expect.stringContaining('retention from 2d to 1h, and activityLease from 6s to 9s') },
  ]);
  expect(await http.get('/namespace')).toMatchObject({ format: 2, retentionMs: 3_600_000, activityLeaseMs: 9_000 });
  expect(await http.post('/namespace', { retention: '3h' })).toMatchObject({
    retentionMs: 10_800_000,
    unconfirmed: [],
  });
  for (const json of [{}, { activityLease: 5 }, { retention: 'soon' }, { shards: 2 }])
    expect((await http.ask('POST', '/namespace', { json })).status).toBe(400);
});

test('an export is JSON Lines that replay, the same by command and over HTTP', async () => {
  const m = await mesh();
  const { workflow } = m.client;
  await m.worker({ workflows, activities: { work: async () => new Uint8Array([1]) } });
  await workflow.execute('work', { ...m.ids(), workflowId: 'a\n\x1b' });
  await workflow.execute('echo', { ...m.ids(), workflowId: 'other' });
  await workflow.start('waiter', { ...m.ids(), workflowId: 'open' });
  await expect.poll(async () => (await workflow.count('HistoryLength = 1')).count).toBe(0);
  const query = `WorkflowType != 'echo' ORDER BY WorkflowId`;
  const http = await serveApi(m.client);

  const { stdout } = await jetmesh(['export', '--query', query], { env: envOf(m) });
  const replayed = await all(Worker.runReplayHistories({ workflows }, stdout.trimEnd().split('\n')));
  expect(replayed).toEqual(['a\n\x1b', 'open'].map((workflowId) => ({ workflowId, runId: expect.any(String) })));
  expect(await (await http.send('GET', `/export?query=${encodeURIComponent(query)}`)).text()).toBe(stdout);
  expect((await http.ask('GET', '/export?query=WorkflowId')).status).toBe(400);

  const printed = vi.spyOn(console, 'error');
  onTestFinished(() => printed.mockRestore());
  const following = (await http.send('GET', '/export?follow=true')).text();
  http.api.close();
  await expect(following).rejects.toThrow();
  expect(printed).not.toHaveBeenCalled();
});

test('an export that follows gives each run once it has closed, and ends between lines', async () => {
  const m = await mesh();
  const { workflow } = m.client;
  await m.worker({ workflows });
  const echo = (workflowId: string) => workflow.execute('echo', { ...m.ids(), workflowId });
  await echo('early');
  const waiter = await workflow.start('waiter', { ...m.ids(), workflowId: 'waiter' });
  const following = launch([CLI, 'export', '--follow', '--query', `WorkflowId != 'unwanted'`], { env: envOf(m) });
  await following.waitFor(/"early".*\n/);

  // The second run of this id has the first written again, as an archived run.
  await Promise.all([echo('early'), echo('unwanted'), waiter.signal('go')]);
  await following.waitFor(/(.*\n){3}/);
  await echo('last');
  await following.waitFor(/"last".*\n/);

  expect((await following.kill('SIGTERM')).code).toBe(0);
  const lines = following.logs();
  expect(lines.map(({ workflowId }) => workflowId).sort()).toEqual(['early', 'early', 'last', 'waiter']);
  expect(new Set(lines.map(({ events }) => events.at(-1).type))).toEqual(new Set(['closed']));
});
