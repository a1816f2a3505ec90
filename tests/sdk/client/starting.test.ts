import {
  Client,
  Connection,
  defineSearchAttributeKey,
  isGrpcCancelledError,
  isGrpcDeadlineError,
  ServiceError,
  WorkflowClient,
  WorkflowContinuedAsNewError,
  WorkflowExecutionAlreadyStartedError,
  WorkflowNotFoundError,
  WorkflowUpdateRPCTimeoutOrCancelledError,
} from 'jetmesh/client';
import * as wf from 'jetmesh/workflow';
import { expect } from 'vitest';
import { latch, rejection } from '../../support/mesh';
import { call, echo, eventsOf, recorded, statusOf, useScenes } from '../../support/scene';

const { scenario, replayed } = useScenes();
const isTaken = async (starting) =>
  expect(await rejection(starting)).toBeInstanceOf(WorkflowExecutionAlreadyStartedError);

scenario('a start refuses what is missing, too long or unknown, by name', async ({ start }) => {
  for (const [name, value] of [
    ['workflowId', undefined],
    ['taskQueue', ''],
    ['workflowId', 'é'.repeat(501)],
    ['workflowRunTimeout', 'soon'],
    ['versioningOverride', {}],
  ] as const) {
    expect(await rejection(start('any', { [name]: value }))).toMatchObject({
      name: 'TypeError',
      message: expect.stringContaining(name),
    });
  }
  expect((await rejection(start('any', { cronSchedule: 'often' }))).message).toMatch(/cronSchedule/);
});

for (const hasWorker of [true, false]) {
  scenario(`conflict policies decide for an open id, ${hasWorker ? 'with a' : 'with no'} worker`, async (scene) => {
    if (hasWorker) await scene.worker({ workflows: { main: () => wf.sleep('1h') } });
    const start = (options = {}) => scene.start('main', { workflowId: 'one', ...options });
    let open = await start();
    await isTaken(start());
    const existing = await start({ workflowIdConflictPolicy: 'USE_EXISTING' });
    expect(existing.firstExecutionRunId).toBe(open.firstExecutionRunId);
    for (const options of [
      { workflowIdConflictPolicy: 'TERMINATE_EXISTING' },
      { workflowIdReusePolicy: 'TERMINATE_IF_RUNNING' },
    ]) {
      const next = await start(options);
      expect((await rejection(open.result())).cause.name).toBe('TerminatedFailure');
      expect(await rejection(open.terminate())).toBeInstanceOf(WorkflowNotFoundError);
      expect(await open.describe()).toMatchObject({ runId: next.firstExecutionRunId, status: { name: 'RUNNING' } });
      open = next;
    }
  });
}

scenario('reuse policies decide for a closed id', async ({ worker, execute }) => {
  const main = async (value) => value ?? Promise.reject(wf.ApplicationFailure.nonRetryable('no'));
  await worker({ workflows: { main } });
  const run = (value, policy?) => execute(main, { workflowId: 'one', args: [value], workflowIdReusePolicy: policy });
  await rejection(run(null));
  await isTaken(run(1, 'REJECT_DUPLICATE'));
  expect(await run(2, 'ALLOW_DUPLICATE_FAILED_ONLY')).toBe(2);
  await isTaken(run(3, 'ALLOW_DUPLICATE_FAILED_ONLY'));
  expect(await run(4)).toBe(4);
});

scenario('a handle checks nothing until it is used', async ({ client, start, connection, namespace }) => {
  const unknown = new WorkflowClient({ connection, namespace }).getHandle('nobody');
  for (const method of ['result', 'describe', 'cancel', 'terminate', 'fetchHistory', 'signal', 'query']) {
    const error = await rejection(unknown[method]('name'));
    expect(error).toBeInstanceOf(WorkflowNotFoundError);
    expect(error.workflowId).toBe('nobody');
  }
  const closed = await start('any');
  await closed.terminate();
  expect(await rejection(closed.signal('late'))).toBeInstanceOf(WorkflowNotFoundError);
  expect(client.options).toMatchObject({ namespace, identity: expect.stringMatching(`^${process.pid}@`) });
});

scenario('describe and workflowInfo tell of the run', async ({ launch, namespace, taskQueue }) => {
  const main = async () => ({ ...wf.workflowInfo(), typedSearchAttributes: null, unsafe: null });
  const options = { workflowExecutionTimeout: '2h', workflowRunTimeout: '1h', retry: { maximumAttempts: 2 } };
  const handle = await launch(main, {}, { ...options, staticSummary: 'An order', requestEagerStart: true });
  const { workflowId, firstExecutionRunId: runId } = handle;
  const info = await handle.result();
  const description = await handle.describe();
  const { startTime } = description;
  expect(info).toMatchObject({ workflowId, runId, workflowType: 'main', taskQueue, namespace, attempt: 1 });
  expect(info).toMatchObject({ firstExecutionRunId: runId, startTime, runStartTime: startTime, parent: undefined });
  expect(info).toMatchObject({ executionTimeoutMs: 7_200_000, runTimeoutMs: 3_600_000, retryPolicy: options.retry });
  expect(info).toMatchObject({ historyLength: 2, continueAsNewSuggested: false });
  expect(description).toMatchObject({ type: 'main', workflowId, runId, taskQueue, executionTime: startTime });
  expect(description).toMatchObject({ status: { code: 2, name: 'COMPLETED' }, historyLength: 3 });
  expect(description.closeTime!.getTime()).toBeGreaterThanOrEqual(startTime.getTime());
  expect(description.raw.workflowExecutionInfo).toMatchObject({ execution: { workflowId, runId }, status: 2 });
  expect([await description.staticSummary(), handle.eagerlyStarted]).toEqual(['An order', false]);
});

