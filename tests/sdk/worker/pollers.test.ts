import { randomUUID } from 'node:crypto';
import { connect } from '@nats-io/transport-node';
import { CancellationScope, proxyActivities } from 'jetmesh/workflow';
import { expect } from 'vitest';
import { decode, encode } from '../../../src/storage/records';
import { chainOf, rejection } from '../../support/mesh';
import { call, eventually, type Scene, useScenes } from '../../support/scene';

const { scenario } = useScenes();
const REMOTE = 'remote.queue';
const STALE = { ok: false, code: 'staleToken' };

const workflows = {
  one: (options: object, ...args: unknown[]) => call({ taskQueue: REMOTE, ...options }).work(...args),
  many: (calls: [type: string, options?: object][]) =>
    Promise.all(calls.map(([type, options], index) => call({ taskQueue: REMOTE, ...options })[type](index))),
  async abandons() {
    const { work, after } = proxyActivities({ taskQueue: REMOTE, startToCloseTimeout: '1m' });
    const scope = new CancellationScope();
    const abandoned = scope.run(() => work()).catch(() => 'abandoned');
    await after();
    scope.cancel();
    return [await abandoned, await after()];
  },
};

/** A NATS client that knows nothing of jetmesh. */
async function pollerOf({ address, namespace, onFinished }: Scene, taskQueue = REMOTE) {
  const nats = await connect({ servers: address });
  onFinished(() => nats.close());
  const subject = (verb: string) => `jetmesh.${namespace}.task.${taskQueue}.${verb}`;
  const send = async (verb: string, body: unknown = {}): Promise<any> => {
    const text = typeof body === 'string' ? body : JSON.stringify(body);
    return (await nats.request(subject(verb), text, { timeout: 59_000 })).json();
  };
  const take = async (body: object = {}) => {
    const reply = await send('poll', { timeout: '50s', ...body });
    expect(reply).toMatchObject({ ok: true, task: { token: expect.any(String) } });
    return reply.task;
  };
  const complete = async ({ token }: { token: string }, result?: unknown) =>
    expect(await send('complete', { token, result })).toEqual({ ok: true });
  const expectNone = async (body: object = {}) =>
    expect(await send('poll', { timeout: 400, ...body })).toEqual({ ok: true, task: null });
  return { nats, subject, send, take, complete, expectNone };
}

async function open(scene: Scene) {
  const node = await scene.worker({ workflows });
  const start = (type: string, ...args: unknown[]) => scene.start(type, { args });
  return { node, start, ...(await pollerOf(scene)) };
}

const pendingOf = async (handle) => (await handle.describe()).pendingActivities;

scenario('a poller runs an activity through a heartbeat and a retry, and old tokens are refused', async (scene) => {
  const { start, send, take, complete } = await open(scene);
  expect(await scene.client.quorum.rollCall()).toHaveLength(1);
  const handle = await start('one', { scheduleToCloseTimeout: '1h', heartbeatTimeout: '50s' }, { a: 1 }, new Date(0));
  const first = await take({ identity: 'cobol-1' });
  expect(first).toEqual({
    token: expect.any(String),
    activityType: 'work',
    activityId: '1',
    attempt: 1,
    args: [{ a: 1 }, '1970-01-01T00:00:00.000Z'],
    workflowId: handle.workflowId,
    runId: handle.firstExecutionRunId,
    workflowType: 'one',
    deadline: expect.any(String),
    scheduleToCloseDeadline: expect.any(String),
    heartbeatTimeoutMs: 50_000,
  });
  expect(Date.parse(first.deadline)).toBeLessThanOrEqual(Date.now() + 60_000);
  expect(await send('heartbeat', { token: first.token, details: [7] })).toEqual({ ok: true, cancelled: false });
  expect(await pendingOf(handle)).toMatchObject([{ heartbeatDetails: [7], lastWorkerIdentity: 'cobol-1' }]);
  expect(await send('fail', { token: first.token, message: 'Busy', type: null, nonRetryable: null })).toEqual({
    ok: true,
  });

  const second = await take({ types: null, timeout: null, heartbeatTimeout: null, identity: null });
  expect(second).toMatchObject({ attempt: 2, heartbeatDetails: [7] });
  for (const verb of ['heartbeat', 'complete']) expect(await send(verb, { token: first.token })).toMatchObject(STALE);
  await complete(second, { b: 2 });
  expect(await send('complete', { token: second.token, result: 'again' })).toMatchObject(STALE);
  expect(await handle.result()).toEqual({ b: 2 });
});

