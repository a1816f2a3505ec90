import { Client, Connection } from 'jetmesh';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { readConfirmed } from '../../src/storage/confirmed-read';
import { Control, CONTROL_KEY } from '../../src/storage/control';
import { FormatGuard } from '../../src/storage/format-guard';
import { mayHaveRival } from '../../src/storage/nats/leader';
import type { NatsStore } from '../../src/storage/nats/store';
import { encode } from '../../src/storage/records';
import { retryStoreFor, withRetries } from '../../src/storage/retries';
import { scanAll } from '../../src/storage/scan';
import { agreeOnSettings, MESH_BUCKET, RESTORING, SETTINGS_KEY, updateSettings } from '../../src/storage/settings';
import { type Bucket, type Entry, StoreError } from '../../src/storage/store';
import { systemClock } from '../../src/storage/system';
import { startCluster } from '../support/cluster';
import { keepTrying } from '../support/keep-trying';
import { UNHURRIED, useServer } from '../support/mesh';
import { natsBackend, serve, spyOnWarnings } from './helpers';

const mesh = useServer();

async function clientOf(address: string) {
  const connection = await Connection.connect({ address });
  onTestFinished(() => connection.close());
  return new Client({ connection });
}

test('a client of a leader that is cut off waits, and finds what began meanwhile', { timeout: 120_000 }, async () => {
  const cluster = await startCluster({ advertise: false, proxied: true });
  onTestFinished(() => cluster.stop());
  const [parted, other] = [await clientOf(cluster.addresses[0]), await clientOf(cluster.addresses[1])];
  await other.connection.openMesh('default', { shards: 1, partitions: 1 });
  const start = (workflowId: string) => other.workflow.start('waits', { taskQueue: 'work', workflowId });
  await (await start('reused')).terminate();
  await expect(parted.entities.get('new')).rejects.toMatchObject({ name: 'WorkflowNotFoundError' });

  const store = (await parted.connection.backend.open('default')) as NatsStore;
  const { streams } = await cluster.ask('STREAM.NAMES', undefined, (reply) => reply.streams && reply);
  const leadFromFirst = (stream: string) =>
    keepTrying(async () => {
      if ((await cluster.leaderOf(stream)).name === 'n0') return;
      await cluster.ask(`STREAM.LEADER.STEPDOWN.${stream}`, { placement: { preferred: 'n0' } }, (reply) => reply);
      expect((await cluster.leaderOf(stream)).name).toBe('n0');
    }, 40_000);
  await Promise.all(streams.map(leadFromFirst));

  cluster.routes!.isolate(0, 'cut');
  const [{ firstExecutionRunId: runId }] = await Promise.all([start('new'), start('reused')]);
  const answers = Promise.allSettled([
    parted.workflow.getHandle('new', runId).describe(),
    parted.entities.increment('new', 'count'),
    parted.workflow.getHandle('reused').signal('go'),
    parted.entities.get('never'),
  ]);
  // The calls share this connection and need fewer round trips, so they have had the old leader's answers by the end.
  await (async () => {
    for (let trips = 0; trips < 30; trips++) await store.bucket('state_0').read('head.new');
  })().catch((error: unknown) => expect(error).toMatchObject({ code: 'unavailable' }));
  const states = await Promise.all(
    [other, await clientOf(cluster.addresses[2])].map(async ({ connection }) =>
      (await connection.backend.open('default')).bucket('state_0'),
    ),
  );
  cluster.routes!.mend();

  // Until the old leader hears of the new one, both answer, and either may be first.
  let isOver = false;
  void answers.then(() => (isOver = true));
  const storeRetry = retryStoreFor(systemClock, 60_000);
  async function keepReading(state: Bucket) {
    const read = () => withRetries(storeRetry, () => state.read('head.new'));
    for (let count = 0; !isOver && count < 20_000; count++)
      expect(await readConfirmed(state, storeRetry, read)).toBeDefined();
  }
  await Promise.all([...states, ...states].map(keepReading));

  expect(await answers).toMatchObject([
    { value: { runId } },
    { value: 1 },
    { status: 'fulfilled' },
    { reason: { name: 'WorkflowNotFoundError' } },
  ]);
});

