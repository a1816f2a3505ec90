import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { pack } from '../../src/payload/wire';
import { retryStoreFor } from '../../src/storage/retries';
import { encode } from '../../src/storage/records';
import { Tasks } from '../../src/storage/tasks';
import { rejection, useServer } from '../support/mesh';
import { CLI } from '../support/processes';
import { eventually, fixture, pauseOf } from '../node/support';
import { laidOpen, workflows } from './support';

const plainMesh = useServer();
const mesh = async () => laidOpen(await plainMesh());
const ballast = 'x'.repeat(10_000);

describe.each([true, false])('with nodes up: %s', (isServed) => {
  test('a repair finds nothing wrong with healthy runs', async () => {
    const { client, start, serve, gate, calls, records } = await mesh();
    if (isServed) await serve();
    const handles = await Promise.all([
      start('call', 'held'),
      start('sleeper', 3_600_000),
      start('parent', 'child'),
      start('waiter', ballast),
      start('local'),
    ]);
    if (isServed) {
      await eventually(() => calls.includes('held'));
      await eventually(async () => (await records.runs.load('child')).head.run);
    }
    expect(await client.repair()).toEqual({ workflows: handles.length + Number(isServed), counts: {}, findings: [] });
    gate.open();
  });
});

test('after a purged inbox, a repair brings turns, alarms and settling back', async () => {
  const { client, start, serve, inbox, idle, records } = await mesh();
  const worker = await serve();
  const signalled = await start('waiter');
  const parent = await start('parent', 'child');
  const done = await start('waiter', ballast);
  await done.signal('go', 1);
  await done.result();
  await eventually(async () => (await parent.describe()).pendingChildren.length > 0);
  await idle();
  await start('sleeper', 3_600_000);
  await eventually(async () => (await inbox.scan('alarm.>', 0, 2)).length === 2);
  await idle();
  await worker.stop();
  const alarms = async () => (await inbox.scan('alarm.>', 0, 10)).map(({ key }) => key);
  const scheduled = await alarms();

  const unborn = await start('local');
  await signalled.signal('go', 'signal');
  await client.workflow.getHandle('child').terminate('enough');
  await inbox.purge('>');

  const counts = { turn: 2, settling: 1, alarm: 1, expiry: 1 };
  const { revision } = await records.runs.load(unborn.workflowId);
  expect((await client.repair({ dryRun: true })).counts).toEqual(counts);
  expect(await inbox.scan('>', 0, 1)).toEqual([]);
  expect((await records.runs.load(unborn.workflowId)).revision).toBe(revision);
  expect(await client.repair({ taskQueue: 'other' })).toMatchObject({ workflows: 0, findings: [] });

  expect((await client.repair()).counts).toEqual(counts);
  expect(await alarms()).toEqual(expect.arrayContaining(scheduled));
  // A node that came sooner could have noticed the purge, and made the repairs itself.
  await serve();
  expect([await unborn.result(), await signalled.result()]).toEqual(['quick', 'signal']);
  expect((await rejection(parent.result())).cause.cause.name).toBe('TerminatedFailure');
  expect((await client.repair()).findings).toEqual([]);
});

test('a repair finds the lost expiry of a run that a reset has replaced, and that is still in the head', async () => {
  const { client, start, serve, inbox, idle, records } = await mesh();
  const worker = await serve();
  const done = await start('waiter', ballast);
  await done.signal('go', 1);
  await done.result();
  await eventually(async () => !(await records.runs.load(done.workflowId)).head.unsettled);
  await idle();
  await worker.stop();
  await done.reset({ eventId: 2 });
  expect((await records.runs.load(done.workflowId)).head.retired).toHaveLength(1);
  await inbox.purge('>');
  expect((await client.repair({ dryRun: true })).counts).toEqual({ turn: 1, expiry: 1 });
});

test('a first copy of a task that arrives after the repair has sent one does not run too', async () => {
  const { client, start, serve, tasks, calls } = await mesh();
  await serve();
  onTestFinished(() => void vi.restoreAllMocks());
  const send = vi.spyOn(Tasks.prototype, 'send').mockResolvedValueOnce();
  const handle = await start('queued', 'quick');
  const firstCopy = await eventually(() => send.mock.calls[0]);
  expect((await client.repair()).counts).toEqual({ task: 1 });
  expect(await handle.result()).toBe('quick');
  const drained = () => eventually(async () => (await tasks.scan('*.*.*', 0, 1)).length === 0);
  await drained();

  await (send.mock.contexts[0] as Tasks).send(...firstCopy);
  await drained();
  expect(calls).toEqual(['quick']);
});

