import { randomBytes } from 'node:crypto';
import { activityInfo, CompleteAsyncError, heartbeat, type Info } from 'jetmesh/activity';
import {
  ActivityCancelledError,
  ActivityCompletionError,
  ActivityNotFoundError,
  AsyncCompletionClient,
} from 'jetmesh/client';
import { AesGcmCodec } from 'jetmesh/common';
import {
  type ActivityOptions,
  ApplicationFailure,
  CancellationScope,
  condition,
  defineSignal,
  proxyActivities,
  proxyLocalActivities,
  setHandler,
} from 'jetmesh/workflow';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import { expect, onTestFinished, test } from 'vitest';
import { chainOf, rejection, type TestMesh, until, useServer } from '../../support/mesh';

const mesh = useServer();
const HOUR = { startToCloseTimeout: '1 hour' };

const workflows = {
  one: (options: ActivityOptions) => proxyActivities(options).later(),
  three: () => Promise.all([1, 2, 3].map(() => proxyActivities(HOUR).later())),
  local: () => proxyLocalActivities(HOUR).later(),
  async cancels(options: ActivityOptions) {
    const scope = new CancellationScope();
    let mayEnd = false;
    setHandler(defineSignal('stop'), () => scope.cancel());
    setHandler(defineSignal('end'), () => void (mayEnd = true));
    const details = await scope.run(() => proxyActivities(options).later()).catch((error) => error.cause.details);
    await condition(() => mayEnd);
    return details;
  },
};

/** `before` runs in the activity, before it leaves the attempt to a client. */
function rig(m: TestMesh, before?: (info: Info) => unknown) {
  const attempts: Info[] = [];
  const later = async () => {
    await before?.(activityInfo());
    attempts.push(activityInfo());
    throw new CompleteAsyncError();
  };
  const serve = (options = {}) =>
    m.worker({ workflows, activities: { later }, maxConcurrentActivityTaskExecutions: 1, ...options });
  const attempt = (nth: number) => until(() => attempts[nth - 1] ?? Promise.reject(new Error(`No attempt ${nth}`)));
  const start = (type: string, options: ActivityOptions = HOUR) =>
    m.client.workflow.start(type, { ...m.ids(), args: [options] });
  return { attempts, serve, attempt, start };
}

test('attempts hold no slot, outlive their worker, and are completed once, by token or by id', async () => {
  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })] };
  const m = await mesh({ dataConverter });
  const { attempts, serve, attempt, start } = rig(m);
  const worker = await serve({ dataConverter });
  const handle = await start('three');
  await attempt(3);
  await worker.stop();

  const client = new AsyncCompletionClient({ connection: m.connection, namespace: m.namespace, dataConverter });
  const tokenOf = (id: string) => attempts.find(({ activityId }) => activityId === id)!.taskToken;
  await client.complete(tokenOf('1'), 'a');
  await client.complete({ workflowId: handle.workflowId, activityId: '2' }, 'b');
  const rivals = await Promise.allSettled(['c', 'd'].map((result) => client.complete(tokenOf('3'), result)));
  expect(rivals.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  expect(await rejection(client.complete(tokenOf('1'), 'again'))).toBeInstanceOf(ActivityNotFoundError);

  await serve({ dataConverter });
  expect(await handle.result()).toEqual(['a', 'b', rivals[0].status === 'fulfilled' ? 'c' : 'd']);
  expect(await rejection(client.heartbeat(tokenOf('1')))).toBeInstanceOf(ActivityNotFoundError);
  expect(attempts).toHaveLength(3);
});

test('a failure is retried by the policy, long before the timeout, and a token names one attempt', async () => {
  const m = await mesh();
  const { serve, attempt, start } = rig(m);
  const worker = await serve();
  const handle = await start('one', { ...HOUR, retry: { initialInterval: 10, maximumAttempts: 2 } });
  const first = await attempt(1);
  await worker.stop();
  await m.client.activity.heartbeat(first.taskToken, { page: 4 });
  await m.client.activity.fail(first.taskToken, new Error('first'));
  await serve();

  const second = await attempt(2);
  expect([second.attempt, second.heartbeatDetails]).toEqual([2, { page: 4 }]);
  expect(await rejection(m.client.activity.complete(first.taskToken, 'stale'))).toBeInstanceOf(ActivityNotFoundError);
  await m.client.activity.fail(second.taskToken, ApplicationFailure.retryable('second'));
  const { cause } = await rejection(handle.result());
  expect([cause.retryState, cause.cause.message]).toEqual(['MAXIMUM_ATTEMPTS_REACHED', 'second']);
  expect(await m.client.deadLetters.list()).toMatchObject([{ activityType: 'later', attempts: 2 }]);
});

