// Cancellation scopes.
import * as wf from 'jetmesh/workflow';
import { failureOf, messagesOf } from '../outcomes.js';
import { never, remote } from './tools.js';

const { CancellationScope: Scope } = wf;

function cancelled(work) {
  const scope = new Scope();
  const running = scope.run(async () => work());
  scope.cancel();
  return running;
}

function afterCancel(work) {
  return Scope.cancellable(async () => {
    Scope.current().cancel();
    return work();
  });
}

export const cancelledSleep = () => failureOf(cancelled(() => wf.sleep('1 day')));
export const cancelledSleepMessage = () => messagesOf(cancelled(() => wf.sleep('1 day')));
export const cancelledCondition = () => failureOf(cancelled(never));
export const cancelledTimedCondition = () => failureOf(cancelled(() => wf.condition(() => false, '1 day')));
export const cancelledTrigger = () => failureOf(cancelled(() => new wf.Trigger()));
export const cancelledNestedScope = () => failureOf(cancelled(() => Scope.cancellable(never)));
export const cancelledBeforeActivityIsSent = () => failureOf(cancelled(() => remote({ taskQueue: 'nobody' }).echo()));
export const shieldedFromCancel = () => cancelled(() => Scope.nonCancellable(() => remote().echo('done')));
export const shieldCoversNestedScope = () =>
  cancelled(() => Scope.nonCancellable(() => Scope.cancellable(() => wf.sleep(1).then(() => 'done'))));
export const shieldHearsOfCancel = () =>
  failureOf(cancelled(() => Scope.nonCancellable(() => Scope.current().cancelRequested)));
export const sleepAfterCancel = () => failureOf(afterCancel(() => wf.sleep(1)));
export const activityAfterCancel = () => failureOf(afterCancel(() => remote().echo()));
export const childAfterCancel = () => failureOf(afterCancel(() => wf.executeChild('echo')));
export const trueConditionAfterCancel = () => failureOf(afterCancel(() => wf.condition(() => true)));
export const cleanUpAfterCancel = () => afterCancel(() => Scope.nonCancellable(() => remote().echo('cleaned')));
export const consideredCancelled = () =>
  afterCancel(() =>
    Promise.all([
      Scope.current().consideredCancelled,
      Scope.nonCancellable(async () => Scope.current().consideredCancelled),
    ]),
  );
export const scopeTimesOut = () => failureOf(Scope.withTimeout(10, never));
export const scopeEndsInTime = () => Scope.withTimeout('1 day', () => remote().echo('in time'));
export const uncaughtScopeCancel = () => cancelled(never);
export const isCancellationOfEachKind = () =>
  Promise.all([cancelled(never), remote().fail()].map((promise) => promise.catch(wf.isCancellation)));
export const unknownScopeOption = () => new Scope({ label: 'x' }).run(async () => 'ran');

export async function cancelLeavesSibling() {
  const sibling = Scope.cancellable(() => wf.sleep(5).then(() => 'slept'));
  return [await failureOf(cancelled(never)), await sibling];
}

export async function cancelRejectsInOrder() {
  const order = [];
  const note = (name, promise) => promise.catch(() => order.push(name));
  await cancelled(() =>
    Promise.all([note('first', wf.sleep('1 day')), note('condition', never()), note('second', wf.sleep('1 day'))]),
  );
  return order;
}
