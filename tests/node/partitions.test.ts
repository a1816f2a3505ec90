import { Client } from 'jetmesh';
import * as wf from 'jetmesh/workflow';
import { describe, expect, test } from 'vitest';
import { hash } from '../../src/base/hash';
import { partitionsFor } from '../../src/node/ownership/placement';
import { encode } from '../../src/storage/records';
import { DEFAULT_SETTINGS, encodeSettings } from '../../src/storage/settings';
import { assetsOf } from '../support/assets';
import { startNats } from '../support/cluster';
import { range } from '../support/lists';
import { openMesh, type TestMesh, useServer } from '../support/mesh';
import { eventually } from '../support/scene';

const mesh = useServer();
const open = ({ onTestFinished }) => mesh({}, onTestFinished);
const { whoami } = wf.proxyLocalActivities({ startToCloseTimeout: '1m' });
const workflows = {
  /** Returns its signals, and the node that had it at its end. */
  async collect(count: number, sleepMs: number) {
    const seen: number[] = [];
    wf.setHandler(wf.defineSignal<[number]>('add'), (value) => void seen.push(value));
    wf.setHandler(wf.defineQuery('seen'), () => seen);
    await wf.sleep(sleepMs);
    await wf.condition(() => seen.length >= count);
    return { seen, node: await whoami() };
  },
};
const addNode = (m: TestMesh, identity: string, options = {}) =>
  m.worker({ workflows, activities: { whoami: async () => identity }, identity, maxCachedWorkflows: 0, ...options });
const queueOf = async ({ client }: TestMesh) => (await client.taskQueues.listPage()).taskQueues[0];

/** Waits until the nodes own all of so many partitions, and gives each one's owner. */
function ownersOf({ client }: TestMesh, count: number) {
  return eventually(async () => {
    const owners: string[][] = range(count).map(() => []);
    for (const node of await client.quorum.rollCall())
      if (node.state === 'running') for (const partition of node.partitions) owners[partition]?.push(node.identity);
    return owners.every(({ length }) => length === 1) && owners.flat();
  });
}

test.each([
  [1, 2, 2],
  [2, 2, 2],
  [3, 2, 8],
  [4, 2, 4],
  [4, 8, 8],
  [5, 8, 32],
  [3, 16, 16],
  [17, 16, 32],
  [2_000, 24, 1_024],
])('%i nodes take %i partitions to %i', (nodes, from, to) => {
  expect(partitionsFor(nodes, from)).toBe(to);
});

