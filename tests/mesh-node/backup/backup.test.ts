import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { Connection } from 'jetmesh';
import {
  condition,
  defineSignal,
  executeChild,
  getExternalWorkflowHandle,
  now,
  proxyActivities,
  setHandler,
  sleep,
  workflowInfo,
} from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { backUp } from '../../../mesh-node/backup/backup';
import { restore } from '../../../mesh-node/backup/restore';
import { startNats } from '../../support/cluster';
import { latch, openMesh, rejection, type TestMesh, UNHURRIED } from '../../support/mesh';
import { envOf, jetmesh, scratchFolder } from '../../support/processes';

const { step, stuck } = proxyActivities({ startToCloseTimeout: '1m', retry: { initialInterval: 10 } });
const atMostOnce = proxyActivities({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });
const go = defineSignal<[unknown]>('go');

const workflows = {
  async waits() {
    let got: unknown;
    setHandler(go, (value) => void (got = value));
    await step(workflowInfo().workflowId);
    await condition(() => got !== undefined);
    return got;
  },
  async sleeps(ms: number) {
    const began = now();
    await sleep(ms);
    return now() - began;
  },
  works: (input: unknown) => stuck(input),
  worksOnce: () => atMostOnce.stuck(0).catch(() => 'not again'),
  parent: () => executeChild('waits', { workflowId: 'child' }),
  /** Always in the middle of starting a child or hearing from one, on other shards than its own. */
  async churns() {
    const heard: number[] = [];
    let isTold = false;
    setHandler(defineSignal<[number]>('heard'), (round) => void heard.push(round));
    setHandler(go, () => void (isTold = true));
    let rounds = 0;
    for (; !isTold; rounds++) {
      const workflowId = `${workflowInfo().workflowId}-${rounds}`;
      await executeChild('tells', { workflowId, args: [rounds] });
    }
    return { rounds, heard };
  },
  async tells(round: number) {
    await step('churn');
    await getExternalWorkflowHandle(workflowInfo().parent!.workflowId).signal('heard', round);
  },
};

/** A server of its own, with the one namespace of these tests. */
async function site() {
  const server = await startNats();
  onTestFinished(() => server.stop());
  return { server, ...(await openMesh(server.address, { namespace: 'shop' })) };
}

const command = (m: TestMesh, ...args: string[]) => jetmesh([...args, '--json'], { env: envOf(m) });
const start = ({ client, taskQueue }: TestMesh, type: string, workflowId: string, ...args: unknown[]) =>
  client.workflow.start(type, { taskQueue, workflowId, args });

async function streamsOf({ address }: TestMesh) {
  const nats = await connect({ servers: address });
  onTestFinished(() => nats.close());
  return { nats, streams: (await jetstreamManager(nats)).streams };
}

/** A backup with one closed run and one that waits. */
async function smallBackup() {
  const old = await site();
  const worker = await old.worker({ workflows, activities: { step() {} } });
  await (await start(old, 'sleeps', 'closed', 1)).result();
  await start(old, 'waits', 'open');
  await worker.stop();
  const folder = scratchFolder();
  const file = join(folder, 'backup');
  await backUp(old.connection, 'shop', file);
  return { old, folder, file };
}

