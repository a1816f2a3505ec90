// Starting, ending and describing runs.
import { failureOf, messagesOf, pick } from '../outcomes.js';
import { eventually, finished } from './tools.js';

const resultOf =
  (type, options) =>
  async ({ start }) =>
    (await start(type, options)).result();
const describing =
  (names, options) =>
  async ({ start }) =>
    pick(await (await finished(start('echo', options))).describe(), names);
const retry = (more) => ({ retry: { initialInterval: 1, ...more } });
const PRIORITY = { priorityKey: 1, fairnessKey: 'a', fairnessWeight: 2 };

export const execute = ({ client, options }) => client.workflow.execute('echo', { ...options, args: [[1, 2]] });
export const unknownStartOption = resultOf('echo', { args: [1], owner: 'billing', parentClosePolicy: 'ABANDON' });
export const workflowFailure = resultOf('failing', { args: [{ type: 'Broken', details: ['a'] }] });
export const workflowFailureMessages = async ({ start }) => messagesOf((await start('failing')).result());
export const workflowRetries = resultOf('succeedAt', { args: [3], ...retry() });
export const workflowZeroAttempts = resultOf('succeedAt', { args: [2], ...retry({ maximumAttempts: 0 }) });
export const workflowRetriesRunOut = resultOf('failing', retry({ maximumAttempts: 2 }));
export const workflowFailsForGood = resultOf('failing', { args: [{ nonRetryable: true }], ...retry() });
export const runTimeout = resultOf('idle', { workflowRunTimeout: 300 });
export const executionTimeout = resultOf('idle', { workflowExecutionTimeout: 300 });
export const runTimeoutWithRetries = resultOf('idle', { workflowRunTimeout: 300, ...retry({ maximumAttempts: 2 }) });
export const executionTimeoutWithRetries = resultOf('idle', { workflowExecutionTimeout: 300, ...retry() });
export const runTimeoutWithinExecutionTimeout = resultOf('idle', {
  workflowRunTimeout: 300,
  workflowExecutionTimeout: '1 hour',
});
export const startOptionsInInfo = resultOf('ownInfo', {
  args: ['memo searchAttributes runTimeoutMs executionTimeoutMs taskTimeoutMs priority'],
  memo: { a: [1] },
  searchAttributes: { Team: ['red'] },
  workflowRunTimeout: '1 hour',
  workflowExecutionTimeout: '2 hours',
  workflowTaskTimeout: '20s',
  priority: PRIORITY,
});
export const resultFollowsRuns = resultOf('countDown', { args: [2] });
export const resultOfOneRun = resultOf('countDown', { args: [1], followRuns: false });
export const startWithoutId = ({ start }) => start('echo', { workflowId: undefined });
export const startWithoutTaskQueue = ({ start }) => start('echo', { taskQueue: undefined });

export async function idInUse({ start }) {
  await start('idle');
  await start('idle');
}

export async function idUsesExisting({ start }) {
  const first = await start('idle');
  return (
    (await start('idle', { workflowIdConflictPolicy: 'USE_EXISTING' })).firstExecutionRunId ===
    first.firstExecutionRunId
  );
}

export async function idTerminatesExisting({ start }) {
  const first = await start('idle');
  await start('echo', { workflowIdConflictPolicy: 'TERMINATE_EXISTING' });
  return first.result();
}

export async function idRejectsDuplicate({ start }) {
  await finished(start('echo'));
  await start('echo', { workflowIdReusePolicy: 'REJECT_DUPLICATE' });
}

export async function idReusedOnlyAfterFailure({ start }) {
  const policy = { workflowIdReusePolicy: 'ALLOW_DUPLICATE_FAILED_ONLY' };
  await failureOf(finished(start('failing')));
  await finished(start('echo', policy));
  return failureOf(start('echo', policy));
}

const ending =
  (type, args, end) =>
  async ({ start }) => {
    const handle = await start(type, { args });
    await end(handle);
    return [await failureOf(handle.result()), (await handle.describe()).status];
  };
export const cancel = ending('idle', [], (handle) => handle.cancel());
export const cancelIsCaught = ending('onCancel', ['clean'], (handle) => handle.cancel());
export const cancelEndsInFailure = ending('onCancel', ['fail'], (handle) => handle.cancel());
export const terminate = ending('idle', [], (handle) => handle.terminate('enough!'));

export const cancelClosed = async ({ start }) => void (await (await finished(start('echo'))).cancel());
export const terminateClosed = async ({ start }) => (await finished(start('echo'))).terminate();
export const resultOfAbsent = ({ client, id }) => client.workflow.getHandle(id).result();
export const describeAbsent = ({ client, id }) => client.workflow.getHandle(id).describe();
export const cancelAbsent = ({ client, id }) => client.workflow.getHandle(id).cancel();

const closingParent =
  (policy) =>
  async ({ client, start, id }) => {
    await finished(start('parentOf', { args: [`${id}-child`, policy] }));
    const child = client.workflow.getHandle(`${id}-child`);
    return policy === 'ABANDON' ? (await child.describe()).status.name : child.result();
  };
export const parentCloseTerminates = closingParent('TERMINATE');
export const parentCloseCancels = closingParent('REQUEST_CANCEL');
export const parentCloseAbandons = closingParent('ABANDON');

export const describeClosed = describing('type status parentExecution');
export const describeMemo = describing('memo', { memo: { a: { b: 1 } } });
export const describeEmptyMemo = describing('memo');
export const describePriority = describing('priority', { priority: PRIORITY });
export const describeUnsetPriority = describing('priority');

export async function describeUpserts({ start }) {
  const handle = await finished(start('upserting', { memo: { a: 1 }, args: [{ b: 2 }, { Team: ['blue'] }] }));
  const { memo, searchAttributes } = await handle.describe();
  return [memo, searchAttributes.Team];
}

export async function describeStaticText({ start }) {
  const description = await (await start('idle', { staticSummary: 'Short', staticDetails: 'Long' })).describe();
  return [await description.staticSummary(), await description.staticDetails(), description.closeTime];
}

export async function describeStartDelay({ start }) {
  const { startTime, executionTime, status } = await (await start('echo', { startDelay: '1 hour' })).describe();
  return [executionTime - startTime, status.name];
}

const fromOutside =
  (end) =>
  async ({ client, start }) => {
    const handle = await start('awaitOutsider');
    const [token] = await eventually(
      () => handle.query('items'),
      (items) => items.length > 0,
    );
    await end(client.activity, Buffer.from(token, 'base64'));
    return handle.result();
  };
export const completedFromOutside = fromOutside((activity, token) => activity.complete(token, 'outside'));
export const failedFromOutside = fromOutside((activity, token) => activity.fail(token, new RangeError('outside!')));