describe.concurrent('partitions', () => {
  test('grow as nodes join, and do not fall as they leave', async (context) => {
    const m = await open(context);
    const nodes = [await addNode(m, 'a'), await addNode(m, 'b')];
    expect(await queueOf(m)).toMatchObject({ partitions: 2, growsPartitions: true });
    await addNode(m, 'c');
    expect(new Set(await ownersOf(m, 8)).size).toBe(3);
    await Promise.all(nodes.map((node) => node.stop()));
    expect(await ownersOf(m, 8)).toEqual(range(8).map(() => 'c'));
    expect((await queueOf(m)).partitions).toBe(8);
  });

  test.for([
    ['for the namespace', false],
    ['after a client has created the namespace', true],
  ] as const)('stay as they were chosen %s', async ([, isClientFirst], context) => {
    const m = await open(context);
    if (isClientFirst) await m.client.taskQueues.listPage();
    await addNode(m, 'a', { namespaceOptions: { partitions: 3 } });
    await addNode(m, 'b');
    await eventually(async () => new Set(await ownersOf(m, 3)).size === 2);
    await addNode(m, 'c');
    await eventually(async () => new Set(await ownersOf(m, 3)).size === 3);
    expect(await queueOf(m)).toMatchObject({ partitions: 3, growsPartitions: false });
    await expect(addNode(m, 'd', { namespaceOptions: { partitions: 1 } })).rejects.toThrow(/cannot change to 1/);
  });

  test("grow by command, and old alarms and a stale sender's signals reach the new owners in order", async (context) => {
    const m = await open(context);
    await Promise.all(['a', 'b'].map((name) => addNode(m, name)));
    await ownersOf(m, 2);
    const stale = new Client({ address: m.address, namespace: m.namespace });
    context.onTestFinished(() => stale.connection.close());
    const handles = await Promise.all(
      range(24).map(() => stale.workflow.start('collect', { ...m.ids(), args: [10, 4_000] })),
    );
    const { partitions } = stale.core.openedMesh!;
    partitions.countOf = () => 2;

    const signal = (values: number[]) =>
      Promise.all(handles.flatMap((handle) => values.map((value) => handle.signal('add', value))));
    const [grown] = await Promise.all([m.client.taskQueues.grow(m.taskQueue, { partitions: 32 }), signal(range(5))]);
    expect(grown).toEqual({ name: m.taskQueue, partitions: 32 });
    const owners = await ownersOf(m, 32);
    await signal([5, 6, 7, 8, 9]);
    for (const handle of handles) {
      const node = owners[hash(handle.workflowId) % 32];
      expect(await handle.result()).toEqual({ seen: range(10), node });
    }
    expect(await m.client.workflow.getHandle(handles[0].workflowId).query('seen')).toEqual(range(10));
    await eventually(async () => (await queueOf(m)).workflows.waiting === 0);
  });

  test('a command refuses what cannot be', async (context) => {
    const m = await open(context);
    const grow = (partitions: any, name = m.taskQueue) => m.client.taskQueues.grow(name, { partitions });
    await m.client.quorum.prepare(m.taskQueue);
    await grow(4);
    await expect(grow(3)).rejects.toThrow(/has 4 partitions, and cannot go down to 3/);
    await expect(grow(8, 'wrok')).rejects.toMatchObject({ name: 'TaskQueueNotFoundError' });
    for (const count of [0, 4.5, '8', 1_025, undefined]) await expect(grow(count)).rejects.toThrow(/from 1 to 1024/);
  });

  test('of an older namespace grow once its format allows it', async (context) => {
    const m = await open(context);
    const bucket = (await m.connection.backend.open(m.namespace)).bucket('mesh');
    const old = { ...DEFAULT_SETTINGS, partitions: 16 };
    await bucket.write('settings', encodeSettings(old));
    await addNode(m, 'a', { upgradeFormat: false });
    const grow = () => m.client.taskQueues.grow(m.taskQueue, { partitions: 24 });
    expect(await queueOf(m)).toMatchObject({ partitions: 16, growsPartitions: true });
    await expect(grow()).rejects.toThrow(/more partitions needs format 2/);
    await bucket.write('settings', encodeSettings({ ...old, format: 2 }));
    await grow();
    expect(await ownersOf(m, 24)).toHaveLength(24);
  });

  test('stay as they are if the account allows no more consumers', async (context) => {
    const config = 'accounts { A { jetstream { max_consumers: 6 }, users: [{ user: a }] } }\nno_auth_user: a';
    const server = await startNats({ config });
    context.onTestFinished(() => server.stop());
    const m = await openMesh(server.address, {}, context.onTestFinished);
    await addNode(m, 'a');
    await expect(m.client.taskQueues.grow(m.taskQueue, { partitions: 8 })).rejects.toThrow(/Raise max_consumers/);
    expect(await queueOf(m)).toMatchObject({ partitions: 2, growsPartitions: true });
    expect((await assetsOf(m)).filter((name) => name.includes('partition_'))).toHaveLength(2);
  });

  test('that hold messages get an owner, although the stored count is lower (G12)', async (context) => {
    const m = await open(context);
    const { inboxes } = await m.connection.openMesh(m.namespace);
    await inboxes.queue(m.taskQueue).send('in.5', encode({ input: { kind: 'nudge', workflowId: 'w' } }));
    await addNode(m, 'a');
    await eventually(async () => (await queueOf(m)).workflows.waiting === 0);
    expect(await queueOf(m)).toMatchObject({ partitions: 6, growsPartitions: true });
  });

  test('one node of a namespace has the duty of watching it, and another takes that over', async (context) => {
    const m = await open(context);
    const workers = await Promise.all(range(4).map((n) => addNode(m, `node-${n}`, { taskQueue: `queue-${n}` })));
    const holder = () =>
      eventually(() => {
        const holders = workers.filter(({ node }) => node?.actors!.duty.isHeld);
        return holders.length === 1 && holders[0];
      });
    const first = await holder();
    await first.stop();
    expect(await holder()).not.toBe(first);
  });
});