test.each([
  ['both followers answer', 5, [{ active: 0.4e9 }, { active: 0.9e9 }], false],
  ['one has never answered', 5, [{ active: 0.4e9 }, { current: false }], true],
  ['one last answered before the election', 5, [{ active: 0.4e9 }, { active: 9e9, current: true }], true],
  ['one has fallen silent since the election', 15, [{ active: 0.4e9 }, { active: 9e9 }], false],
  ['the silent one has had time to step down', 20, [{ active: 0.4e9 }, { current: false }], false],
])('whether a leader may have a rival when %s', (_, ledSeconds, replicas, expected) => {
  const cluster = { leader: 'n1', leader_since: new Date(0).toISOString(), replicas };
  expect(mayHaveRival({ cluster, ts: new Date(ledSeconds * 1_000).toISOString() })).toBe(expected);
});

/**
 * Remembers a bucket as it is now. After `cutOff()` its reads give that past, and its leader cannot be confirmed the
 * first time. The second time, another leader has taken over.
 */
async function remember(bucket: Bucket) {
  const past = new Map<string, Entry>();
  for await (const entry of scanAll(bucket, '>')) past.set(entry.key, entry);
  return function cutOff() {
    const read = vi.spyOn(bucket, 'read').mockImplementation(async (key) => past.get(key));
    vi.spyOn(bucket as Required<Bucket>, 'confirmLeader')
      .mockReset()
      .mockRejectedValueOnce(new StoreError('unavailable', 'The leader has lost its quorum.'))
      .mockImplementation(async () => (read.mockRestore(), true));
  };
}

const workflows = {
  async busy() {
    wf.setHandler(wf.defineUpdate('ping'), () => 'pong');
    void wf.escalate({ role: 'ops' });
    await wf.waitFor('token');
    await wf.proxyActivities({ startToCloseTimeout: '1m', taskQueue: 'idle', activityId: 'late' }).work();
  },
};

test('a stale read hides no hook, escalation, update, activity or schedule', UNHURRIED, async () => {
  const { client, connection, namespace, taskQueue, worker } = await mesh();
  const { store } = await connection.openMesh(namespace, { shards: 1 });
  await worker({ workflows });
  const [state, hooks] = [store.bucket('state_0'), store.bucket('hooks')];
  const [beforeRuns, beforeHooks] = [await remember(state), await remember(hooks)];
  const handle = await client.workflow.start('busy', { taskQueue, workflowId: 'busy' });
  const { id } = await vi.waitUntil(async () => (await client.escalations.list())[0], UNHURRIED);
  await vi.waitFor(() => client.hooks.get('token'), UNHURRIED);
  const beforeMessages = await remember(state);

  beforeHooks();
  beforeRuns();
  expect(await client.hooks.get('token')).toMatchObject({ workflowId: 'busy' });
  beforeHooks();
  beforeRuns();
  expect(await client.escalations.get(id)).toMatchObject({ status: 'pending' });
  beforeHooks();
  expect(await client.hooks.resume('token', 1)).toMatchObject({ workflowId: 'busy' });

  await handle.executeUpdate('ping', { updateId: 'first' });
  beforeMessages();
  expect(await handle.getUpdateHandle('first').result()).toBe('pong');
  await vi.waitUntil(async () => (await handle.describe()).pendingActivities.length > 0, UNHURRIED);
  beforeMessages();
  await client.activity.complete({ workflowId: 'busy', activityId: 'late' }, 'done');
  await handle.result();

  const action = { type: 'startWorkflow', workflowType: 'busy', taskQueue } as const;
  const schedule = await client.schedule.create({ scheduleId: 'never', spec: {}, action });
  beforeRuns();
  expect(await schedule.describe()).toMatchObject({ scheduleId: 'never' });
});