test('a client may get in before the activity has even thrown', async () => {
  const m = await mesh();
  const { activity } = m.client;
  const { attempts, serve, start } = rig(m, async ({ attempt, taskToken, heartbeatDetails }) => {
    if (attempt === 2) return activity.complete(taskToken, heartbeatDetails);
    await activity.heartbeat(taskToken, 'early');
    await activity.fail(taskToken, new Error('at once'));
  });
  await serve();
  expect(await (await start('one', { ...HOUR, retry: { initialInterval: 10 } })).result()).toBe('early');
  await until(() => expect(attempts.map(({ attempt }) => attempt)).toEqual([1, 2]));
});

test.each([
  ['START_TO_CLOSE', { startToCloseTimeout: '1s' }],
  ['HEARTBEAT', { ...HOUR, heartbeatTimeout: '1s' }],
])('the %s timeout runs on, and another worker acts on it', async (timeoutType, options) => {
  const m = await mesh();
  const { serve, attempt, start } = rig(m, () => heartbeat('from the function'));
  const worker = await serve();
  const handle = await start('one', { ...options, retry: { maximumAttempts: 1 } });
  const { taskToken, scheduledTimestampMs } = await attempt(1);
  await worker.stop();
  await serve();
  const { cause } = await rejection(handle.result());
  expect(cause.cause).toMatchObject({ timeoutType, lastHeartbeatDetails: 'from the function' });
  expect(+(await handle.describe()).closeTime!).toBeGreaterThanOrEqual(scheduledTimestampMs + 1_000);
  expect(await rejection(m.client.activity.complete(taskToken, 'late'))).toBeInstanceOf(ActivityNotFoundError);
});

test("a client's heartbeats keep an attempt alive past its heartbeat timeout", async () => {
  const env = await TestWorkflowEnvironment.createTimeSkipping();
  onTestFinished(() => env.teardown());
  const tokens: Uint8Array[] = [];
  const later = async () => (tokens.push(activityInfo().taskToken), Promise.reject(new CompleteAsyncError()));
  const worker = await Worker.create({
    connection: env.nativeConnection,
    taskQueue: 'q',
    workflows,
    activities: { later },
  });
  await worker.runUntil(async () => {
    const args = [{ startToCloseTimeout: '30 days', heartbeatTimeout: '1 day' }];
    const handle = await env.client.workflow.start('one', { taskQueue: 'q', workflowId: 'w', args });
    for (let count = 0; count < 5; count++) {
      await env.sleep('20 hours');
      await env.client.activity.heartbeat(tokens[0]);
    }
    expect(tokens).toHaveLength(1);
    await env.sleep('25 hours');
    await env.client.activity.complete(tokens[1], 'second');
    expect(await handle.result()).toBe('second');
  });
});

test.each([
  ['WAIT_CANCELLATION_COMPLETED', ['cleaned up']],
  ['TRY_CANCEL', []],
] as const)('a heartbeat learns of a cancel under %s', async (cancellationType, details) => {
  const m = await mesh();
  const { activity } = m.client;
  const { serve, attempt, start } = rig(m);
  await serve();
  const handle = await start('cancels', { ...HOUR, cancellationType });
  const { taskToken } = await attempt(1);
  expect(await rejection(activity.reportCancellation(taskToken))).toBeInstanceOf(ActivityCompletionError);
  await handle.signal('stop');
  await until(async () =>
    expect(await rejection(activity.heartbeat(taskToken))).toBeInstanceOf(ActivityCancelledError),
  );
  await activity.reportCancellation(taskToken, 'cleaned up');
  await handle.signal('end');
  expect(await handle.result()).toEqual(details);
});

test('what cannot be completed is refused', async () => {
  const m = await mesh();
  const { activity } = m.client;
  const { serve, attempt, start } = rig(m);
  await serve();
  const { workflowId } = await start('one');
  await attempt(1);
  expect(await rejection(activity.complete(randomBytes(8), 1))).toBeInstanceOf(ActivityCompletionError);
  for (const ids of [
    { workflowId, activityId: '2' },
    { workflowId: 'nobody', activityId: '1' },
  ]) {
    expect(await rejection(activity.complete(ids, 1))).toBeInstanceOf(ActivityNotFoundError);
  }
  const error = await rejection((await start('local')).result());
  expect([chainOf(error), error.cause.type]).toEqual([
    ['WorkflowFailedError', 'ApplicationFailure'],
    'CompleteAsyncError',
  ]);
});
