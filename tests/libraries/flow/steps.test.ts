import { createServer } from 'node:net';
import { ApplicationFailure, CancelledFailure, findCause, WorkflowExecutionAlreadyStartedError } from 'jetmesh';
import { activityInfo, cancelled, defineActivity } from 'jetmesh/activity';
import { conditions, flow, type FlowEvent, flowPlugin } from 'jetmesh/flow';
import { expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../../scripts/free-ports.mjs';
import { latch, rejection, useServer } from '../../support/mesh';
import { pauseOf } from '../../support/scene';

const mesh = useServer();
const once = { retry: { maximumAttempts: 1 } };
const boom = (): { x: number } => {
  throw new RangeError('boom');
};

async function serving(...flows: object[]) {
  const m = await mesh();
  await m.worker({ plugins: [flowPlugin(flows)] });
  const start = (it: any, input: unknown = {}) => m.client.workflow.start(it, { ...m.ids(), args: [input] });
  const run = async (it: any, input?: unknown) => (await start(it, input)).result();
  const failure = async (it: any, input?: unknown) => findCause(await rejection(run(it, input)), ApplicationFailure)!;
  return { ...m, start, run, failure };
}

test('results merge into the state, through branches, conditions and children', async () => {
  const both = [latch(), latch()];
  const seen: unknown[] = [];
  const meet = async (me: number) => (both[me].open(), both[1 - me].opened);
  const double = flow<{ n: number }>('double').step('double', ({ n }) => ({ doubled: n * 2 }));
  const square = flow<{ n: number }>('square').step('square', ({ n }) => ({ squared: n * n }));
  const main = flow<{ n: number }>('main')
    .step('add', ({ n }) => ({ n: n + 1 }))
    .step('nothing', () => {})
    .parallel('sides', {
      left: (b) => b.step('a', async () => (await meet(0), { a: 1 })).step('a2', (state) => void seen.push(state)),
      right: (b) => b.step('b', async () => (await meet(1), { b: 2 })),
    })
    .parallel('children', { one: (b) => b.child('double', double), two: (b) => b.child('square', square) })
    .parallel(
      'bids',
      { x: (b) => b.step('x', () => ({ bid: 5 })), y: (b) => b.step('y', () => ({ bid: 7 })) },
      { merge: ({ x, y }) => ({ best: Math.max(x.bid, y.bid) }) },
    )
    .when(
      'big',
      ({ n }) => n > 3,
      (b) =>
        b.child('again', double, { input: ({ best }) => ({ n: best }), merge: ({ doubled }) => ({ size: doubled }) }),
      (b) => b.step('small', () => ({ size: 0 })),
    );
  const { run } = await serving(main);

  expect(await run(main, { n: 3 })).toEqual({ n: 4, a: 1, b: 2, doubled: 8, squared: 16, best: 7, size: 14 });
  expect(seen).toEqual([{ n: 4, a: 1 }]);
  expect(await run(main, { n: 0 })).toMatchObject({ n: 1, size: 0 });
});

test('a merge conflict names the branches, the field and the place', async () => {
  const set = (): object => ({ price: 1 });
  const it = flow('clash').parallel('quote', { a: (b) => b.step('a', set), b: (b) => b.step('b', set) });
  const { failure } = await serving(it);
  const { message, details } = await failure(it);
  expect(message).toMatch(/"quote": The branches "a" and "b" both set "price", at .*steps\.test\.ts:\d+:\d+\./);
  expect(details).toMatchObject([{ step: 'quote', type: 'MergeConflict' }]);
});

test('retries, a timeout, a fallback and the error handlers', async () => {
  const told: unknown[] = [];
  const it = flow('shaky', { onError: ({ step }) => (step === 'optional' ? 'continue' : 'stop') })
    .step('flaky', () => (activityInfo().attempt < 3 ? boom() : { x: 3 }), { retry: { initialInterval: 1 } })
    .step('slow', (): Promise<{ why?: string }> => cancelled(), {
      ...once,
      startToCloseTimeout: 50,
      fallback: (_, { type }) => ({ why: type }),
    })
    .step('optional', boom, once)
    .step('ranked', () => ({ priority: activityInfo().priority }), { priority: { priorityKey: 1 } })
    .parallel('last', {
      only: (b) => b.step('fatal', boom, { ...once, onError: (error, state) => (told.push(error, state), 'stop') }),
    });
  const { failure } = await serving(it);

  const error = {
    flow: 'shaky',
    step: 'fatal',
    parallel: { name: 'last', branch: 'only' },
    message: 'boom',
    type: 'RangeError',
  };
  expect(await failure(it)).toMatchObject({
    type: 'FlowFailed',
    message: 'Flow "shaky" failed at "fatal" in branch "only" of "last": boom',
    details: [error],
  });
  expect(told).toEqual([error, { x: 3, why: 'Timeout', priority: { priorityKey: 1 } }]);
});

test('an input or a result that is no object fails the flow, and says so', async () => {
  const it = flow('odd').step('count', (() => 5) as any);
  const { failure } = await serving(it);
  expect((await failure(it, [1])).message).toBe('The input of flow "odd" must be an object, but is [ 1 ].');
  expect((await failure(it)).message).toMatch(/at "count": A step must return an object .* returned 5/);
});

test('a defined activity keeps its type and options, and still serves other workflows', async () => {
  let starts = 0;
  const probe = defineActivity({ name: 'probe', startToCloseTimeout: '7s' }, (_: {}) => {
    const { activityType, startToCloseTimeoutMs } = activityInfo();
    return { activityType, startToCloseTimeoutMs };
  });
  const it = flow('uses').step(probe, { onStart: () => starts++ });
  const plain = () => probe({});
  const m = await mesh();
  await m.worker({ activities: { renamed: probe }, workflows: { plain }, plugins: [flowPlugin({ it, other: 1 })] });

  const expected = { activityType: 'probe', startToCloseTimeoutMs: 7_000 };
  expect(await m.client.workflow.execute(it, { ...m.ids(), args: [{}] })).toEqual(expected);
  expect(await m.client.workflow.execute(plain, m.ids())).toEqual(expected);
  expect(starts).toBe(1);
});

test('skips use no attempt and add nothing to the history', async () => {
  const reasons: string[] = [];
  const it = flow<{ skips: number }>('patient').step('go', () => ({ attempt: activityInfo().attempt }), {
    ...once,
    runWhen: ({ skips }) => ({ ready: reasons.length >= skips, reason: 'Not yet', retryAfter: 1 }),
    onSkip: (reason) => reasons.push(reason),
  });
  const { start, client } = await serving(it);
  const lengths: number[] = [];
  for (const skips of [0, 10]) {
    const handle = await start(it, { skips });
    expect(await handle.result()).toEqual({ skips, attempt: 1 });
    lengths.push((await handle.describe()).historyLength);
  }
  expect(reasons).toEqual(Array(10).fill('Not yet'));
  expect(lengths[1]).toBe(lengths[0]);
  expect(await client.deadLetters.list()).toEqual([]);
});

test('a check that throws is a skip, and a step waits for its delay and its connection', async () => {
  const server = createServer((socket) => socket.destroy());
  const port = await freePort();
  const listen = () => new Promise<void>((resolve) => server.listen(port, '127.0.0.1', resolve));
  onTestFinished(() => void server.close());

  const { all, any, not, always, afterDelay, whenConnected } = conditions;
  const reasons: string[] = [];
  const online = any(not(always), whenConnected({ host: '127.0.0.1', port }));
  const waited = () => ({ waitedMs: Date.now() - activityInfo().scheduledTimestampMs });
  const it = flow('online').parallel('all', {
    a: (b) => b.step('delayed', waited, { ...once, runWhen: all(always, afterDelay(300)) }),
    b: (b) => b.step('sync', () => {}, { ...once, runWhen: online, onSkip: (why) => (reasons.push(why), listen()) }),
    c: (b) =>
      b.step('checked', () => {}, {
        ...once,
        runWhen: () => reasons.some((why) => why.includes('boom')) || !boom(),
        onSkip: (why) => reasons.push(why),
      }),
  });
  const { run } = await serving(it);
  expect((await run(it)).waitedMs).toBeGreaterThanOrEqual(300);
  expect(reasons.sort()).toEqual([
    `The run condition does not hold; Cannot reach 127.0.0.1:${port}: ECONNREFUSED`,
    'The run condition failed: boom',
  ]);
});

test('a key has one open run, and cannot be got round by another id', async () => {
  const gate = latch();
  const key = ({ id }: { id: string }) => id;
  const strict = flow('strict', { key }).step('wait', () => gate.opened);
  const joins = flow('joins', { key, workflowIdConflictPolicy: 'USE_EXISTING' }).step('wait', () => gate.opened);
  const { client, taskQueue, failure } = await serving(strict, joins);
  const start = (it: typeof strict, id: string) => client.workflow.start(it, { taskQueue, ...it.startOptions({ id }) });

  expect((await start(strict, 'a')).workflowId).toBe('strict:a');
  await start(strict, 'b');
  expect(await rejection(start(strict, 'a'))).toBeInstanceOf(WorkflowExecutionAlreadyStartedError);
  expect((await start(joins, 'a')).firstExecutionRunId).toBe((await start(joins, 'a')).firstExecutionRunId);
  expect((await failure(strict, { id: 'a' })).message).toMatch(/needs the workflow id "strict:a"/);
  gate.open();
});

test("a child's key that cannot be an id is a failed step", async () => {
  const child = flow<{ id: string }>('child', { key: ({ id }) => id }).step('a', () => ({ a: 1 }));
  const parent = flow<{ id: string }>('parent').child('c', child);
  const { run, failure } = await serving(parent);
  expect(await run(parent, { id: 'é'.repeat(497) })).toMatchObject({ a: 1 });
  const failures = await Promise.all(['é'.repeat(497) + 'x', 'a\ud83d'].map((id) => failure(parent, { id })));
  for (const { message } of failures) expect(message).toMatch(/must be well-formed text of 1 to 994 bytes/);
});

test('a field that a child sets counts, even if it had that value before', async () => {
  const setting = (total: number) => flow<{ total: number }>(`set-${total}`).step('set', () => ({ total }));
  const [zero, five] = [setting(0), setting(5)];
  const main = flow<{ total: number; id: string }>('main')
    .parallel(
      'sum',
      {
        same: (b) => b.child('same', zero),
        mapped: (b) => b.child('mapped', zero, { input: () => ({ total: 9 }) }),
        other: (b) => b.child('other', five),
      },
      { merge: (made) => ({ made }) },
    )
    .child('whole', zero, { merge: (whole) => ({ whole }) });
  const { run } = await serving(main);
  const made = { same: { total: 0 }, mapped: { total: 0 }, other: { total: 5 } };
  const state = { total: 0, id: 'a', made };
  expect(await run(main, { total: 0, id: 'a' })).toEqual({ ...state, whole: state });
});

test('a flow that is called as a function pauses its caller before any step', async () => {
  const inner = flow('inner').step('a', boom, once);
  const m = await mesh();
  await m.worker({ workflows: { outer: () => inner({}) }, plugins: [flowPlugin([inner])] });
  const paused = await pauseOf(await m.client.workflow.start('outer', m.ids()));
  expect(paused.failure.message).toMatch(/"inner" must be a workflow of its own. Start it with executeChild/);
});

test('callbacks tell of each end, and one that throws changes nothing', async () => {
  const calls: string[] = [];
  const note = (name: string) => () => calls.push(name);
  const hanging = latch();
  const it = flow<{ end: string }>('told', {
    onStart: note('start'),
    onComplete: note('complete'),
    onFailure: ({ step }) => calls.push(`failure at ${step}`),
    onCancel: note('cancel'),
  }).step('work', ({ end }) => (end === 'hang' ? (hanging.open(), cancelled()) : end === 'fail' ? boom() : { x: 1 }), {
    ...once,
    onStart: () => (calls.push('step start'), boom()),
    onComplete: ({ x }) => {
      calls.push(`step gave ${x}`);
      throw ApplicationFailure.nonRetryable('The callback is broken');
    },
    onFailure: note('step failure'),
  });
  const { run, start, failure, client } = await serving(it);

  expect(await run(it, { end: 'well' })).toEqual({ end: 'well', x: 1 });
  expect(calls.splice(0)).toEqual(['start', 'step start', 'step gave 1', 'complete']);
  const handle = await start(it, { end: 'hang' });
  await hanging.opened;
  await handle.cancel();
  expect((await rejection(handle.result())).cause).toBeInstanceOf(CancelledFailure);
  expect(calls.splice(0)).toEqual(['start', 'step start', 'cancel']);
  expect(await client.deadLetters.list()).toEqual([]);
  await failure(it, { end: 'fail' });
  expect(calls).toEqual(['start', 'step start', 'step failure', 'failure at work']);
});

test('a run in flight keeps the shape it began with, and its recorded answers', async () => {
  let isOpen = false;
  const waiting = latch();
  const wait = { runWhen: () => ({ ready: isOpen, retryAfter: 50 }), onSkip: () => waiting.open() };
  const before = flow('edited')
    .step('gone', () => ({ gone: true }))
    .when(
      'coin',
      () => true,
      (b) => b.step('heads', () => ({ side: 'heads' })),
    )
    .step('wait', () => {}, wait)
    .step('last', () => ({ code: 'old' }));
  const after = flow('edited')
    .step('new', () => ({ added: true }))
    .step('last', () => ({ code: 'new' }))
    .when(
      'coin',
      () => false,
      (b) => b.step('heads', () => ({ side: 'heads' })),
    )
    .step('wait', () => {}, wait);
  const m = await mesh();
  const old = await m.worker({ plugins: [flowPlugin([before])] });
  const handle = await m.client.workflow.start(before, { ...m.ids(), args: [{}] });
  await waiting.opened;
  const { nodes } = await handle.query<any>('__jetmesh_diagram');
  expect(nodes.slice(1, -1).map((node: any) => node.state)).toEqual([
    'completed',
    'completed',
    'completed',
    'running',
    'idle',
  ]);
  await old.stop();
  isOpen = true;
  await m.worker({ plugins: [flowPlugin([after])], maxCachedWorkflows: 0 });

  expect(await handle.result()).toEqual({ gone: true, side: 'heads', code: 'new' });
  expect(await m.client.workflow.execute(after, { ...m.ids(), args: [{}] })).toEqual({ added: true, code: 'new' });
});

test('the event feed tells each thing once, though every turn is replayed', async () => {
  let [looks, isMended] = [0, false];
  const it = flow('fed')
    .step('first', () => {}, { runWhen: () => ({ ready: ++looks > 1, reason: 'Closed', retryAfter: 200 }) })
    .step('second', () => (isMended ? {} : boom()), once);
  const m = await mesh();
  await m.worker({ plugins: [flowPlugin([it])], maxCachedWorkflows: 0 });
  const events: FlowEvent[] = [];
  const completed = latch();
  const stop = await m.client.events.subscribe<FlowEvent>('flow.fed.*', ({ topic, message }) => {
    events.push(message);
    if (topic === 'flow.fed.completed') completed.open();
  });
  onTestFinished(stop);

  const ids = m.ids();
  await rejection(m.client.workflow.execute(it, { ...ids, args: [{}] }));
  isMended = true;
  await m.client.deadLetters.retry((await m.client.deadLetters.list())[0].id);
  await completed.opened;

  const told = events.map(({ type, step, reason, error }) =>
    [type, step, reason, error?.message].filter(Boolean).join(' '),
  );
  // A skip is told by the step's node, so it has no place in the run's own order.
  expect(told.filter((line) => line.startsWith('stepSkipped'))).toEqual(['stepSkipped first Closed']);
  expect(told.filter((line) => !line.startsWith('stepSkipped'))).toEqual([
    'started',
    'stepStarted first',
    'stepCompleted first',
    'stepStarted second',
    'stepFailed second boom',
    'failed boom',
    'resumed',
    'stepStarted second',
    'stepCompleted second',
    'completed',
  ]);
  expect(new Set(events.map((event) => `${event.flow} ${event.workflowId}`))).toEqual(
    new Set([`fed ${ids.workflowId}`]),
  );
});