test('a purged task is sent again, and the recorded activity before it is not', async () => {
  const { client, withQueuedTask, calls } = await mesh();
  const { handle, queue, addWorker } = await withQueuedTask();
  await queue.purge('*.*.*');
  const reports = await Promise.all([client.repair(), client.repair()]);
  expect(reports.flatMap(({ findings }) => findings)).toContainEqual({
    problem: 'task',
    workflowId: handle.workflowId,
    runId: handle.firstExecutionRunId,
    detail: 'Activity 2 (quick) has no task',
  });
  expect(await queue.scan('*.*.*', 0, 10)).toHaveLength(1);
  await addWorker();
  expect(await handle.result()).toEqual(['first', 'quick']);
  expect(calls).toEqual(['first', 'quick']);
});

test('an activity that is running when its task is purged is not doubled', async () => {
  const { client, start, serve, tasks, calls, gate, records } = await mesh();
  await Promise.all([serve(), serve()]);
  const handle = await start('queued', 'held');
  await eventually(() => calls.includes('held'));
  await tasks.purge('*.*.*');
  expect((await client.repair()).counts).toEqual({ task: 1 });
  await eventually(async () => (await tasks.depth(records.tasks.lane('3'))).waiting === 0);
  gate.open();
  expect(await handle.result()).toBe('held');
  await eventually(async () => (await tasks.scan('*.*.*', 0, 1)).length === 0);
  expect(calls).toEqual(['held']);
});

test('an eager activity that is running when its inbox is purged is not doubled', async () => {
  const { client, start, serve, inbox, tasks, calls, gate, records } = await mesh();
  await serve();
  const handle = await start('call', 'held');
  await eventually(() => calls.includes('held'));
  await Promise.all([inbox.purge('in.>'), tasks.purge('*.*.*')]);
  expect((await client.repair()).counts).toEqual({ task: 1 });
  await eventually(async () => (await tasks.depth(records.tasks.lane('3'))).waiting === 0);
  gate.open();
  expect(await handle.result()).toEqual(['first', 'held']);
  await eventually(async () => (await tasks.scan('*.*.*', 0, 1)).length === 0);
  expect(calls).toEqual(['first', 'held']);
});

test('an outcome whose letter is gone reaches its run, with no second attempt', async () => {
  const { client, withQueuedTask, calls, records } = await mesh();
  const { handle, queue, task } = await withQueuedTask();
  const outcome = { result: client.core.converter.toStored('stored', 'result') };
  const progress = { state: 'done', attempt: 1, dueAtMs: 0, outcome } as const;
  await records.tasks.writeProgress(task, progress, 0, retryStoreFor(records.clock, 0));
  await queue.purge('*.*.*');
  expect((await client.repair()).counts).toEqual({ outcome: 1 });
  expect(await handle.result()).toEqual(['first', 'stored']);
  expect(calls).toEqual(['first']);
});

test('after a restored backup, a repair restarts a local activity and tells a parent of its child', async () => {
  const { client, start, serve, worker, inbox, records, gate, calls, activities } = await mesh();
  const first = await worker({ workflows, activities: { quick: activities.held } });
  const [local, parent, bereft] = [await start('local'), await start('parent', 'child'), await start('parent', 'lost')];
  await eventually(() => calls.includes('held'));
  const backups = [];
  for (const { workflowId } of [local, parent]) {
    await eventually(
      async () => workflowId === local.workflowId || (await records.runs.load(workflowId)).head.run!.eventCount > 3,
    );
    const { bucket, key } = records.runs.locate(workflowId);
    backups.push({ bucket, key, value: (await bucket.read(key))!.value });
  }
  gate.open();
  await client.workflow.getHandle('child').signal('go', 'from the child');
  await Promise.all([local.result(), parent.result(), client.workflow.getHandle('lost').query('ready')]);
  await eventually(async () => (await inbox.scan('in.*', 0, 1)).length === 0);
  await first.stop();

  for (const { bucket, key, value } of backups) await bucket.write(key, value);
  const lost = records.runs.locate('lost');
  await lost.bucket.purge(lost.key);
  await serve();
  expect((await client.repair()).counts).toEqual({ turn: 1, child: 2 });
  expect(await local.result()).toBe('quick');
  expect(await parent.result()).toBe('from the child');
  expect((await rejection(bereft.result())).cause.cause.message).toContain('no record of this child');
});

