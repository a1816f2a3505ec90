import { type BatchProgress, isGrpcCancelledError } from 'jetmesh/client';
import { condition, continueAsNew, defineSignal, defineUpdate, setHandler } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { rejection, type TestMesh, useServer } from '../support/mesh';
import { idsOf } from './support';

const mesh = useServer();
const note = defineSignal<[string]>('note');
const add = defineUpdate<number, [string]>('add');

const workflows = {
  async notes() {
    const heard: string[] = [];
    setHandler(note, (text) => void heard.push(text));
    setHandler(add, (text) => heard.push(text), {
      validator(_) {
        if (heard.includes('full')) throw new Error('It is full');
      },
    });
    await condition(() => heard.includes('end') || heard.includes('again'));
    return heard.includes('again') ? continueAsNew() : heard;
  },
};

function startAll({ client, taskQueue }: TestMesh, workflowIds: string[]) {
  return Promise.all(workflowIds.map((workflowId) => client.workflow.start('notes', { taskQueue, workflowId })));
}

const clean = { skipped: 0, failed: 0, notTried: 0, failures: [] };

test('terminateAll ends the matching open runs and no others, with no worker', async () => {
  const m = await mesh();
  const [closed, open] = await startAll(m, ['a-closed', 'a-1', 'a-2', 'a-3', 'b-1']);
  await closed.terminate();
  const progress: BatchProgress[] = [];
  const report = await m.client.workflow.terminateAll({
    query: `WorkflowId STARTS_WITH 'a-'`,
    reason: 'recall',
    onProgress: (now) => progress.push(now),
  });
  expect(report).toEqual({ total: 3, succeeded: 3, ...clean });
  expect(progress.map(({ succeeded }) => succeeded)).toEqual([1, 2, 3]);
  expect(await idsOf(m.client, `ExecutionStatus = 'Running'`)).toEqual(['b-1']);
  expect((await rejection(open.result())).cause.message).toBe('recall');
});

test('cancelAll lets the runs end as cancelled', async () => {
  const m = await mesh();
  await m.worker({ workflows });
  const handles = await startAll(m, ['a', 'b']);
  expect(await m.client.workflow.cancelAll({ query: `WorkflowType = 'notes'` })).toMatchObject({ succeeded: 2 });
  await Promise.all(handles.map((handle) => rejection(handle.result())));
  expect((await m.client.workflow.count(`ExecutionStatus = 'Canceled'`)).count).toBe(2);
});

test('signalAll follows a run that continues as new, and spares a stranger that took an id', async () => {
  const m = await mesh();
  await m.worker({ workflows });
  const [plain, continued, replaced] = await startAll(m, ['plain', 'continued', 'replaced']);
  const report = await m.client.workflow.signalAll({
    query: `WorkflowType = 'notes'`,
    signal: note,
    args: ['batch'],
    async confirm() {
      await continued.signal(note, 'again');
      await rejection(m.client.workflow.result('continued', continued.firstExecutionRunId, { followRuns: false }));
      await replaced.terminate();
      await startAll(m, ['replaced']);
      return true;
    },
  });
  const skips = [{ workflowId: 'replaced', runId: replaced.firstExecutionRunId, reason: 'It closed meanwhile.' }];
  expect(report).toEqual({ ...clean, total: 3, succeeded: 2, skipped: 1, skips });
  const handles = [plain, continued, m.client.workflow.getHandle('replaced')];
  await Promise.all(handles.map((handle) => handle.signal(note, 'end')));
  expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual([
    ['batch', 'end'],
    ['batch', 'end'],
    ['end'],
  ]);
});

test('a failure is reported and the rest go on, no more at once than allowed', async () => {
  let [inFlight, most] = [0, 0];
  const m = await mesh({
    interceptors: {
      workflow: [
        {
          async terminate(input, next) {
            if (input.workflowExecution.workflowId === 'c') throw new Error('protected');
            most = Math.max(most, ++inFlight);
            await next(input).finally(() => inFlight--);
          },
        },
      ],
    },
  });
  await startAll(m, [...'abcdefg']);
  const report = await m.client.workflow.terminateAll({ query: `WorkflowType = 'notes'`, concurrency: 2 });
  expect(report).toMatchObject({
    succeeded: 6,
    failed: 1,
    failures: [{ workflowId: 'c', error: { message: 'protected' } }],
  });
  expect(most).toBe(2);
});

test('an abort stops a batch, and declining or a bad call touches nothing', async () => {
  const m = await mesh();
  const { workflow } = m.client;
  await startAll(m, [...'abc']);
  const query = `WorkflowType = 'notes'`;
  await expect(workflow.terminateAll({ query: ' ' })).rejects.toThrow(/A batch needs a query/);
  await expect(workflow.terminateAll({ query: 'ORDER BY RunId' })).rejects.toThrow(/a batch has no order/);
  await expect(workflow.signalAll({ query, signal: '' })).rejects.toThrow(/signal name/);
  expect(await workflow.terminateAll({ query, confirm: () => false })).toMatchObject({ succeeded: 0, notTried: 3 });

  const stop = new AbortController();
  const batch = () => workflow.terminateAll({ query, concurrency: 1, onProgress: () => stop.abort() });
  expect(isGrpcCancelledError(await rejection(m.client.withAbortSignal(stop.signal, batch)))).toBe(true);
  expect((await workflow.count(`ExecutionStatus = 'Running'`)).count).toBe(2);
});

