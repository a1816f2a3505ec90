import * as activity from 'jetmesh/activity';
import { ApplicationFailure, ValueError } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { chainOf, latch, rejection } from '../../support/mesh';
import { call, echo, eventsOf, eventually, hanging, useScenes } from '../../support/scene';

const { scenario, replayed } = useScenes();
const attempt = () => activity.activityInfo().attempt;
const failureOf = async (result) => (await rejection(result)).cause;
const once = { maximumAttempts: 1 };

test('a proxy needs a timeout, and refuses bad options by name', () => {
  const proxy = (options) => () => wf.proxyActivities({ startToCloseTimeout: 1, ...options });
  expect(() => wf.proxyActivities({})).toThrow(TypeError);
  expect(proxy({ startToCloseTimeout: 0 })).toThrow(/Required either/);
  expect(proxy({ heartbeatTimeout: '1h30m' })).toThrow(/heartbeatTimeout/);
  expect(proxy({ retry: { maximumAttempts: -1 } })).toThrow(ValueError);
  expect(proxy({ priority: { fairnessKey: 7 } })).toThrow(/fairnessKey/);
  expect(proxy({ summary: 's', allowEagerDispatch: true, versioningIntent: 'COMPATIBLE' })).not.toThrow();
  expect(() => activity.Context.current()).toThrow(/not initialized/);
});

scenario('an activity knows its attempt, and is called unbound', async ({ launch, namespace, taskQueue }) => {
  async function inspect(this: unknown) {
    const context = activity.Context.current();
    await activity.sleep(1);
    return { ...context.info, isSame: context === activity.Context.current(), self: this };
  }
  const main = async () => [
    await call({ scheduleToCloseTimeout: '2m', heartbeatTimeout: '50s' }).inspect(),
    await call().inspect.executeWithOptions({ activityId: 'mine', retry: { maximumAttempts: 4 } }, []),
    await wf.scheduleActivity('inspect', [], { scheduleToCloseTimeout: '3m' }),
  ];
  const handle = await launch(main, { activities: { inspect, notAFunction: 1 } });
  const [first, second, third] = await handle.result();
  expect(first).toMatchObject({
    activityId: '1',
    activityType: 'inspect',
    attempt: 1,
    workflowExecution: { workflowId: handle.workflowId, runId: handle.firstExecutionRunId },
    workflowType: 'main',
    namespace,
    taskQueue,
    base64TaskToken: Buffer.from(first.taskToken).toString('base64'),
    heartbeatDetails: undefined,
    isLocal: false,
    currentAttemptScheduledTimestampMs: first.scheduledTimestampMs,
    startToCloseTimeoutMs: 60_000,
    scheduleToCloseTimeoutMs: 120_000,
    heartbeatTimeoutMs: 50_000,
    isSame: true,
    self: undefined,
  });
  expect(second).toMatchObject({ activityId: 'mine', retryPolicy: { initialInterval: 5, maximumAttempts: 4 } });
  expect(third).toMatchObject({
    activityId: '3',
    startToCloseTimeoutMs: 180_000,
    retryPolicy: { initialInterval: 1_000, backoffCoefficient: 2, maximumInterval: 100_000 },
  });
});

scenario('retries wait longer each time, up to the maximum', async ({ run }) => {
  const failedAt: number[] = [];
  const waits: number[] = [];
  async function flaky() {
    const due = activity.activityInfo().currentAttemptScheduledTimestampMs;
    expect(Date.now()).toBeGreaterThanOrEqual(due);
    if (attempt() > 1) waits.push(due - failedAt.at(-1)!);
    if (failedAt.push(Date.now()) < 5) throw new Error('again');
    return attempt();
  }
  const retry = { initialInterval: 20, backoffCoefficient: 3, maximumInterval: 200 };
  expect(await run(() => call({ retry }).flaky(), { activities: { flaky } })).toBe(5);
  [20, 60, 180, 200].forEach((least, index) => expect(waits[index]).toBeGreaterThanOrEqual(least));
});

scenario('an activity with no retry policy is retried all the same', async ({ run }) => {
  const flaky = async () => (attempt() === 1 ? Promise.reject(new Error('again')) : attempt());
  const main = () => wf.proxyActivities({ startToCloseTimeout: '1m' }).flaky();
  expect(await run(main, { activities: { flaky } })).toBe(2);
});

