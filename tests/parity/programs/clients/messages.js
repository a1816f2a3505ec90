// Signals, queries and updates.
import { Client, WithStartWorkflowOperation } from 'jetmesh/client';
import { failureOf } from '../outcomes.js';
import { finished } from './tools.js';

const withBasket = (work) => async (given) => work(await given.start('basket'), given);

async function close(handle) {
  await handle.signal('go');
  return handle.result();
}

export const signalsKeepOrder = withBasket(async (handle) => {
  for (const item of [1, 2, 3]) await handle.signal('add', item);
  return close(handle);
});
export const unknownSignalIsKept = withBasket(async (handle) => {
  await handle.signal('unknown');
  return close(handle);
});
export const signalHandlerFailsRun = withBasket(async (handle) => {
  await handle.signal('explode');
  return handle.result();
});
export const signalClosed = async ({ start }) => (await finished(start('echo'))).signal('go');
export const signalAbsent = ({ client, id }) => client.workflow.getHandle(id).signal('go');

export async function signalsWaitForHandler({ start }) {
  const handle = await start('lateHandler');
  for (const item of ['a', 'b']) await handle.signal('add', item);
  return close(handle);
}

export async function signalWithStart({ client, options }) {
  const send = (item) => client.workflow.signalWithStart('basket', { ...options, signal: 'add', signalArgs: [item] });
  const [first, second] = [await send(1), await send(2)];
  return [first.signaledRunId === second.signaledRunId, await close(second)];
}

export async function defaultHandlers({ start }) {
  const handle = await start('catchAll');
  const answers = [await handle.query('q', 1), await handle.executeUpdate('u', { args: [2] })];
  await handle.signal('a', 3);
  await handle.signal('b');
  return [answers, await handle.result()];
}

export const queryWithArguments = withBasket((handle) => handle.query('sum', 2, 3));
export const querySeesSignal = withBasket((handle) => handle.signal('add', 1).then(() => handle.query('items')));
export const queryOfClosedRun = withBasket((handle) => close(handle).then(() => handle.query('items')));
export const unknownQuery = withBasket((handle) => handle.query('unknown'));
export const queryThatThrows = withBasket((handle) => handle.query('broken').catch(({ name }) => name));
export const queryGivesPromise = withBasket((handle) => handle.query('promise'));
export const queryAbsent = ({ client, id }) => client.workflow.getHandle(id).query('items');
export const stackTraceQuery = withBasket(async (handle) => typeof (await handle.query('__stack_trace')));
export const metadataQuery = withBasket(async (handle) => {
  const { definition, currentDetails } = await handle.query('__temporal_workflow_metadata');
  const items = definition.queryDefinitions.find(({ name }) => name === 'items');
  return [definition.type, items, definition.updateDefinitions.map(({ name }) => name).sort(), currentDetails];
});
export const queryRejectedWhenClosed = withBasket(async (handle, { client, id }) => {
  await close(handle);
  const { connection, options } = client;
  const strict = new Client({
    connection,
    namespace: options.namespace,
    workflow: { queryRejectCondition: 'NOT_OPEN' },
  });
  return strict.workflow
    .getHandle(id)
    .query('items')
    .catch(({ name, status }) => [name, status]);
});

export const updateResult = withBasket((handle) => handle.executeUpdate('put', { args: ['a'] }));
export const updateWithActivity = withBasket((handle) => handle.executeUpdate('slowly', { args: ['a'] }));
export const updateRejected = withBasket(async (handle) => [
  await failureOf(handle.executeUpdate('put', { args: [''] })),
  await close(handle),
]);
export const updateFails = withBasket(async (handle) => [
  await failureOf(handle.executeUpdate('refuse')),
  await close(handle),
]);
export const unknownUpdate = withBasket((handle) => handle.executeUpdate('unknown'));
export const unknownUpdateOption = withBasket((handle) =>
  handle.executeUpdate('put', { args: ['a'], owner: 'billing' }),
);
export const updateKnowsItself = withBasket((handle) => handle.executeUpdate('own', { updateId: 'mine' }));
export const updateOfClosedRun = withBasket((handle) => close(handle).then(() => handle.executeUpdate('own')));
export const updateIdIsAppliedOnce = withBasket(async (handle) => {
  const put = (item) => handle.executeUpdate('put', { args: [item], updateId: 'same' });
  return [await put('a'), await put('b'), await close(handle)];
});
export const updateHandleById = withBasket(async (handle) => {
  const { updateId } = await handle.startUpdate('slowly', { args: ['a'], waitForStage: 'ACCEPTED' });
  return handle.getUpdateHandle(updateId).result();
});
export const updateOutlivedByRun = withBasket(async (handle) => {
  const update = await handle.startUpdate('stuck', { waitForStage: 'ACCEPTED' });
  await close(handle);
  return update.result();
});

export async function updateWithStart({ client, options }) {
  const startWorkflowOperation = new WithStartWorkflowOperation('basket', {
    ...options,
    workflowIdConflictPolicy: 'FAIL',
  });
  const count = await client.workflow.executeUpdateWithStart('put', { args: ['a'], startWorkflowOperation });
  return [count, await close(await startWorkflowOperation.workflowHandle())];
}

export async function conditionSeesBriefFlagOfUpdate({ start }) {
  const handle = await start('flicker');
  // Once the query is answered, the code waits in its condition.
  await handle.query('__stack_trace');
  await handle.executeUpdate('flick');
  await failureOf(handle.signal('go'));
  return handle.result();
}
