// Children, other workflows and continue-as-new.
import * as wf from 'jetmesh/workflow';
import { failureOf, messagesOf } from '../outcomes.js';
import * as targets from './targets.js';
import { quickly, signalled } from './tools.js';

const idOf = (name) => `${wf.workflowInfo().workflowId}-${name}`;
const run = (type, args, options) => wf.executeChild(type, { args, ...options });

export const childResult = () => run(targets.echo, [{ a: 1 }]);
export const childrenInParallel = () => Promise.all([1, 2, 3].map((n) => run('echo', [n])));
export const childFailure = () => run('failing', [{ type: 'Broken', details: [1] }]);
export const childFailureMessages = () => messagesOf(run('failing', []));
export const childRetries = () => run('succeedAt', [2], quickly());
export const childRetriesRunOut = () => run('failing', [], quickly({ maximumAttempts: 2 }));
export const childFailsForGood = () => run('failing', [{ nonRetryable: true }], quickly());
export const childRunTimeout = () => run('idle', [], { workflowRunTimeout: 300 });
export const childExecutionTimeout = () => run('idle', [], { workflowExecutionTimeout: 300 });
export const childContinuesAsNew = () => run('countDown', [2]);
export const childMemo = () => run('ownInfo', ['memo'], { memo: { a: 1 } });
export const unknownChildOption = () => run('echo', [1], { owner: 'billing', startDelay: '1 day' });
export const childFailureKeepsItsRecord = () => run('failing', []).catch(({ failure }) => failure.cause.message);

export async function childKnowsItsFamily() {
  const { parent, root } = await run('ownInfo', ['parent root']);
  const { workflowId, runId } = wf.workflowInfo();
  return [parent.workflowId === workflowId, parent.runId === runId, parent.namespace, root.workflowId === workflowId];
}

export async function childFailureNamesTheChild() {
  const error = await run('failing', [], { workflowId: idOf('child') }).catch((failure) => failure);
  return [error.workflowType, error.namespace, error.execution.workflowId === idOf('child')];
}

export async function childIdInUse() {
  await wf.startChild('idle', { workflowId: idOf('child') });
  return failureOf(wf.startChild('idle', { workflowId: idOf('child') }));
}

export async function childIdReused() {
  const workflowId = idOf('child');
  const results = [await run('echo', [1], { workflowId }), await run('echo', [2], { workflowId })];
  return [results, await failureOf(run('echo', [3], { workflowId, workflowIdReusePolicy: 'REJECT_DUPLICATE' }))];
}

export async function childIsSignalled() {
  const child = await wf.startChild('awaitSignal');
  await child.signal('go', 'hello');
  return child.result();
}

export async function childSignalsParent() {
  const [heard] = await Promise.all([signalled('news'), run('tellParent', ['news'])]);
  return heard;
}

async function cancelChild(ending, options) {
  const scope = new wf.CancellationScope();
  const child = await scope.run(() => wf.startChild('onCancel', { args: [ending], ...options }));
  scope.cancel();
  return failureOf(child.result());
}

export const childCancelled = () => cancelChild('rethrow');
export const childCleansUp = () => cancelChild('clean');
export const childFailsOnCancel = () => cancelChild('fail');
export const childCancelTried = () => cancelChild('clean', { cancellationType: 'TRY_CANCEL' });
export const childCancelAbandoned = () => cancelChild('clean', { cancellationType: 'ABANDON' });

export async function externalSignal() {
  const child = await wf.startChild('awaitSignal');
  await wf.getExternalWorkflowHandle(child.workflowId, child.firstExecutionRunId).signal('go', 3);
  return child.result();
}

export async function externalCancel() {
  const child = await wf.startChild('idle');
  await wf.getExternalWorkflowHandle(child.workflowId).cancel();
  return failureOf(child.result());
}

export const signalToAbsentWorkflow = () => failureOf(wf.getExternalWorkflowHandle(idOf('absent')).signal('go'));
export const cancelOfAbsentWorkflow = () => failureOf(wf.getExternalWorkflowHandle(idOf('absent')).cancel());
export const absentWorkflowMessage = () => messagesOf(wf.getExternalWorkflowHandle(idOf('absent')).signal('go'));

export async function signalToClosedChild() {
  const child = await wf.startChild('echo');
  await child.result();
  return failureOf(child.signal('go'));
}

export const continueAsOtherType = () => wf.makeContinueAsNewFunc({ workflowType: 'echo' })('other');
export const continueWithMemo = () => run('countDown', [1, { memo: { b: 2 } }, 'memo'], { memo: { a: 1 } });
export const continueKeepsMemo = () => run('countDown', [1, {}, 'memo'], { memo: { a: 1 } });
export const continueKeepsTimeouts = () =>
  run('countDown', [1, {}, 'runTimeoutMs attempt'], { workflowRunTimeout: '1 hour' });
export const unknownContinueOption = () => run('countDown', [1, { owner: 'billing', cronSchedule: '0 0 1 1 *' }]);