test('a dry run asks nothing and changes nothing, and a rate spaces the runs out', async () => {
  const m = await mesh();
  await startAll(m, [...'abcd']);
  const query = `WorkflowType = 'notes'`;
  const dry = await m.client.workflow.terminateAll({ query, dryRun: true, confirm: () => false });
  expect(dry).toMatchObject({ ...clean, total: 4, succeeded: 4 });
  expect(dry.wouldChange!.map(({ workflowId }) => workflowId).sort()).toEqual([...'abcd']);
  await expect(m.client.workflow.terminateAll({ query, rate: 0 })).rejects.toThrow(/rate must be/);

  const beganAt = performance.now();
  expect(await m.client.workflow.terminateAll({ query, rate: 20 })).toEqual({ ...clean, total: 4, succeeded: 4 });
  expect(performance.now() - beganAt).toBeGreaterThan(145);
});

test('a batch of the same id reaches no run twice, however many requests came in between', async () => {
  const m = await mesh();
  await m.worker({ workflows });
  const { workflow } = m.client;
  const [a, b, full] = await startAll(m, ['a', 'b', 'full']);
  await full.signal(note, 'full');
  const query = `WorkflowType = 'notes'`;
  const signal = { query, signal: note, args: ['signal'] as [string], batchId: 'recall' };
  const update = { query, update: add, args: ['update'] as [string], batchId: `${Date.now()}-recall` };
  await workflow.signalAll({ ...signal, query: `WorkflowId = 'a'` });
  await workflow.updateAll({ ...update, query: `WorkflowId = 'a'` });
  // Enough to move the first receipts out of the head.
  for (let count = 0; count < 60; count++) await a.signal(note, 'other');

  expect(await workflow.signalAll(signal)).toMatchObject({ succeeded: 3 });
  expect(await workflow.updateAll(update)).toMatchObject({
    succeeded: 2,
    failures: [{ workflowId: 'full', error: { cause: { message: 'It is full' } } }],
  });
  for (const handle of [a, b]) {
    await handle.signal(note, 'end');
    expect((await handle.result()).filter((text: string) => text !== 'other')).toEqual(['signal', 'update', 'end']);
  }
});

test('deleteAll takes closed runs too, and spares an id whose latest run does not match', async () => {
  const m = await mesh();
  const [closed, reused] = await startAll(m, ['closed', 'reused', 'open']);
  await Promise.all([closed.terminate(), reused.terminate()]);
  await startAll(m, ['reused']);
  const query = `ExecutionStatus = 'Terminated' OR WorkflowId = 'open'`;
  const outcome = {
    total: 3,
    succeeded: 2,
    skips: [{ workflowId: 'reused', reason: expect.stringMatching(/later run/) }],
  };

  expect(await m.client.workflow.deleteAll({ query, dryRun: true })).toMatchObject(outcome);
  expect(await m.client.workflow.deleteAll({ query })).toMatchObject(outcome);
  expect(await idsOf(m.client, '')).toEqual(['reused', 'reused']);
});

test('`only` keeps a batch to the runs that were named, and follows those that continue as new', async () => {
  const m = await mesh();
  const { workflow } = m.client;
  await m.worker({ workflows });
  const [loop] = await startAll(m, ['loop', 'plain']);
  const query = `WorkflowType = 'notes'`;
  expect((await workflow.terminateAll({ query, dryRun: true, maxNamed: 1 })).wouldChange).toHaveLength(1);
  const only = (await workflow.terminateAll({ query, dryRun: true })).wouldChange!.map(({ runId }) => runId);
  await startAll(m, ['late']);
  await loop.signal(note, 'again');
  await expect.poll(() => idsOf(m.client, `ExecutionStatus = 'ContinuedAsNew'`), { timeout: 30_000 }).toEqual(['loop']);

  expect(await workflow.terminateAll({ query, only: [] })).toMatchObject({ total: 0 });
  expect(await workflow.terminateAll({ query, only })).toEqual({ total: 2, succeeded: 2, ...clean });
  expect(await idsOf(m.client, `ExecutionStatus = 'Running'`)).toEqual(['late']);

  // The run that a reset makes is of the same chain, but a repeat must leave it alone.
  expect(await workflow.resetAll({ query, only, eventId: 'first' })).toMatchObject({ succeeded: 1, skipped: 1 });
  expect(await workflow.resetAll({ query, only, eventId: 'first' })).toMatchObject({ succeeded: 0 });
  expect(await workflow.deleteAll({ query, only })).toMatchObject({ succeeded: 1, skipped: 1 });
  expect((await idsOf(m.client, `ExecutionStatus = 'Running'`)).sort()).toEqual(['late', 'plain']);
});