replayed('continue-as-new keeps the id, memo and search attributes, and nothing else', async ({ launch, client }) => {
  async function main() {
    await new Promise((resolve) => wf.setHandler(wf.defineSignal<any>('go'), resolve));
    await wf.continueAsNew().catch((error) => wf.upsertMemo({ caught: error instanceof wf.ContinueAsNew }));
    void wf.sleep('1h');
    return wf.makeContinueAsNewFunc({ workflowType: 'next', backoffStartInterval: 30 })('argument');
  }
  async function next(argument) {
    const { memo, searchAttributes, continuedFromExecutionRunId, firstExecutionRunId, runStartTime } =
      wf.workflowInfo();
    const waited = wf.now() - runStartTime.getTime() >= 30;
    return [argument, memo, searchAttributes, continuedFromExecutionRunId, firstExecutionRunId, waited];
  }
  const handle = await launch(main, { workflows: { next } }, { memo: { a: 1 }, searchAttributes: { N: [1] } });
  const { workflowId, firstExecutionRunId: first } = handle;
  await handle.signal('untaken');
  await handle.signal('go');
  expect(await handle.result()).toEqual(['argument', { a: 1, caught: true }, { N: [1] }, first, first, true]);
  expect(await eventsOf(handle)).toEqual(['started', 'activated', 'closed']);
  const old = client.workflow.getHandle(workflowId, first, { followRuns: false });
  const error = await rejection(old.result());
  expect(error).toBeInstanceOf(WorkflowContinuedAsNewError);
  expect(error.newExecutionRunId).toBe((await handle.describe()).runId);
  expect((await old.describe()).status).toEqual({ code: 6, name: 'CONTINUED_AS_NEW' });
});

replayed('memo and search attributes are merged by key, and show at once', async ({ launch }) => {
  const [count, tags] = [defineSearchAttributeKey('Count', 'INT'), defineSearchAttributeKey('Tags', 'KEYWORD_LIST')];
  const due = new Date(1e12);
  async function main() {
    wf.upsertMemo({ gone: null, added: new Set([1]) });
    wf.upsertSearchAttributes({ Gone: [], Due: [due] });
    await wf.sleep(1);
    wf.upsertSearchAttributes([
      { key: count, value: wf.workflowInfo().typedSearchAttributes.get(count)! + 1 },
      { key: tags, value: null },
    ]);
    const { memo, searchAttributes } = wf.workflowInfo();
    return { memo, searchAttributes };
  }
  const typedSearchAttributes = [
    { key: count, value: 1 },
    { key: tags, value: ['a'] },
  ];
  const options = { memo: { kept: 1, gone: 2 }, searchAttributes: { Gone: ['x'] }, typedSearchAttributes };
  const handle = await launch(main, {}, options);
  const expected = { memo: { kept: 1, added: new Set([1]) }, searchAttributes: { Count: [2], Due: [due] } };
  expect(await handle.result()).toEqual(expected);
  const { memo, searchAttributes } = await handle.describe();
  expect({ memo, searchAttributes }).toEqual(expected);
});

replayed('a workflow with a retry policy runs again as a new run', async ({ launch, execute }) => {
  async function main(succeedsOn) {
    const { attempt, lastFailure } = wf.workflowInfo();
    if (attempt !== succeedsOn) throw wf.ApplicationFailure.retryable(`attempt ${attempt}`);
    return lastFailure!.message;
  }
  const retry = { initialInterval: 5, maximumAttempts: 3 };
  const handle = await launch(main, {}, { args: [3], retry });
  expect(await handle.result()).toBe('attempt 2');
  expect((await handle.describe()).runId).not.toBe(handle.firstExecutionRunId);
  expect(await rejection(execute('main', { args: [4], retry }))).toMatchObject({
    retryState: 'MAXIMUM_ATTEMPTS_REACHED',
    cause: { message: 'attempt 3' },
  });
});