scenario('a failure can be final, by its flag or by its type', async (scene) => {
  const { start, send, take } = await open(scene);
  for (const failure of [{ type: 'Other', nonRetryable: true }, { type: 'Declined' }]) {
    const handle = await start('one', { retry: { nonRetryableErrorTypes: ['Declined'] } });
    await send('fail', { token: (await take()).token, message: 'No funds', ...failure });
    expect((await rejection(handle.result())).cause.cause).toMatchObject({ message: 'No funds', type: failure.type });
  }
});

scenario('bad requests, forged tokens and the tokens of other queues are refused', async (scene) => {
  const { start, send, take, complete } = await open(scene);
  const handle = await start('one', {});
  const task = await take();
  for (const [verb, body, problem] of [
    ['poll', '{', /not JSON/],
    ['poll', { types: 'work' }, /types: /],
    ['poll', { timeout: 'soon' }, /timeout: /],
    ['poll', { type: ['work'] }, /"type"/],
    ['complete', {}, /token: /],
    ['fail', { token: task.token }, /message: /],
    ['fail', { token: task.token, message: '', type: '__jetmesh_postponed' }, /type: /],
    ['finish', {}, /poll, heartbeat, complete, fail/],
  ] as const)
    expect(await send(verb, body)).toEqual({ ok: false, code: 'invalid', error: expect.stringMatching(problem) });

  const fields = decode<object>(Buffer.from(task.token, 'base64url'), 'The token');
  const forged = (changes: object) => Buffer.from(encode({ ...fields, ...changes })).toString('base64url');
  const claims = [undefined, '', 'guessed'].map((claimId) => forged({ claimId }));
  for (const token of ['x', `${task.token}!`, ...claims, forged({ workflowId: randomUUID() }), forged({ attempt: 2 })])
    expect(await send('complete', { token, result: 'forged' })).toMatchObject(STALE);
  const other = await pollerOf(scene, 'other');
  for (const token of [task.token, forged({ taskQueue: 'other' })])
    expect(await other.send('complete', { token, result: 'forged' })).toMatchObject(STALE);
  await complete(task, 'real');
  expect(await handle.result()).toBe('real');
});

scenario('an attempt times out while nobody polls, also by the heartbeat timeout of its poll', async (scene) => {
  const { start, send, take } = await open(scene);
  for (const [options, poll, timeoutType] of [
    [{ startToCloseTimeout: 200 }, {}, 'START_TO_CLOSE'],
    [{}, { heartbeatTimeout: 200 }, 'HEARTBEAT'],
  ] as const) {
    const handle = await start('one', { ...options, retry: { maximumAttempts: 1 } });
    const { token } = await take(poll);
    expect((await rejection(handle.result())).cause.cause).toMatchObject({ timeoutType });
    expect(await send('complete', { token })).toMatchObject(STALE);
  }
});

scenario('a heartbeat tells of a cancellation, which the poller confirms', async (scene) => {
  const { start, send, take } = await open(scene);
  const handle = await start('one', { cancellationType: 'WAIT_CANCELLATION_COMPLETED' });
  const { token } = await take();
  await handle.cancel();
  await eventually(async () => (await send('heartbeat', { token })).cancelled);
  expect(await send('fail', { token, type: 'CancelledFailure', message: '' })).toEqual({ ok: true });
  expect(chainOf(await rejection(handle.result()))).toEqual(['WorkflowFailedError', 'CancelledFailure']);
});

