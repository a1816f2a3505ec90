import { randomBytes } from 'node:crypto';
import { Worker } from 'jetmesh';
import { AesGcmCodec } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, test, vi } from 'vitest';
import { rejection, useServer } from '../../support/mesh';
import { pauseOf } from '../../support/scene';
import { storedMessages } from '../../support/stored';

const mesh = useServer();
const PATIENTLY = { timeout: 30_000, interval: 20 };
const idle = () => wf.condition(() => false);
const statusOf = async (m, workflowId: string) =>
  (await m.client.workflow.getHandle(workflowId).describe()).status.name;

test('events are heard once despite replay, in order, by the patterns that match', async () => {
  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })] };
  const m = await mesh({ dataConverter });
  const deep = 'a.b.c.d.e.f.g.h.i.j';
  const topics = ['loan.opened', 'loan.op.x', 'loan', 'loans.x', 'é >..\r\n', '>', deep, `${deep}.k`];
  async function talker() {
    for (const topic of topics) {
      wf.emit(topic, new Date(1));
      await wf.sleep(1);
    }
  }
  const expected = {
    '*': topics,
    'loan.op*': ['loan.opened', 'loan.op.x'],
    'loan.*': ['loan.opened', 'loan.op.x'],
    'lo*.x': ['loan.op.x', 'loans.x'],
    'loan*an': [],
    loan: ['loan'],
    '>': ['>'],
    'é >.*': ['é >..\r\n'],
    [deep]: [deep],
    [`${deep}.*`]: [`${deep}.k`],
  };
  const heard = Object.fromEntries(Object.keys(expected).map((pattern) => [pattern, [] as string[]]));
  const events: unknown[] = [];
  const stops = await Promise.all([
    ...Object.keys(heard).map((key) => m.client.events.subscribe(key, ({ topic }) => heard[key].push(topic))),
    m.client.events.subscribe('loan', (event) => events.push(event)),
  ]);
  await m.worker({ workflows: { talker }, dataConverter, maxCachedWorkflows: 0 });
  const handle = await m.client.workflow.start(talker, m.ids());
  await handle.result();
  await expect.poll(() => heard, PATIENTLY).toEqual(expected);
  const source = { workflowId: handle.workflowId, runId: handle.firstExecutionRunId };
  expect(events).toEqual([{ topic: 'loan', message: new Date(1), ...source }]);
  for (const stop of stops) stop();
});

test('an activation that is not stored emits nothing, and a faulty callback does not end a subscription', async () => {
  const m = await mesh();
  async function buggy() {
    wf.emit('topic', 'from the bug');
    wf.emit('topic', 'x'.repeat(300_000));
  }
  const errors: any[] = [];
  const fail = ({ message }) => Promise.reject(message);
  const stop = await m.client.events.subscribe('topic', fail, { onError: (error) => errors.push(error) });
  await m.worker({ workflows: { buggy } });
  const handle = await m.client.workflow.start(buggy, m.ids());
  await expect.poll(async () => (await handle.describe()).paused?.failure.message, PATIENTLY).toMatch(/256 KiB/);
  await Promise.all([1, 2].map((message) => m.client.events.publish('topic', message)));
  await expect.poll(() => errors, PATIENTLY).toEqual([1, 2]);
  stop();
});

test.each([10, 400_000])('a published result of %i bytes is the result for good, with no worker', async (bytes) => {
  const m = await mesh();
  const value = 'x'.repeat(bytes);
  async function early(isFirst: boolean) {
    wf.publishResult(isFirst ? value : 'second');
    wf.publishResult('third');
    await wf.condition(() => wf.entity().get('go') === isFirst);
    await wf.continueAsNew(false);
  }
  const worker = await m.worker({ workflows: { early } });
  const options = m.ids();
  expect(await m.client.workflow.execute(early, { ...options, args: [true] })).toBe(value);
  const handle = m.client.workflow.getHandle(options.workflowId);
  const { runId } = await handle.describe();
  await m.client.entities.toggle(handle.workflowId, 'go');
  await expect.poll(async () => (await handle.describe()).runId, PATIENTLY).not.toBe(runId);
  await worker.stop();
  expect([await handle.result(), await statusOf(m, handle.workflowId)]).toEqual([value, 'RUNNING']);
  await handle.terminate();
  expect(await handle.result()).toBe(value);
});