scenario('a run timeout is retried, and the execution timeout spans the chain', async ({ worker, execute }) => {
  async function endless() {
    await wf.sleep(30);
    await wf.continueAsNew();
  }
  await worker({ workflows: { endless, stuck: () => wf.sleep('1h') } });
  const retry = { initialInterval: 5, maximumAttempts: 2 };
  const stuck = await rejection(execute('stuck', { workflowRunTimeout: 30, retry }));
  expect(stuck).toMatchObject({ retryState: 'MAXIMUM_ATTEMPTS_REACHED', cause: { name: 'TimeoutFailure' } });
  expect((await rejection(execute(endless, { workflowExecutionTimeout: 400 }))).cause.name).toBe('TimeoutFailure');
});

replayed('a start delay holds the code back, and a signal does not cut it short', async ({ launch }) => {
  const handle = await launch(async () => wf.now(), {}, { startDelay: '2s' });
  await handle.signal('early').catch((error) => expect(error).toBeInstanceOf(WorkflowNotFoundError));
  const { startTime, executionTime } = await handle.describe();
  expect(executionTime!.getTime() - startTime.getTime()).toBe(2_000);
  expect(await handle.result()).toBeGreaterThanOrEqual(executionTime!.getTime());
});

scenario('cron passes on the last result and failure, until it is cancelled', async ({ launch, start }) => {
  const seen: unknown[] = [];
  const third = latch();
  const note = async (entry) => (seen.push(entry) === 3 && third.open(), seen.length);
  async function main() {
    const { lastResult, lastFailure, cronSchedule } = wf.workflowInfo();
    const count = await call().note([lastResult, lastFailure?.message, cronSchedule]);
    if (count === 2) throw wf.ApplicationFailure.retryable('second');
    if (count === 3) await wf.sleep('1h');
    return count;
  }
  const cron = '@every 50ms';
  const handle = await launch(main, { activities: { note } }, { cronSchedule: cron });
  await third.opened;
  await handle.cancel();
  expect((await rejection(handle.result())).cause.name).toBe('CancelledFailure');
  expect(seen).toEqual([
    [undefined, undefined, cron],
    [1, undefined, cron],
    [1, 'second', cron],
  ]);
  const { executionTime } = await (await start('main', { cronSchedule: '0 0 29 2 *' })).describe();
  expect(executionTime!.toISOString()).toMatch(/-02-29T00:00:00.000Z$/);
});

scenario('ids, queues and names may hold any text', async ({ worker, start }) => {
  const names = ['a.b', '*', '>', 'with space\tand\r\nbreaks', '..', '__proto__', '🦆'.repeat(250), 'A/b:c%20'];
  async function main(name) {
    wf.setHandler(wf.defineQuery(name), () => name);
    const told = await new Promise((resolve) => wf.setHandler(wf.defineSignal<any>(name), resolve));
    wf.upsertMemo({ [name]: 1 });
    return [told, await call({ activityId: name })[name](wf.workflowInfo().workflowId)];
  }
  const byName = (value) => Object.fromEntries(names.map((name) => [name, value]));
  for (const taskQueue of ['a.*.> b', '🦆'.repeat(250)]) {
    await worker({ taskQueue, workflows: byName(main), activities: byName(echo) });
    const check = async (name) => {
      const handle = await start(name, { taskQueue, workflowId: name, args: [name] });
      expect(await handle.query(name)).toBe(name);
      await handle.signal(name, name);
      expect(await handle.result()).toEqual([name, name]);
      const description = await handle.describe();
      expect([description.type, description.taskQueue, Object.keys(description.memo!)]).toEqual([
        name,
        taskQueue,
        [name],
      ]);
    };
    await Promise.all(names.map(check));
  }
});

scenario('a deadline or an abort signal ends the wait for a call', async ({ client, start, connection }) => {
  const handle = await start('unserved');
  const late = await rejection(client.withDeadline(Date.now() + 30, () => handle.result()));
  expect(late).toBeInstanceOf(ServiceError);
  expect([late.cause.code, isGrpcDeadlineError(late), isGrpcCancelledError(late)]).toEqual([4, true, false]);

  const controller = new AbortController();
  const update = rejection(
    client.workflow.withAbortSignal(controller.signal, () =>
      connection.withDeadline(new Date(Date.now() + 3_600_000), () => handle.executeUpdate('any')),
    ),
  );
  await recorded(handle, 'updateRequested');
  controller.abort();
  expect(await update).toBeInstanceOf(WorkflowUpdateRPCTimeoutOrCancelledError);
  expect(isGrpcCancelledError(await update)).toBe(true);

  await rejection(client.withAbortSignal(controller.signal, () => handle.terminate()));
  expect(await client.withMetadata({ tenant: 'a' }, () => statusOf(handle))).toBe('RUNNING');
});

scenario(
  'a lazy connection takes unset fields, and a closed one gives ServiceError',
  async ({ address, namespace }) => {
    const connection = Connection.lazy({ address, tls: undefined, apiKey: undefined, metadata: undefined });
    const handle = new Client({ connection, namespace }).workflow.getHandle('nobody');
    await connection.ensureConnected();
    expect(await rejection(handle.describe())).toBeInstanceOf(WorkflowNotFoundError);
    await connection.close();
    expect(await rejection(handle.describe())).toBeInstanceOf(ServiceError);
  },
);