scenario('the result of an activity that its workflow has abandoned is refused', async (scene) => {
  const { start, send, take, complete } = await open(scene);
  const handle = await start('abandons');
  const { token } = await take({ types: ['work'] });
  await complete(await take({ types: ['after'] }));
  const last = await take({ types: ['after'] });
  expect(await send('heartbeat', { token })).toEqual({ ok: true, cancelled: true });
  expect(await send('complete', { token })).toMatchObject(STALE);
  await complete(last, 'done');
  expect(await handle.result()).toEqual(['abandoned', 'done']);
});

scenario('a poller that has gone costs no attempt', async (scene) => {
  const { start, take, complete, expectNone } = await open(scene);
  const gone = await pollerOf(scene);
  const inbox = gone.nats.subscribe('_INBOX.gone');
  for (let polls = 0; polls < 3; polls++) gone.nats.publish(gone.subject('poll'), '{}', { reply: '_INBOX.gone' });
  inbox.unsubscribe();
  await gone.nats.flush();
  await expectNone();
  const handle = await start('one', { retry: { maximumAttempts: 1 } });
  await complete(await take(), 'once');
  expect(await handle.result()).toBe('once');
});

scenario('another node takes the tokens of one that has stopped, and times its attempts out', async (scene) => {
  const { node, start, send, take, complete } = await open(scene);
  const handle = await start('many', [['a'], ['b'], ['c']]);
  const [a, b] = [await take({ types: ['a'] }), await take({ types: ['b'] })];
  await take({ types: ['c'], heartbeatTimeout: 500 });
  const waiting = send('poll', { types: ['none'], timeout: '50s' });
  await send('heartbeat', { token: a.token });
  await node.stop();
  expect(await waiting).toEqual({ ok: true, task: null });

  await scene.worker({ workflows });
  await complete(a, 'a');
  await send('fail', { token: b.token, message: 'Busy' });
  for (const task of [await take(), await take()]) await complete(task, `${task.activityType}${task.attempt}`);
  expect(await handle.result()).toEqual(['a', 'b2', 'c2']);
});

scenario('pauses and concurrency limits hold, and a limited type leaves a poll to others', async (scene) => {
  const { start, take, complete, expectNone } = await open(scene);
  const { quorum } = scene.client;
  await scene.worker({ workflows });
  await quorum.throttle({ taskQueue: REMOTE, pause: true });
  await quorum.throttle({ activity: 'limited', concurrency: 1 });
  const handle = await start('many', [['limited'], ['limited'], ['free']]);
  await expectNone();
  await quorum.unthrottle({ taskQueue: REMOTE });
  const held = [await take(), await take()];
  expect(held.map(({ activityType }) => activityType).toSorted()).toEqual(['free', 'limited']);
  await expectNone();
  for (const task of held) await complete(task, 'ok');
  await complete(await take(), 'ok');
  expect(await handle.result()).toEqual(['ok', 'ok', 'ok']);
});

scenario('fairness keys take turns, and a limit on a key holds', async (scene) => {
  const { start, take, complete, expectNone } = await open(scene);
  await scene.client.quorum.throttle({ perKey: true, concurrency: 1 });
  const keys = ['big', 'big', 'big', 'small'];
  const calls = keys.map((fairnessKey) => ['work', { priority: { fairnessKey } }]);
  const handle = await start('many', calls);
  const held = [await take(), await take()];
  expect(held.map(({ args }) => keys[args[0]]).toSorted()).toEqual(['big', 'small']);
  await expectNone();
  for (const task of held) await complete(task, 0);
  for (let left = 2; left > 0; left--) await complete(await take(), 0);
  expect(await handle.result()).toEqual([0, 0, 0, 0]);
});