test('a repair removes orphans, and spares what is or may yet be needed', async () => {
  const { client, start, records, inbox, taskQueue, serve } = await mesh();
  const live = await start('waiter', ballast);
  await live.signal('go', 'y'.repeat(300_000));
  const part = async (workflowId: string, runId: string) => {
    const key = `part.${runId}.${workflowId}.piece`;
    const { bucket } = records.runs.locate(workflowId);
    await bucket.write(key, encode({ chunks: [] }));
    return { bucket, key };
  };
  const work = records.store.bucket(`work_${taskQueue}`);
  const record = async (key: string, value = {}) => (await work.write(key, encode(value)), { bucket: work, key });

  const overtaken = await part(live.workflowId, 'loser');
  await live.signal('ignored');
  await records.inboxes.post('unserved', { input: { kind: 'nudge', workflowId: 'starting' } });
  await records.queues.register('unserved');
  const queued = await record('letter.1.queued.0');
  const pointer = { bucket: `work_${taskQueue}`, key: 'letter.1.queued', chunks: 1 };
  await inbox.send('in.0', pack([1, null, pointer]));
  const orphans = [
    await part('nobody', 'crashed'),
    await record('letter.1.unsent.0'),
    await record('activity.gone.1.progress', { workflowId: 'nobody', state: 'running', attempt: 1, dueAtMs: 0 }),
  ];
  const needed = [queued, overtaken, await part('starting', 'unborn'), await record(`letter.${Date.now()}.young.0`)];
  const left = (entries) => Promise.all(entries.map(async ({ bucket, key }) => (await bucket.read(key)) !== undefined));

  expect((await client.repair()).counts).toEqual({ orphan: 3 });
  expect(await left(orphans)).toEqual([false, false, false]);
  expect(await left(needed)).toEqual([true, true, true, true]);

  await serve();
  expect(await live.result()).toHaveLength(300_000);
  await eventually(async () => (await inbox.scan('in.*', 0, 1)).length === 0);
  const inFlight = await part(live.workflowId, 'successor');
  expect((await client.repair()).counts).toEqual({ orphan: 1 });
  expect(await left([overtaken, inFlight])).toEqual([false, true]);
});

test('retryPaused tries a runaway run again at once', async () => {
  const { client, worker, ids } = await mesh();
  await worker({ workflowsPath: fixture('runaway.ts') });
  const handle = await client.workflow.start('loop', { ...ids(), workflowTaskTimeout: 20 });
  await pauseOf(handle);
  expect((await client.repair()).findings).toEqual([]);
  expect((await client.repair({ retryPaused: true })).counts).toEqual({ paused: 1 });
  const paused = await eventually(async () => {
    const now = (await handle.describe()).paused;
    return now?.attempts === 2 && now;
  });
  expect(+paused.nextAttemptTime - +paused.since).toBeGreaterThanOrEqual(240_000);
});

test('jetmesh repair lists what it does, and fails if a record is damaged', async () => {
  const { start, inbox, address, namespace, records } = await mesh();
  const { workflowId } = await start('waiter');
  await inbox.purge('>');
  const command = [CLI, 'repair', '--address', `${address}`];
  const repair = (...flags) => promisify(execFile)(process.execPath, [...command, '--namespace', namespace, ...flags]);
  expect((await repair('--dry-run')).stdout).toMatch(
    new RegExp(`turn +${workflowId} .*\nWorkflows examined: 1. To repair: 1.`),
  );

  const { bucket, key } = records.runs.locate('broken');
  await bucket.write(key, Buffer.from('junk'));
  const failed = await rejection(repair('--json'));
  expect(JSON.parse(failed.stdout).counts).toEqual({ turn: 1, damaged: 1 });
  expect(failed.stderr).toContain('Damaged records: 1');
});
