import {
  Client,
  QueryNotRegisteredError,
  QueryRejectedError,
  WorkflowNotFoundError,
  WorkflowUpdateFailedError,
} from 'jetmesh/client';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { rejection } from '../../support/mesh';
import { call, echo, eventsOf, pauseOf, recorded, useScenes } from '../../support/scene';

const { scenario, replayed } = useScenes();
const onSignal = (name, handler, options?) => wf.setHandler(wf.defineSignal(name), handler, options);
const onQuery = (name, handler, options?) => wf.setHandler(wf.defineQuery(name), handler, options);
const onUpdate = (name, handler, options?) => wf.setHandler(wf.defineUpdate(name), handler, options);
const signalled = (name) => new Promise((resolve) => onSignal(name, resolve));

test('definitions, proxies and uuid4 work outside a run', () => {
  expect([wf.defineSignal('a'), wf.defineQuery('b'), wf.defineUpdate('c')]).toEqual([
    { type: 'signal', name: 'a' },
    { type: 'query', name: 'b' },
    { type: 'update', name: 'c' },
  ]);
  expect([typeof call().any, typeof wf.proxySinks().group.any]).toEqual(['function', 'function']);
  expect([wf.inWorkflowContext(), wf.uuid4().length]).toEqual([false, 36]);
  for (const name of ['__temporal_x', '__stack_trace', '__enhanced_stack_trace'])
    expect(() => onQuery(name, echo)).toThrow(TypeError);
});

replayed('signals wait for a handler, which can be replaced and removed', async ({ launch }) => {
  async function main() {
    const seen: string[] = [];
    await signalled('next');
    onSignal('note', (text) => seen.push(`first ${text}`));
    seen.push('set');
    onSignal('note', (text) => seen.push(`second ${text}`));
    await signalled('next');
    onSignal('note', undefined);
    await signalled('next');
    wf.setDefaultSignalHandler((name, ...args) => seen.push(`${name} ${args}`));
    return seen;
  }
  const handle = await launch(main);
  for (const step of ['note a', 'note b', 'next', 'note c', 'next', 'other d e', 'note f', 'next']) {
    const [name, ...args] = step.split(' ');
    await handle.signal(name, ...args);
    await handle.query('__temporal_workflow_metadata');
  }
  expect(await handle.result()).toEqual(['first a', 'first b', 'set', 'second c', 'other d,e', 'note f']);
});

replayed('async handlers interleave, and allHandlersFinished waits for them', async ({ start, worker, logs }) => {
  async function main() {
    const seen: string[] = [];
    onSignal('work', async (name, ms) => (seen.push(name), await wf.sleep(ms), seen.push(`${name} done`)));
    await wf.condition(wf.allHandlersFinished);
    return seen;
  }
  const handle = await start(main);
  await Promise.all([handle.signal('work', 'slow', 50), handle.signal('work', 'quick', 1)]);
  await worker({ workflows: { main } });
  expect(await handle.result()).toEqual(['slow', 'quick', 'quick done', 'slow done']);
  expect(logs).toEqual([]);
});

scenario('closing with unfinished handlers warns, unless they are to be abandoned', async (scene) => {
  async function main() {
    onSignal('loud', () => wf.sleep('1h'));
    onSignal('quiet', () => wf.sleep('1h'), { unfinishedPolicy: wf.HandlerUnfinishedPolicy.ABANDON });
    onUpdate('slow', () => wf.sleep('1h'));
    await signalled('end');
  }
  const handle = await scene.launch(main);
  const update = await handle.startUpdate('slow', { waitForStage: 'ACCEPTED' });
  for (const name of ['loud', 'quiet', 'end']) await handle.signal(name);
  expect((await rejection(update.result())).cause.type).toBe('AcceptedUpdateCompletedWorkflow');
  expect(scene.logs).toMatchObject([{ level: 'WARN', meta: { handlers: ['update slow', 'signal loud'] } }]);
});

scenario('a throw from a signal handler counts as one from the workflow', async ({ launch }) => {
  const handle = await launch(async () => {
    onSignal('fail', () => Promise.reject(wf.ApplicationFailure.nonRetryable('from the handler')));
    await wf.sleep('1h');
  });
  await handle.signal('fail');
  expect((await rejection(handle.result())).cause.message).toBe('from the handler');
});

replayed('queries are unrecorded and synchronous, and work on closed runs', async (scene) => {
  async function main() {
    let state = 'open';
    onQuery('state', (suffix = '') => state + suffix, { description: 'Where it stands' });
    onQuery('promise', async () => 1);
    onQuery('throws', () => JSON.parse('{'));
    onQuery('writes', () => void wf.sleep(1));
    await signalled('end');
    state = 'closed';
    wf.setDefaultQueryHandler((name, ...args) => [name, ...args]);
  }
  const handle = await scene.launch(main);
  expect(await handle.query('state', '!')).toBe('open!');
  const before = await eventsOf(handle);
  const unknown = await rejection(handle.query('nope'));
  expect(unknown).toBeInstanceOf(QueryNotRegisteredError);
  expect(unknown.message).toMatch(/nope.*state promise/);
  expect((await rejection(handle.query('promise'))).message).toMatch(/should not return a Promise/);
  expect((await rejection(handle.query('throws'))).message).toMatch(/JSON/);
  expect((await rejection(handle.query('writes'))).message).toMatch(/may not change/);
  const { definition } = await handle.query<any>('__temporal_workflow_metadata');
  expect(definition.queryDefinitions[0]).toEqual({ name: 'state', description: 'Where it stands' });
  expect(await eventsOf(handle)).toEqual(before);

  await handle.signal('end');
  await handle.result();
  expect([await handle.query('state'), await handle.query('nope', 1)]).toEqual(['closed', ['nope', 1]]);
  const { connection, namespace } = scene;
  const ask = (queryRejectCondition) =>
    new Client({ connection, namespace, workflow: { queryRejectCondition } }).workflow
      .getHandle(handle.workflowId)
      .query('state');
  expect(await rejection(ask('NOT_OPEN'))).toBeInstanceOf(QueryRejectedError);
  expect(await ask('NOT_COMPLETED_CLEANLY')).toBe('closed');
});