test('a parent gets the result that its child publishes', async () => {
  const m = await mesh();
  async function record() {
    wf.keepOpen();
    return 'early';
  }
  const parent = () => wf.executeChild(record, { workflowId: 'kid', parentClosePolicy: 'ABANDON' });
  await m.worker({ workflows: { parent, record } });
  const handle = await m.client.workflow.start(parent, m.ids());
  expect([await handle.result(), await statusOf(m, 'kid')]).toEqual(['early', 'RUNNING']);
  await Worker.runReplayHistory({ workflows: { parent } }, await handle.fetchHistory());
});

test('keepOpen holds a run for a time, or until it is cancelled with no timer at all', async () => {
  const m = await mesh();
  async function kept(duration?: number) {
    wf.keepOpen(duration);
    return 'value';
  }
  await m.worker({ workflows: { kept } });
  const brief = await m.client.workflow.start(kept, { ...m.ids(), args: [300] });
  const endless = await m.client.workflow.start(kept, m.ids());
  expect([await brief.result(), await endless.result()]).toEqual(['value', 'value']);
  await expect.poll(() => statusOf(m, brief.workflowId), PATIENTLY).toBe('COMPLETED');
  const { startTime, closeTime } = await brief.describe();
  expect(+closeTime! - +startTime).toBeGreaterThanOrEqual(300);
  expect(await endless.describe()).toMatchObject({ status: { name: 'RUNNING' }, pendingTimers: [] });
  await endless.cancel();
  await expect.poll(() => statusOf(m, endless.workflowId), PATIENTLY).toBe('CANCELLED');
});

test('a run that is kept open continues as new by itself, without running its main function again', async () => {
  const m = await mesh();
  async function account() {
    wf.keepOpen();
    return wf.entity().increment('mains');
  }
  async function churn(times: number) {
    for (let index = 0; index < times; index++) wf.entity().increment('n');
    return wf.workflowInfo().runId;
  }
  await m.worker({ workflows: { account, churn } });
  const handle = await m.client.workflow.start(account, m.ids());
  await handle.executeThread(churn, { args: [10_000] });
  expect(await handle.executeThread(churn, { args: [1] })).toBe(handle.firstExecutionRunId);
  expect(await handle.executeThread(churn, { args: [1] })).not.toBe(handle.firstExecutionRunId);
  expect([await handle.result(), await m.client.entities.get(handle.workflowId)]).toEqual([1, { mains: 1, n: 10_002 }]);
  await Worker.runReplayHistory({ workflows: { account, churn } }, JSON.stringify(await handle.fetchHistory()));
});

test('delete frees an id at once, open or closed, and leaves nothing of the runs in NATS', async () => {
  const m = await mesh();
  const { workflow } = m.client;
  const quick = async (text: string) => text;
  async function holder(_text: string) {
    await wf.startChild(idle, { workflowId: 'kid' });
    wf.publishResult('started');
    await wf.sleep('1 day');
  }
  const text = 'DOOMED'.repeat(2_000);
  const options = { ...m.ids(), workflowIdReusePolicy: 'REJECT_DUPLICATE', keepFor: '1 day' } as const;
  const unserved = await workflow.start(quick, { ...options, args: [text] });
  await unserved.delete();
  expect((await rejection(unserved.describe())).name).toBe('WorkflowNotFoundError');
  expect((await rejection(unserved.delete())).name).toBe('WorkflowNotFoundError');

  await m.worker({ workflows: { quick, holder, idle } });
  for (const type of [quick, holder]) {
    const handle = await workflow.start(type, { ...options, args: [text] });
    await handle.result();
    expect((await rejection(unserved.delete())).name).toBe('WorkflowNotFoundError');
    await handle.delete();
    const byRunId = workflow.getHandle(handle.workflowId, handle.firstExecutionRunId);
    expect((await rejection(byRunId.fetchHistory())).name).toBe('WorkflowNotFoundError');
  }
  await expect.poll(() => statusOf(m, 'kid'), PATIENTLY).toBe('TERMINATED');
  const remains = async () =>
    (await storedMessages(m)).filter(({ data }) => data.includes('DOOMED')).map(({ subject }) => subject);
  await expect.poll(remains, { ...PATIENTLY, interval: 200 }).toEqual([]);
  expect(await workflow.execute(quick, { ...options, args: ['new'] })).toBe('new');
});