test('runs in flight, backed up while the mesh works, finish on an empty server', async () => {
  const old = await site();
  const steps: string[] = [];
  const never = latch();
  let stuckCount = 0;
  const step = (name: string) => void steps.push(name);
  const activities = { step, stuck: () => (stuckCount++, never.opened) };
  const workers = await Promise.all([0, 1].map(() => old.worker({ workflows, activities })));
  onTestFinished(() => never.open());

  const large = randomBytes(1_500_000).toString('hex');
  const churners = Array.from({ length: 12 }, (_, index) => `churner-${index}`);
  await Promise.all([
    start(old, 'waits', 'waiting'),
    start(old, 'sleeps', 'for a year', 365 * 86_400_000),
    start(old, 'works', 'working', 'small'),
    start(old, 'works', 'large', large),
    start(old, 'worksOnce', 'once'),
    start(old, 'parent', 'parent'),
    start(old, 'sleeps', 'closed', 1).then((handle) => handle.result()),
    ...churners.map((id) => start(old, 'churns', id)),
  ]);
  const isUnderWay = () =>
    stuckCount === 3 && steps.includes('child') && steps.includes('waiting') && steps.length > 60;
  await expect.poll(isUnderWay, { timeout: 30_000 }).toBe(true);
  await start(old, 'sleeps', 'asleep', 4_000);

  const file = join(scratchFolder(), 'backup');
  const stepsBefore = steps.length;
  const backedUp = await command(old, 'backup', file);
  expect(backedUp).toMatchObject({ code: 0, stderr: expect.not.stringContaining('instant') });
  expect(JSON.parse(backedUp.stdout)).toMatchObject({ namespace: 'shop', consistent: true });
  expect(statSync(file).mode & 0o077).toBe(0);
  const stepsAfter = steps.length;
  expect(stepsAfter).toBeGreaterThan(stepsBefore);
  await expect.poll(() => steps.length, { timeout: 30_000 }).toBeGreaterThan(stepsAfter + 12);
  never.open();
  await Promise.all(workers.map((worker) => worker.stop()));
  await old.server.kill();

  const fresh = await site();
  const restored = await command(fresh, 'restore', file);
  expect(restored).toMatchObject({ code: 0 });
  expect(JSON.parse(restored.stdout).repair.counts).not.toHaveProperty('damaged');
  const handle = (id: string) => fresh.client.workflow.getHandle(id);
  for (const id of ['waiting', 'child', ...churners]) await handle(id).signal(go, `for ${id}`);
  steps.length = 0;
  await fresh.worker({ workflows, activities: { step, stuck: (input: unknown) => input } });

  expect(await handle('waiting').result()).toBe('for waiting');
  expect(await handle('parent').result()).toBe('for child');
  expect(await handle('working').result()).toBe('small');
  expect((await handle('large').result()) === large).toBe(true);
  expect(await handle('once').result()).toBe('not again');
  expect(await handle('asleep').result()).toBeGreaterThanOrEqual(4_000);
  expect(await handle('closed').result()).toBeGreaterThanOrEqual(1);
  for (const id of churners) {
    const { rounds, heard } = await handle(id).result();
    expect(heard, id).toEqual(Array.from({ length: rounds }, (_, round) => round));
  }
  expect(steps.filter((name) => name !== 'churn')).toEqual([]);
  expect((await handle('for a year').describe()).status.name).toBe('RUNNING');
  expect((await fresh.client.repair({ dryRun: true })).findings).toEqual([]);
  expect(await fresh.client.deadLetters.list()).toMatchObject([{ kind: 'activity', workflowId: 'once' }]);
}, 120_000);

test('takes every stream of its namespace and no other, and keeps expiry times and rising revisions', async () => {
  const old = await site();
  const store = await old.connection.backend.open('shop');
  await old.client.deadLetters.list();
  const revision = await store.bucket('Added_later').write('kept', Buffer.from('1'));
  await store.bucket('Added_later').write('brief', Buffer.from('2'), { ttlMs: 3_600_000 });
  await (await old.connection.backend.open('shop_eu')).bucket('other').write('key', Buffer.from('3'));
  const file = join(scratchFolder(), 'backup');
  await backUp(old.connection, 'shop', file);

  const fresh = await site();
  await restore(fresh.connection, 'shop', file);
  const { streams } = await streamsOf(fresh);
  const names = await streams.names().next();
  expect(names.filter((name) => name.includes('shop_eu'))).toEqual([]);
  const kept = await (await fresh.connection.backend.open('shop')).bucket('Added_later').read('kept');
  expect(String(kept!.value)).toBe('1');
  expect(kept!.revision).toBeGreaterThan(revision + 1e12);
  const added = names.find((name) => name.includes('Added'))!;
  const brief = await streams.getMessage(added, { last_by_subj: `$KV.${added.slice(3)}.brief` });
  expect(Number.parseInt(brief!.header.get('Nats-TTL'))).toSatisfy((left) => left > 3_400 && left <= 3_600);
});