scenario('nextRetryDelay replaces the next wait, and describe shows the pending retry', async ({ launch }) => {
  async function flaky() {
    activity.heartbeat(attempt());
    throw ApplicationFailure.create({ message: `try ${attempt()}`, nextRetryDelay: attempt() === 1 ? 5 : undefined });
  }
  const handle = await launch(() => call({ retry: { initialInterval: '1h' } }).flaky(), { activities: { flaky } });
  await eventually(async () => (await handle.describe()).pendingActivities[0]?.attempt === 3);
  const { pendingActivities, raw } = await handle.describe();
  expect(pendingActivities).toMatchObject([{ state: 'SCHEDULED', heartbeatDetails: 2 }]);
  expect(pendingActivities[0].nextAttemptTime!.getTime()).toBeGreaterThan(Date.now() + 3_600_000);
  expect(raw.pendingActivities).toMatchObject([{ activityType: { name: 'flaky' }, lastFailure: { message: 'try 2' } }]);
});

scenario('nonRetryable and nonRetryableErrorTypes end the retries at once', async ({ worker, execute }) => {
  class CardDeclined extends Error {}
  const calls: string[] = [];
  async function fail(how) {
    calls.push(how);
    throw how === 'class' ? new CardDeclined('no') : ApplicationFailure.nonRetryable('no', 'Fatal', 1, { a: 2 });
  }
  const main = (how) => call({ retry: { nonRetryableErrorTypes: ['CardDeclined'] } }).fail(how);
  await worker({ workflows: { main }, activities: { fail } });
  expect(await failureOf(execute(main, { args: ['class'] }))).toMatchObject({
    retryState: 'NON_RETRYABLE_FAILURE',
    cause: { type: 'CardDeclined' },
  });
  expect(await failureOf(execute(main, { args: ['flag'] }))).toMatchObject({
    retryState: 'NON_RETRYABLE_FAILURE',
    cause: { type: 'Fatal', nonRetryable: true, details: [1, { a: 2 }] },
  });
  expect(calls).toEqual(['class', 'flag']);
});

for (const [timeoutType, retryState, options] of [
  ['START_TO_CLOSE', 'MAXIMUM_ATTEMPTS_REACHED', { startToCloseTimeout: 1_000, retry: { maximumAttempts: 2 } }],
  ['HEARTBEAT', 'MAXIMUM_ATTEMPTS_REACHED', { heartbeatTimeout: 1_000, retry: { maximumAttempts: 2 } }],
  ['SCHEDULE_TO_CLOSE', 'TIMEOUT', { scheduleToCloseTimeout: 4_000 }],
] as const) {
  scenario(`${timeoutType} is reported with the last heartbeat, and cancels the attempt`, async ({ run }) => {
    const { hang, ended } = hanging();
    const stall = async () => (activity.heartbeat('first'), activity.heartbeat({ attempt: attempt() }), hang());
    const failure = await failureOf(run(() => call(options).stall(), { activities: { stall } }));
    expect(chainOf(failure)).toEqual(['ActivityFailure', 'TimeoutFailure']);
    expect(failure).toMatchObject({ message: 'Activity task timed out', retryState, cause: { timeoutType } });
    expect(failure.cause.lastHeartbeatDetails).toEqual({ attempt: timeoutType === 'SCHEDULE_TO_CLOSE' ? 1 : 2 });
    expect(await ended).toBe('TIMED_OUT');
  });
}

for (const limit of ['scheduleToStartTimeout', 'scheduleToCloseTimeout']) {
  replayed(`${limit} on a queue with no worker ends as SCHEDULE_TO_START, and nothing runs`, async (scene) => {
    const calls: string[] = [];
    async function main(late) {
      if (late) return call({ taskQueue: 'other' }).note('late');
      return call({ taskQueue: 'other', [limit]: 100 }).note('expired');
    }
    const failure = await failureOf(scene.run(main));
    expect(failure).toMatchObject({ retryState: 'TIMEOUT', cause: { timeoutType: 'SCHEDULE_TO_START' } });
    const waiting = await scene.start('main', { args: [true] });
    await scene.worker({ taskQueue: 'other', activities: { note: async (text) => calls.push(text) } });
    await waiting.result();
    expect(calls).toEqual(['late']);
  });
}

scenario('heartbeats keep an attempt alive past its heartbeat timeout', async ({ run }) => {
  async function steady() {
    for (const end = Date.now() + 4_000; Date.now() < end; await activity.sleep(20)) activity.heartbeat();
    return attempt();
  }
  expect(await run(() => call({ heartbeatTimeout: 3_000, retry: once }).steady(), { activities: { steady } })).toBe(1);
});

for (const option of ['defaultHeartbeatThrottleInterval', 'maxHeartbeatThrottleInterval']) {
  scenario(`${option} sets how often heartbeats are stored`, async ({ launch }) => {
    async function count() {
      for (let done = 0; ; await activity.sleep(10)) activity.heartbeat(done++);
    }
    const handle = await launch(() => call().count(), { activities: { count }, [option]: 20 });
    const seen = new Set();
    const look = async () => seen.add((await handle.describe()).pendingActivities[0]?.heartbeatDetails).size > 4;
    expect(await eventually(look, 25_000)).toBe(true);
  });
}