scenario('a query and an update wait for a worker', async ({ start, worker }) => {
  async function main() {
    onQuery('ask', () => 'answer');
    onUpdate('change', () => 'changed');
    await wf.sleep('1h');
  }
  const handle = await start(main);
  const asked = Promise.all([handle.query('ask'), handle.executeUpdate('change')]);
  await recorded(handle, 'updateRequested');
  await worker({ workflows: { main } });
  expect(await asked).toEqual(['answer', 'changed']);
});

async function account() {
  let balance = 0;
  const validator = (amount) => {
    if (amount <= 0) throw new RangeError('not positive');
  };
  async function deposit(amount) {
    balance += await call().echo(amount);
    if (amount === 13) throw wf.ApplicationFailure.nonRetryable('unlucky');
    return [balance, wf.currentUpdateInfo()];
  }
  onUpdate('deposit', deposit, { validator });
  onUpdate('bug', () => JSON.parse('{'));
  await signalled('default');
  wf.setDefaultUpdateHandler((name, ...args) => [name, ...args]);
  await signalled('end');
  return balance;
}

replayed('an update is validated, accepted and answered, once for each id', async ({ launch }) => {
  const handle = await launch(account, { activities: { echo } });
  const deposit = (amount, updateId?) => handle.executeUpdate('deposit', { args: [amount], updateId });
  const first = [5, { id: 'one', name: 'deposit' }];
  expect(await Promise.all([deposit(5, 'one'), deposit(6, 'one')])).toEqual([first, first]);
  expect(await deposit(7, 'one')).toEqual(first);
  expect(await handle.getUpdateHandle('one').result()).toEqual(first);

  const before = await eventsOf(handle);
  const refused = await handle.startUpdate('deposit', { args: [-1], updateId: 'two', waitForStage: 'ACCEPTED' });
  const error = await rejection(refused.result());
  expect(error).toBeInstanceOf(WorkflowUpdateFailedError);
  expect(error).toMatchObject({ message: 'Workflow Update failed', cause: { type: 'RangeError' } });
  expect((await rejection(handle.executeUpdate('nope'))).cause.message).toMatch(/No registered handler/);
  expect(await eventsOf(handle)).toEqual(before);
  expect(await deposit(1, 'two')).toEqual([6, { id: 'two', name: 'deposit' }]);

  expect((await rejection(deposit(13))).cause.message).toBe('unlucky');
  await handle.signal('default');
  await handle.query('__temporal_workflow_metadata');
  expect(await handle.executeUpdate('nope', { args: [1] })).toEqual(['nope', 1]);
  await handle.signal('end');
  expect(await handle.result()).toBe(19);
  expect(await rejection(deposit(1))).toBeInstanceOf(WorkflowNotFoundError);
  expect(await deposit(8, 'one')).toEqual(first);
});

scenario('an ordinary error from an update handler pauses the run', async ({ launch }) => {
  const handle = await launch(account);
  const update = rejection(handle.executeUpdate('bug'));
  expect((await pauseOf(handle)).failure).toMatchObject({ type: 'SyntaxError' });
  await handle.terminate();
  expect(await update).toBeInstanceOf(WorkflowUpdateFailedError);
});

scenario('signalWithStart starts once, and signals every time', async ({ client, worker, ids }) => {
  async function main(label) {
    const seen = [label];
    onSignal('add', (value) => seen.push(value));
    await wf.condition(() => seen.length === 4);
    return seen;
  }
  const options = { ...ids(), signal: 'add' };
  const send = (n) => client.workflow.signalWithStart(main, { ...options, args: [`run ${n}`], signalArgs: [n] });
  const handles = await Promise.all([send(1), send(2)]);
  await worker({ workflows: { main } });
  handles.push(await send(3));
  expect(new Set(handles.map((handle) => handle.signaledRunId)).size).toBe(1);
  expect(await handles[2].result()).toEqual(['run 1', 1, 2, 3]);
});

scenario('a signal with a start for a task queue that nobody serves wakes the run that has the id', async (scene) => {
  const handle = await scene.launch(() => signalled('go'));
  await recorded(handle, 'activated');
  const options = { workflowId: handle.workflowId, taskQueue: 'elsewhere', signal: 'go', signalArgs: ['woken'] };
  await scene.client.workflow.signalWithStart('main', options);
  expect(await handle.result()).toBe('woken');
});