test('a start message with no workflow id starts the same workflow after a restore', async () => {
  const old = await site();
  await old.client.quorum.prepare(old.taskQueue);
  await (await streamsOf(old)).nats.request('jetmesh.shop.start.work', '{"workflowType":"waits"}', UNHURRIED);
  const file = join(scratchFolder(), 'backup');
  await backUp(old.connection, 'shop', file);
  const fresh = await site();
  await restore(fresh.connection, 'shop', file);

  const ids = [old, fresh].map(async (m) => {
    const id = latch<string>();
    await m.worker({ workflows, activities: { step: id.open } });
    return id.opened;
  });
  expect(await ids[1]).toBe(await ids[0]);
});

test('refuses a damaged file before it writes, and a namespace that is in use', async () => {
  const { old, folder, file } = await smallBackup();
  const fresh = await site();
  const bytes = readFileSync(file);
  const plain = gunzipSync(bytes);
  const lastMember = bytes.lastIndexOf(bytes.subarray(0, 8));
  // Not just any byte: a member's header has a time and a system's name, which are no part of the backup.
  const flipped = Buffer.from(bytes);
  flipped[lastMember + 20] ^= 1;
  const damaged = [0, 30, bytes.length >> 1, lastMember, bytes.length - 1].map((length) => bytes.subarray(0, length));
  for (const content of [...damaged, flipped, gzipSync(plain.subarray(0, -1)), gzipSync('text'), Buffer.from('text')]) {
    writeFileSync(join(folder, 'bad'), content);
    await expect(restore(fresh.connection, 'shop', join(folder, 'bad'))).rejects.toThrow('is not a whole backup');
  }
  await expect(restore(fresh.connection, 'other', file)).rejects.toThrow('holds the namespace "shop"');
  await expect(backUp(fresh.connection, 'shop', join(folder, 'none'))).rejects.toThrow('has no namespace "shop"');
  expect(await (await streamsOf(fresh)).streams.names().next()).toEqual([]);

  await expect(backUp(old.connection, 'shop', file)).rejects.toThrow('replaces no file');
  await expect(restore(old.connection, 'shop', file)).rejects.toThrow('is not empty');
  expect((await old.client.workflow.getHandle('open').describe()).status.name).toBe('RUNNING');
  await fresh.worker({ workflows });
  await expect(restore(fresh.connection, 'shop', file)).rejects.toThrow('Nodes are running');
  expect(readdirSync(folder).toSorted()).toEqual(['backup', 'bad']);
});

test('a restore takes a namespace in which a node has left only its markers and canaries', async () => {
  const { file } = await smallBackup();
  const fresh = await site();
  const { inboxes, tasks } = await fresh.connection.openMesh('shop');
  await inboxes.queue('idle').send('canary.fired', new Uint8Array(1));
  await tasks.queue('idle').send('marker', new Uint8Array(1));
  await restore(fresh.connection, 'shop', file);
  expect((await fresh.client.workflow.getHandle('open').describe()).status.name).toBe('RUNNING');
});

test('a restore that is cut short turns nodes away, and can be run again', async () => {
  const { file } = await smallBackup();
  const fresh = await site();
  const doomed = await Connection.connect({ address: fresh.address });
  const cut = await rejection(restore(doomed, 'shop', file, (entries) => void (entries > 3 && doomed.close())));
  expect(cut.message).toContain('can be run again');
  await expect(fresh.worker({ workflows })).rejects.toThrow('is being restored');

  await restore(fresh.connection, 'shop', file);
  await fresh.worker({ workflows, activities: { step() {} } });
  await fresh.client.workflow.getHandle('open').signal(go, 7);
  expect(await fresh.client.workflow.getHandle('open').result()).toBe(7);
});

test('a node goes on by itself if a backup dies during the standstill', async () => {
  const m = await site();
  await m.worker({ workflows });
  const mesh = await m.connection.openMesh('shop');
  const heldAt = Date.now();
  mesh.channels.commitPause().tell({ forMs: 600 });
  await m.client.workflow.execute('sleeps', { ...m.ids(), args: [1] });
  expect(Date.now() - heldAt).toBeGreaterThanOrEqual(590);
});
