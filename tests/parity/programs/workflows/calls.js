// Activities and local activities.
import { RawValue } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { failureOf, messagesOf, outcomeOf, pick } from '../outcomes.js';
import { local, ONCE, quickly, remote, signalled } from './tools.js';

export const activityResult = () => remote().echo({ list: [1, 'two', null, true], text: 'é✓' });
export const activityWithNoResult = async () => typeof (await remote().echo());
export const activityArgumentCount = () => remote().countArguments(1, undefined, undefined);
export const activitiesInParallel = () => Promise.all([1, 2, 3, 4].map((n) => remote().echo(n)));
export const activityGetsBytes = () => remote().kindOf(new Uint8Array([1]));
export const activityGetsDate = () => remote().kindOf(new Date(0));
export const activityGetsMap = () => remote().kindOf(new Map([[1, 2]]));
export const activityGetsFunction = () => outcomeOf(() => remote().echo({ a: 1, run() {} }));
export const activityGetsRawValue = () => remote().echo(new RawValue({ a: 1 }));
export const activityGetsRawPayload = () =>
  remote().echo(RawValue.fromPayload(wf.defaultPayloadConverter.toPayload('raw')));
export const activityByName = () => wf.scheduleActivity('echo', [5], ONCE);
export const activityWithOverrides = () =>
  remote().readInfo.executeWithOptions({ activityId: 'own' }, [['activityId']]);

export const activityFailure = () => remote().fail({ type: 'Declined', details: [1, { a: 2 }] });
export const activityFailureMessages = () => messagesOf(remote().fail());
export const activityThrowsTypeError = () => remote().throwValue('type');
export const activityThrowsOwnClass = () => remote().throwValue('own');
export const activityThrowsText = () => remote().throwValue('text');
export const activityThrowsObject = () => remote().throwValue('object');
export const activityFailureWithCause = () => remote().failWithCause();
export const activityRootCause = () => remote().failWithCause().catch(wf.rootCause);
export const activityFailureId = () =>
  remote({ activityId: 'pay' })
    .fail()
    .catch(({ activityId }) => activityId);
export const activityBenignFailure = () =>
  remote()
    .fail({ category: 'BENIGN' })
    .catch(({ cause }) => cause.category);
export const failureWithNoType = () =>
  remote()
    .fail()
    .catch(({ cause }) => typeof cause.type);
export const unknownActivity = () => remote().absent();

export const failureKeepsItsRecord = () =>
  remote()
    .fail({ type: 'Declined' })
    .catch(({ cause: { failure } }) => [failure.message, failure.applicationFailureInfo.type]);
export const activityFailureKeepsItsRecord = () =>
  remote()
    .fail()
    .catch(({ failure }) => [failure.message, failure.cause.message, failure.activityFailureInfo.activityId]);

export const retriesUntilSuccess = () => remote(quickly()).succeedAt(3);
export const retriesRunOut = () => remote(quickly({ maximumAttempts: 2 })).succeedAt(9);
export const zeroAttemptsIsUnlimited = () => remote(quickly({ maximumAttempts: 0 })).succeedAt(3);
export const infiniteAttempts = () => remote(quickly({ maximumAttempts: Infinity })).succeedAt(2);
export const nonRetryableFailure = () => remote(quickly()).succeedAt(2, { nonRetryable: true });
export const nonRetryableOnLastAttempt = () => remote().fail({ nonRetryable: true });
export const nonRetryableType = () =>
  remote(quickly({ nonRetryableErrorTypes: ['Fatal'] })).succeedAt(2, { type: 'Fatal' });
export const nextRetryDelayWins = () =>
  remote({ retry: { initialInterval: '1 day' } }).succeedAt(2, { nextRetryDelay: 1 });
export const retryPastDeadline = () =>
  remote({ scheduleToCloseTimeout: '1 hour', retry: { initialInterval: '1 day' } }).fail();
export const heartbeatReachesRetry = () => remote({ ...quickly(), heartbeatTimeout: '1 minute' }).resume();

