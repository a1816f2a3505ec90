import { describe, expect, test } from 'vitest';
import { pack } from '../../src/payload/wire';
import { encode } from '../../src/storage/records';
import { rejection, useServer } from '../support/mesh';
import { eventually, pauseOf } from '../node/support';
import { laidOpen } from './support';

const plainMesh = useServer();
const mesh = async () => laidOpen(await plainMesh());
type OpenMesh = Awaited<ReturnType<typeof mesh>>;

const NEWER = pack([99, {}]);
const DAMAGE: [string, Uint8Array][] = [
  ['bytes that are not msgpack', Buffer.from([0xc1, 0xde, 0xad])],
  [
    'a value of the wrong shape',
    encode({ chunks: 7, input: { kind: 'expire', workflowId: 'w' }, receipts: [], run: {} }),
  ],
  ['a pointer that leads nowhere', pack([1, null, { bucket: 'no such', key: '>', chunks: -1 }])],
];

const deadLetters = ({ client }: OpenMesh, count: number) =>
  eventually(async () => {
    const letters = await client.deadLetters.list();
    return letters.length >= count && letters;
  });

async function othersGoOn({ start, idle }: OpenMesh) {
  expect(await (await start('local')).result()).toBe('quick');
  await idle();
}

/** A waiting run that no node has in memory, and the first of its stored parts. */
async function sealedRun(open: OpenMesh, bytes = 10_000) {
  const handle = await open.start('waiter', 'x'.repeat(bytes));
  const { bucket } = open.records.runs.locate(handle.workflowId);
  const [part] = await bucket.scan('part.>', 0, 1);
  return { handle, bucket, part };
}

describe.each(DAMAGE)('G8: with %s', (_, damage) => {
  test('in a head, its inputs are kept aside, and terminating frees the id', async () => {
    const open = await mesh();
    const { client, start, records, serve, taskQueue } = open;
    const handle = await start('waiter');
    const { bucket, key } = records.runs.locate(handle.workflowId);
    await bucket.write(key, damage);
    await serve();
    expect(await deadLetters(open, 1)).toMatchObject([{ kind: 'input', workflowId: handle.workflowId }]);
    await othersGoOn(open);
    expect((await rejection(handle.describe())).message).toMatch(/The record of workflow .*terminate the workflow/);

    await handle.terminate();
    expect(await client.deadLetters.list({ kind: 'record' })).toMatchObject([{ workflowId: handle.workflowId }]);
    expect(await client.workflow.execute('local', { taskQueue, workflowId: handle.workflowId })).toBe('quick');
  });

  test('in a segment, the run is paused until it is restored', async () => {
    const open = await mesh();
    const { handle, bucket, part } = await sealedRun(open);
    await bucket.write(part.key, damage);
    await open.serve();
    expect((await pauseOf(handle)).failure.message).toMatch(/^Segment /);
    await handle.signal('go', 'restored');
    await othersGoOn(open);
    await bucket.write(part.key, part.value);
    await open.serve();
    expect(await handle.result()).toBe('restored');
  });

  test('in a letter, a task or a dead letter, that one alone is set aside', async () => {
    const open = await mesh();
    const { client, inbox, tasks, records, taskQueue } = open;
    await records.store.bucket('dead').write('letter.work.broken', damage);
    await records.store.bucket(`work_${taskQueue}`).write('paused.broken', damage);
    await inbox.send('in.0', damage);
    await tasks.send('3.run.1', damage);
    await open.serve();
    expect((await deadLetters(open, 3)).map(({ kind }) => kind).sort()).toEqual(['input', 'record', 'task']);
    await othersGoOn(open);
    await eventually(async () => (await tasks.scan('*.*.*', 0, 1)).length === 0);
    expect(await client.deadLetters.purge()).toBe(3);
  });

  test('in a progress record, the attempt counts as failed', async () => {
    const { withQueuedTask, records, logs } = await mesh();
    const { handle, task, addWorker } = await withQueuedTask();
    await records.store.bucket('work_later').write(`activity.${task.runId}.2.progress`, damage);
    expect((await handle.describe()).pendingActivities).toHaveLength(1);
    await addWorker();
    expect(await handle.result()).toEqual(['first', 'quick']);
    expect(logs.map(({ message }) => message)).toEqual([expect.stringContaining("The activity's progress")]);
  });
});

test.each([
  ['segment', 10_000, /is missing/],
  ['blob', 300_000, /lacks part 1 of 2/],
])('a run that lacks a %s is paused, and can be terminated', async (_, bytes, reason) => {
  const open = await mesh();
  const { handle, bucket, part } = await sealedRun(open, bytes);
  await bucket.purge(part.key);
  await open.serve();
  expect((await pauseOf(handle)).failure.message).toMatch(reason);
  expect((await open.client.repair()).findings).toMatchObject([{ problem: 'damaged', workflowId: handle.workflowId }]);
  await handle.terminate('beyond repair');
  expect((await rejection(handle.result())).message).toBe('beyond repair');
  await othersGoOn(open);
});

test("a task whose large input is damaged is sent again from its run's journal", async () => {
  const open = await mesh();
  const { handle, task, addWorker } = await open.withQueuedTask('x'.repeat(300_000));
  await open.records.store.bucket(task.argsBlob!.bucket).write(`${task.argsBlob!.key}.1`, Buffer.from('short'));
  await addWorker();
  expect(await handle.result()).toEqual(['first', 'quick300000']);
  expect(await deadLetters(open, 1)).toMatchObject([{ kind: 'task', workflowId: handle.workflowId }]);
});

test('a large result whose blob has been cleaned up still brings the turn that it stood for', async () => {
  const { start, records, inbox, serve, taskQueue, client } = await mesh();
  const handle = await start('local');
  await inbox.purge('>');
  const outcome = { result: new Uint8Array(300_000) };
  const input = { kind: 'activity', workflowId: handle.workflowId, runId: 'run', seq: 1, attempt: 1, outcome } as const;
  await records.inboxes.post(taskQueue, { input }, { bucket: `work_${taskQueue}`, prefix: 'activity.run.1' });
  await records.tasks.removeRecords(taskQueue, 'run', 1);
  await serve();
  expect(await handle.result()).toBe('quick');
  expect(await client.deadLetters.list()).toEqual([]);
});

test('a newer format is refused by name, and nothing is changed', async () => {
  const open = await mesh();
  const { client, start, records, inbox, tasks, logs } = open;
  const handle = await start('waiter');
  const { bucket, key } = records.runs.locate(handle.workflowId);
  const revision = await bucket.write(key, NEWER);
  await inbox.send('in.0', NEWER);
  await tasks.send('3.run.1', NEWER);
  await open.serve();
  await eventually(() => logs.filter(({ message }) => message.includes('is in format 99')).length >= 3);
  for (const call of [handle.describe, handle.terminate])
    expect((await rejection(call())).message).toMatch(/is in format 99, .* Upgrade jetmesh/);
  expect(await (await start('local')).result()).toBe('quick');

  expect((await bucket.read(key))!.revision).toBe(revision);
  await eventually(async () => (await inbox.scan('in.*', 0, 10)).length === 2);
  expect(await tasks.scan('*.*.*', 0, 10)).toHaveLength(1);
  expect(await client.deadLetters.list()).toEqual([]);
});