/** Every node starts two abandoned children. `a` then ends, and `b` continues as new. */
async function tree(depth: number, isContinued = false) {
  const { workflowId } = wf.workflowInfo();
  for (const name of depth > 0 && !isContinued ? ['a', 'b'] : []) {
    await wf.startChild(tree, { workflowId: workflowId + name, args: [depth - 1], parentClosePolicy: 'ABANDON' });
  }
  if (workflowId.endsWith('a') && depth > 0) return;
  if (!isContinued) await wf.continueAsNew(depth, true);
  wf.entity().toggle('grown');
  await idle();
}

test.each(['a client with no worker up', 'workflow code'])('%s terminates a run with its descendants', async (who) => {
  const m = await mesh();
  const killer = () => wf.getExternalWorkflowHandle('r').terminate('pruned', { descendants: true });
  const open = ['r', 'rb', 'rab', 'rbb', ...['aa', 'ab', 'ba', 'bb'].flatMap((id) => [`r${id}a`, `r${id}b`])];
  const workflows = { tree, killer };
  const worker = await m.worker({ workflows });
  const root = await m.client.workflow.start(tree, { ...m.ids(), workflowId: 'r', args: [3] });
  const spared = await m.client.workflow.start(tree, { ...m.ids(), workflowId: 's', args: [1] });
  const grown = () => Promise.all([...open, 's'].map((id) => m.client.entities.get(id, 'grown').catch(() => false)));
  await expect.poll(async () => (await grown()).every(Boolean), PATIENTLY).toBe(true);

  await spared.terminate();
  if (who === 'workflow code') await m.client.workflow.execute(killer, m.ids());
  else {
    await worker.stop();
    await root.terminate('pruned', { descendants: true });
    await m.worker({ workflows });
  }
  const reasons = await Promise.all(open.map((id) => rejection(m.client.workflow.result(id))));
  expect(reasons.map(({ message }) => message)).toEqual(open.map(() => 'pruned'));
  expect([await statusOf(m, 'ra'), await statusOf(m, 'sb')]).toEqual(['COMPLETED', 'RUNNING']);
});

test.each([
  ['fetchHistory', 'readEvents'],
  ['result', 'readLastEvent'],
] as const)('a run that is deleted during %s() is not found, and not damaged', async (method, reader) => {
  const m = await mesh();
  const quick = async (text: string) => text;
  await m.worker({ workflows: { quick } });
  const handle = await m.client.workflow.start(quick, { ...m.ids(), args: ['DOOMED'.repeat(2_000)] });
  await handle.result();

  const { runs } = await m.connection.openMesh(m.namespace);
  const read = runs[reader].bind(runs);
  vi.spyOn(runs, reader).mockImplementationOnce(async (...args) => {
    await handle.delete();
    await expect
      .poll(async () => (await storedMessages(m)).some(({ data }) => data.includes('DOOMED')), PATIENTLY)
      .toBe(false);
    return read(...args) as never;
  });
  expect((await rejection(m.client.workflow.getHandle(handle.workflowId)[method]())).name).toBe(
    'WorkflowNotFoundError',
  );
});

test('keepOpen() after the main function has returned is refused, and not ignored', async () => {
  const m = await mesh();
  const main = async () => void wf.startThread(() => wf.sleep(1).then(() => wf.keepOpen('1 hour')));
  await m.worker({ workflows: { main } });
  const { failure } = await pauseOf(await m.client.workflow.start(main, m.ids()));
  expect(failure.message).toMatch(/keepOpen\(\) comes too late/);
});