const refusalOf = (retry) => outcomeOf(() => remote({ retry }).echo(1));
export const negativeAttempts = () => refusalOf({ maximumAttempts: -1 });
export const fractionalAttempts = () => refusalOf({ maximumAttempts: 1.5 });
export const zeroInterval = () => refusalOf({ initialInterval: 0 });
export const maximumBelowInitialInterval = () => refusalOf({ initialInterval: 10, maximumInterval: 5 });
export const activityWithNoTimeout = () => outcomeOf(() => wf.proxyActivities({}).echo(1));

export const startToCloseTimeout = () => remote({ startToCloseTimeout: 300 }).hang();
export const timeoutMessages = () => messagesOf(remote({ startToCloseTimeout: 300 }).hang());
export const heartbeatTimeout = () => remote({ heartbeatTimeout: 300 }).hang();
export const scheduleToStartTimeout = () => remote({ taskQueue: 'nobody', scheduleToStartTimeout: 300 }).echo();

const SHARED = { ...ONCE, heartbeatTimeout: '1 minute', localRetryThreshold: '1 minute', allowEagerDispatch: false };
export const optionsSharedWithLocal = () => Promise.all([remote(SHARED).echo(1), local(SHARED).echo(2)]);
export const unknownActivityOption = () =>
  remote({ owner: 'billing', retry: { maximumAttempts: 1, note: 'x' } }).echo(1);
export async function localIgnoresTaskQueue() {
  const [taskQueue] = await local({ taskQueue: 'nobody' }).readInfo(['taskQueue']);
  return taskQueue === wf.workflowInfo().taskQueue;
}

export const activityInfoNames = () =>
  remote().readInfo(['activityId', 'activityType', 'attempt', 'isLocal', 'workflowType', 'namespace', 'inWorkflow']);
export const activityInfoTimeouts = () =>
  remote({ heartbeatTimeout: '30s', scheduleToCloseTimeout: '2m' }).readInfo([
    'startToCloseTimeoutMs',
    'scheduleToCloseTimeoutMs',
    'heartbeatTimeoutMs',
  ]);
export const activityInfoUnsetTimeouts = () => remote().readInfo(['scheduleToCloseTimeoutMs', 'heartbeatTimeoutMs']);
export const activityInfoPriority = () =>
  remote({ priority: { priorityKey: 2, fairnessKey: 'a', fairnessWeight: 2 } }).readInfo(['priority']);
export const activityInfoUnsetPriority = () => remote().readInfo(['priority']);
export const activityInfoPartialPriority = () => remote({ priority: { priorityKey: 2 } }).readInfo(['priority']);
export async function activityInfoRetryPolicy() {
  const [policy] = await remote({ retry: { maximumAttempts: 4 } }).readInfo(['retryPolicy']);
  return pick(policy, 'initialInterval backoffCoefficient maximumInterval maximumAttempts');
}
export const activityMetrics = () => remote().measure();

export const localResult = () => local().echo([1]);
export const localInfo = () => local().readInfo(['isLocal', 'attempt', 'activityType']);
export const localRetries = () => local(quickly()).succeedAt(3);
export const localZeroAttempts = () => local(quickly({ maximumAttempts: 0 })).succeedAt(3);
export const localFailure = () => failureOf(local().fail({ type: 'Declined' }));
export const localTimeout = () => failureOf(local({ startToCloseTimeout: 300 }).hang());
export const unknownLocalActivity = () => failureOf(local().absent());

async function cancelOnceBegun(ending, options) {
  const scope = new wf.CancellationScope();
  const activities = remote({ cancellationType: 'WAIT_CANCELLATION_COMPLETED', ...options });
  const outcome = failureOf(scope.run(() => activities.untilCancelled(ending)));
  await signalled('begun');
  scope.cancel();
  return outcome;
}

export const cancelAwaited = () => cancelOnceBegun('rethrow');
export const cancelTried = () => cancelOnceBegun('rethrow', { cancellationType: 'TRY_CANCEL' });
export const cancelAbandoned = () => cancelOnceBegun('rethrow', { cancellationType: 'ABANDON' });
export const activityReturnsAfterCancel = () => cancelOnceBegun('return');
export const activityFailsAfterCancel = () => cancelOnceBegun({}, quickly());
export const lastAttemptFailsAfterCancel = () => cancelOnceBegun({});
export const activityFailsForGoodAfterCancel = () => cancelOnceBegun({ nonRetryable: true }, quickly());