test('a call confirms the leader once, though first the run is missing and then what it asks for', async () => {
  const { client, connection, namespace, taskQueue } = await mesh();
  const state = (await connection.openMesh(namespace, { shards: 1 })).store.bucket('state_0');
  await client.workflow.start('busy', { taskQueue, workflowId: 'earlier' });
  const beforeRun = await remember(state);
  const handle = await client.workflow.start('busy', { taskQueue, workflowId: 'busy' });

  for (const [ask, message] of [
    [() => handle.getUpdateHandle('none').result(), 'update none not found'],
    [() => client.activity.complete({ workflowId: 'busy', activityId: 'none' }, 1), 'no such activity'],
  ] as const) {
    beforeRun();
    await expect(ask()).rejects.toThrow(message);
    expect(vi.mocked(state.confirmLeader!).mock.settledResults).toMatchObject([{ type: 'rejected' }, { value: true }]);
  }
});

async function openStore() {
  const { address, namespace } = await mesh();
  const store = await natsBackend({ address }).open(namespace);
  await agreeOnSettings(store, {}, Date.now());
  return { store, bucket: store.bucket(MESH_BUCKET) };
}

test('the format goes down after a restore, and not after a stale read', async () => {
  const { store, bucket } = await openStore();
  const setFormat = (format: number) => updateSettings(store, (stored) => ({ ...stored, format }));
  await setFormat(1);
  const beforeUpgrade = await remember(bucket);
  const guard = new FormatGuard(store, systemClock, await setFormat(2));
  const checked = () => guard.check().then(() => guard.current);

  beforeUpgrade();
  expect([await checked(), await checked()]).toEqual([2, 2]);
  await setFormat(1);
  expect(await checked()).toBe(1);
});

test('throttles go back after a restore, and not after a stale read', async () => {
  const { store, bucket } = await openStore();
  const onUnconfirmed = vi.fn();
  const control = new Control(store, onUnconfirmed);
  const setRate = (rate: number) =>
    control.update(
      (error) => Promise.reject(error),
      (orders) => ({ ...orders, throttles: [{ rate }] }),
    );
  const rate = async () => (await control.refresh()).throttles[0]?.rate;
  const settings = (await bucket.read(SETTINGS_KEY))!.value;
  await setRate(1);
  const beforeChange = await remember(bucket);
  await setRate(2);
  expect(await rate()).toBe(2);

  // A restored bucket counts its revisions from the start.
  for (const restored of [3, 4]) {
    await bucket.destroy();
    await bucket.write(SETTINGS_KEY, encode({ [RESTORING]: true }));
    expect(await rate()).toBe(restored - 1);
    await setRate(restored);
    await bucket.write(SETTINGS_KEY, settings);
    expect(await rate()).toBe(restored);
  }
  await bucket.purge(CONTROL_KEY);
  expect(await rate()).toBeUndefined();

  for (const later of [5, 6, 7]) await setRate(later);
  expect(await rate()).toBe(7);
  expect(onUnconfirmed).not.toHaveBeenCalled();
  beforeChange();
  expect([await rate(), await rate()]).toEqual([7, 7]);
  expect(onUnconfirmed.mock.calls).toMatchObject([[{ message: 'The leader has lost its quorum.' }]]);
});

test("a login that may not ask for a stream's info is warned once that its reads are not confirmed", async () => {
  const user = '{ user: u, password: p, permissions: { publish: { deny: "$JS.API.STREAM.INFO.>" } } }';
  const { address } = await serve({ config: `authorization { users: [${user}] }` });
  const store = (await natsBackend({ address, user: 'u', pass: 'p' }).open('ns')) as NatsStore;
  vi.spyOn(store.link, 'isClustered', 'get').mockReturnValue(true);
  const warn = spyOnWarnings();

  for (let times = 0; times < 2; times++) expect(await store.bucket('b').confirmLeader!()).toBe(false);
  expect(warn.mock.calls).toEqual([
    [expect.stringContaining('$JS.API.STREAM.INFO.KV_jetmesh_ns_b'), { code: 'JETMESH_UNCONFIRMED_READ' }],
  ]);
});