replayed('TRY_CANCEL, the default, rejects at once and tells the activity', async ({ launch }) => {
  const [began, finish, told] = [latch(), latch(), latch<unknown>()];
  async function stubborn() {
    const signal = activity.cancellationSignal();
    began.open();
    const error = await rejection(activity.sleep('1h'));
    told.open([error.name, error.message, signal.aborted, activity.cancellationDetails()!.cancelRequested]);
    await finish.opened;
  }
  const main = () => rejection(call().stubborn()).then((error) => [chainOf(error), wf.isCancellation(error)]);
  const handle = await launch(main, { activities: { stubborn } });
  await began.opened;
  await handle.cancel();
  expect(await handle.result()).toEqual([['ActivityFailure', 'CancelledFailure'], true]);
  finish.open();
  expect(await told.opened).toEqual(['CancelledFailure', 'CANCELLED', true, true]);
});

for (const [reaction, react, expected] of [
  ['returns', () => 'cleaned up', 'cleaned up'],
  ['rethrows', (error) => Promise.reject(error), 'CancelledFailure'],
  ['aborts', () => Promise.reject(new DOMException('stop', 'AbortError')), 'CancelledFailure'],
  ['fails', () => Promise.reject(new Error('broke')), 'ApplicationFailure'],
] as const) {
  scenario(`WAIT_CANCELLATION_COMPLETED settles as the activity does when it ${reaction}`, async ({ launch }) => {
    const { hang, began } = hanging();
    const { work } = call({ cancellationType: 'WAIT_CANCELLATION_COMPLETED' });
    const main = () => work().catch((error) => error.cause.name);
    const handle = await launch(main, { activities: { work: () => hang().catch(react) } });
    await began;
    await handle.cancel();
    expect(await handle.result()).toBe(expected);
  });
}

scenario('a waiting cancel of an activity that no worker has taken settles', async ({ run }) => {
  const { echo: absent } = call({ cancellationType: 'WAIT_CANCELLATION_COMPLETED', taskQueue: 'nobody' });
  const main = () => rejection(wf.CancellationScope.withTimeout(10, absent)).then(chainOf);
  expect(await run(main)).toEqual(['ActivityFailure', 'CancelledFailure']);
});

replayed('ABANDON rejects at once and tells nobody, until the run closes', async ({ launch }) => {
  const { hang, began, ended } = hanging();
  async function main() {
    const error = await rejection(call({ cancellationType: 'ABANDON' }).hang());
    await wf.CancellationScope.nonCancellable(() => call().echo());
    return chainOf(error);
  }
  const handle = await launch(main, { activities: { hang, echo } });
  await began;
  await handle.cancel();
  expect(await handle.result()).toEqual(['ActivityFailure', 'CancelledFailure']);
  expect(await ended).toBe('NOT_FOUND');
  expect(await eventsOf(handle)).not.toContain('activityCancelRequested');
});

replayed('a local activity is retried, times out, and fails bare', async ({ run }) => {
  const activities = {
    flaky: async () => (attempt() < 3 ? Promise.reject(new Error('again')) : activity.activityInfo().isLocal),
    broken: () => Promise.reject(new RangeError('never')),
    hang: hanging().hang,
  };
  const retry = { initialInterval: 5, maximumAttempts: 3 };
  async function main() {
    const local = wf.proxyLocalActivities({ startToCloseTimeout: '1m', retry });
    const { name, type } = await rejection(local.broken());
    const late = await rejection(local.hang.executeWithOptions({ startToCloseTimeout: 20 }, []));
    return [await local.flaky(), name, type, late.timeoutType];
  }
  const result = await run(main, { activities, enableNonLocalActivities: false });
  expect(result).toEqual([true, 'ApplicationFailure', 'RangeError', 'START_TO_CLOSE']);
});

scenario('an activity has a client on its worker’s connection', async ({ run }) => {
  const status = async () => {
    const { workflowId } = activity.activityInfo().workflowExecution;
    return (await activity.getClient().workflow.getHandle(workflowId).describe()).status.name;
  };
  expect(await run(() => call().status(), { activities: { status } })).toBe('RUNNING');
});

scenario('an unregistered local activity is retried like any other', async ({ run }) => {
  const retry = { initialInterval: 5, maximumAttempts: 2 };
  const main = () => wf.proxyLocalActivities({ startToCloseTimeout: '1m', retry }).missing();
  expect(await failureOf(run(main))).toMatchObject({ name: 'ApplicationFailure', type: 'ReferenceError' });
});