scenario("an operator's commands reach a poller's activity", async (scene) => {
  const { start, send, take, expectNone } = await open(scene);
  const { pendingActivities } = scene.client;
  const handle = await start('one', { retry: { initialInterval: '1h' } });
  const { workflowId } = handle;
  const target = { activityType: 'work' };
  await send('fail', { token: (await take()).token, message: 'Busy' });
  await pendingActivities.pause(workflowId, target);
  await pendingActivities.retry(workflowId, target);
  await expectNone();
  await pendingActivities.resume(workflowId, target);
  expect(await take()).toMatchObject({ attempt: 2 });
  await pendingActivities.update(workflowId, { ...target, startToCloseTimeout: 1 });
  await eventually(async () => (await pendingOf(handle))[0].attempt === 3);
  await pendingActivities.update(workflowId, { ...target, startToCloseTimeout: '1m' });
  await pendingActivities.retry(workflowId, target);
  const { token } = await take();
  await pendingActivities.complete(workflowId, { ...target, result: 'by hand' });
  expect(await handle.result()).toBe('by hand');
  expect(await send('complete', { token })).toMatchObject(STALE);
});

scenario('tasks that no poll wants are set aside, and are there for a poll that does', async (scene) => {
  const { start, take, complete } = await open(scene);
  const once = { retry: { maximumAttempts: 1 } };
  const handle = await start(
    'many',
    ['b', 'b', 'b', 'a'].map((type) => [type, once]),
  );
  await eventually(async () => (await pendingOf(handle)).length === 4);
  await complete(await take({ types: ['a'] }), 'a');
  const idle = take({ types: ['c'] });
  await eventually(async () => (await scene.client.quorum.backlog(REMOTE)).waiting === 3);
  for (let left = 3; left > 0; left--) await complete(await take({ types: ['b'] }), 'b');
  expect(await handle.result()).toEqual(['b', 'b', 'b', 'a']);
  await start('many', [['c']]);
  await complete(await idle);
});

scenario('a worker leaves to pollers the types that it lacks', async (scene) => {
  const { start, take, complete, expectNone } = await open(scene);
  await scene.worker({ taskQueue: REMOTE, activities: { own: () => 'own' } });
  const once = { retry: { maximumAttempts: 1 } };
  await expectNone({ types: ['work'] });
  const typed = await start('many', [
    ['own', once],
    ['work', once],
  ]);
  await complete(await take({ types: ['work'] }), 'polled');
  expect(await typed.result()).toEqual(['own', 'polled']);
  await expectNone();
  const untyped = await start('many', [['unnamed', once]]);
  await complete(await take(), 'polled');
  expect(await untyped.result()).toEqual(['polled']);
});

scenario('arguments that are too large for a message are refused, with the way to fetch them', async (scene) => {
  const { start, send, complete } = await open(scene);
  const handle = await start('one', {}, 'x'.repeat(1_100_000));
  const { task, ...refusal } = await send('poll', { timeout: '50s' });
  const error = expect.stringContaining(`/api/v1/task-queues/${REMOTE}/tasks/input`);
  expect([refusal, task.args]).toEqual([{ ok: false, code: 'tooLarge', error }, undefined]);
  await complete(task, 'fetched');
  expect(await handle.result()).toBe('fetched');
});

const flip = async (payloads: any[]) =>
  payloads.map((payload) => ({ ...payload, data: payload.data.map((byte: number) => byte ^ 0x55) }));

scenario(
  'with a codec, a poller has plain JSON, and what is stored is encoded',
  async (scene) => {
    const { start, send, take, complete } = await open(scene);
    const handle = await start('one', {}, 'card');
    const { token, args } = await take();
    await send('heartbeat', { token, details: 'half' });
    await send('fail', { token, message: 'Busy' });
    const task = await take();
    await complete(task, 'receipt');
    expect([args, task.heartbeatDetails, await handle.result()]).toEqual([['card'], 'half', 'receipt']);
  },
  { dataConverter: { payloadCodecs: [{ encode: flip, decode: flip }] } },
);
