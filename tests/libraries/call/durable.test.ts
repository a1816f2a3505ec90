import { join } from 'node:path';
import { once } from 'jetmesh/call';
import { executeCall } from 'jetmesh/call/workflow';
import * as wf from 'jetmesh/workflow';
import { expect, test, vi } from 'vitest';
import { latch, rejection, useServer } from '../../support/mesh';
import { statusOf } from '../../support/scene';
import { callsOn, counter, PATIENT } from './support';

const mesh = useServer();
const setUp = async () => callsOn((await mesh()).client);

test.each([1_000, 0])(
  'once() runs a closure once, however often it is replayed (cache %i)',
  async (maxCachedWorkflows) => {
    const { calls, connect, client } = await setUp();
    const sent: string[] = [];
    const send = async (to: string) => sent.push(to);
    async function bill(to: string) {
      const numbers = await Promise.all([once(send, to), once(send, 'copy')]);
      const error = await once(() => {
        sent.push('failed');
        throw new RangeError('No stamps');
      }).catch(({ type, message }) => `${type}: ${message}`);
      await wf.waitFor('paid');
      return [numbers.sort(), error, await once(() => void sent.push('thanks'))];
    }
    const first = await connect('bill', bill, { durable: true, maxCachedWorkflows });
    const handle = await calls.start('bill', ['ann']);
    await vi.waitFor(() => client.hooks.get('paid'), PATIENT);
    await first.disconnect();
    await connect('bill', bill, { durable: true, maxCachedWorkflows });
    await client.hooks.resume('paid');
    expect(await handle.result()).toEqual([[1, 2], 'RangeError: No stamps', undefined]);
    expect(sent.sort()).toEqual(['ann', 'copy', 'failed', 'thanks']);
    await expect(once(send, 'outside')).rejects.toThrow('durable: true');
  },
);

test('records are searched, changed from outside and by threads, and flushed with their descendants', async () => {
  const { calls, connect, client } = await setUp();
  const user = async (age: number) => (wf.entity().merge({ age }), `Aged ${age}`);
  const upgrade = async (plan: string) => wf.entity().set('plan', plan);
  const remind = async () => executeCall('unconnected');
  await connect('user', user, { durable: true, workflows: { upgrade, remind } });
  await connect('pet', () => 1);
  const document = { plan: 'starter' };
  for (const [id, age] of Object.entries({ ann: 30, 'b:ob': 17, cy: 45 })) {
    await calls.call('user', [age], { id, ttl: 'infinity', document });
  }
  await calls.call('user', [99], { id: 'uncached', document });
  await calls.call('pet', [], { id: 'rex', ttl: '1h', document });
  const ids = async (where: any) => (await calls.find('user', { where, orderBy: 'age' })).records.map(({ id }) => id);
  expect(await ids({ plan: 'starter' })).toEqual(['b:ob', 'ann', 'cy']);

  const ann = calls.getHandle('user', 'ann');
  await ann.executeThread('upgrade', { args: ['pro'] });
  await client.entities.increment(calls.getHandle('user', 'b:ob').workflowId, 'age');
  expect(await ids({ plan: 'starter', age: { $gte: 18 } })).toEqual(['b:ob', 'cy']);
  expect((await calls.find('pet')).records).toMatchObject([{ id: 'rex', document }]);
  expect(await calls.call('user', [0], { id: 'ann' })).toBe('Aged 30');

  await ann.startThread('remind');
  const running = async () =>
    (await client.workflow.count("TaskQueue = 'call:unconnected' AND ExecutionStatus = 'Running'")).count;
  await vi.waitUntil(async () => (await running()) === 1, PATIENT);
  await calls.flush('user', 'ann');
  expect(await calls.count('user')).toBe(2);
  await vi.waitUntil(async () => (await running()) === 0, PATIENT);
});

test("bundled workflows call functions, share an execution with clients, and get the function's error", async () => {
  const m = await mesh();
  const { calls, connect } = callsOn(m.client);
  const [next, gate] = [counter(), latch()];
  await m.worker({ workflowsPath: join(__dirname, 'fixtures/workflows.ts') });
  const fn = async (fails: boolean) => {
    if (fails) throw wf.ApplicationFailure.nonRetryable('Refused', 'Mine', 7n);
    await gate.opened;
    return next();
  };
  await connect('f', fn, { maxConcurrentActivityTaskExecutions: 2 });
  const ask = (args: unknown[], options = {}) =>
    m.client.workflow.execute('ask', { ...m.ids(), args: ['f', args, options] });

  const cached = { id: 'x', ttl: '1h' };
  const shared = Promise.all([...[1, 2, 3, 4].map(() => ask([], cached)), calls.call('f', [], cached)]);
  for (const options of [{}, { id: 'y' }]) {
    const { cause } = await rejection(ask([true], options));
    expect(cause).toMatchObject({ name: 'ApplicationFailure', type: 'Mine', message: 'Refused', details: [7n] });
  }
  gate.open();
  expect(await shared).toEqual([1, 1, 1, 1, 1]);
  expect([await ask([]), await ask([], cached), await ask([], { ...cached, flush: true })]).toEqual([2, 1, 3]);
});

test('a bug pauses a durable function until mended code connects, and its caller goes on waiting', async () => {
  const { calls, connect } = await setUp();
  const broken = await connect('f', () => calls.call('g'), { durable: true });
  await calls.start('f', [], { id: 'x' });
  const paused = await vi.waitUntil(async () => (await calls.getHandle('f', 'x').describe()).paused, PATIENT);
  expect(paused.failure.message).toMatch('Use executeCall');
  const waiting = calls.call('f', [], { id: 'x' });
  await broken.disconnect();
  await connect('f', () => 'mended', { durable: true });
  expect(await waiting).toBe('mended');
});

test('a caller does not wait for the threads that a durable function leaves running', async () => {
  const { calls, connect } = await setUp();
  await connect('f', () => (wf.startThread(() => wf.sleep('1 month')), 'done'), { durable: true });
  await connect('g', () => Promise.all([executeCall('f'), executeCall('f', [], { id: 'x' })]), { durable: true });
  expect([await calls.call('f'), await calls.call('g')]).toEqual(['done', ['done', 'done']]);
});

test('nor for a thread of a plain function, whose result is shared while that keeps its record open', async () => {
  const { calls, connect } = await setUp();
  const gate = latch();
  await connect('f', (n: number) => gate.opened.then(() => n), { workflows: { nap: () => wf.sleep('1 month') } });
  const handle = await calls.start('f', [1], { id: 'x' });
  await handle.startThread('nap');
  gate.open();
  expect([await handle.result(), await calls.call('f', [2], { id: 'x' })]).toEqual([1, 1]);
});

test("a durable function's own memo does not make it cached", async () => {
  const { calls, connect } = await setUp();
  await connect('f', (n: number) => (wf.upsertMemo({ ttl: '1 day' }), n), { durable: true });
  expect([await calls.call('f', [1], { id: 'x' }), await calls.call('f', [2], { id: 'x' })]).toEqual([1, 2]);
});

test('a call that continues as new keeps its handle and its ttl, though it gives a memo', async () => {
  const { calls, connect } = await setUp();
  const f = async (n: number, isLast = false) =>
    isLast
      ? new Promise((resolve) => wf.setHandler(wf.defineSignal('go'), () => resolve([n, wf.workflowInfo().memo!.own])))
      : wf.makeContinueAsNewFunc({ memo: { own: true } })(n, true);
  await connect('f', f, { durable: true });
  const first = await calls.start('f', [1], { id: 'x', ttl: '1 hour' });
  await vi.waitFor(async () => expect((await first.describe()).memo!.own).toBe(true), PATIENT);
  const second = await calls.start('f', [2], { id: 'x' });
  await first.signal('go');
  const results = [await first.result(), await second.result(), await calls.call('f', [3], { id: 'x' })];
  expect(results).toEqual(Array(3).fill([1, true]));
});

test('a workflow that joined a call does not wait for a later execution of its id', async () => {
  const { calls, connect, client } = await setUp();
  const f = async (token: string, isLast = false) => (isLast ? wf.waitFor(token) : wf.continueAsNew(token, true));
  await connect('f', f, { durable: true });
  await connect('g', () => executeCall('f', ['first'], { id: 'x' }), { durable: true });
  const joiner = await calls.start('g');
  const { workflowId } = await vi.waitUntil(async () => (await joiner.describe()).pendingChildren[0], PATIENT);
  const pending = async () => (await client.workflow.getHandle(workflowId).describe()).pendingActivities[0];
  await vi.waitFor(async () => expect((await pending()).activityType).toMatch(/collect/), PATIENT);
  await client.quorum.throttle({ activity: 'call.collect', pause: true });
  await client.hooks.resume('first', 1, { keepFor: '1h' });
  await calls.getHandle('f', 'x').result();
  await calls.start('f', ['never'], { id: 'x' });
  await client.quorum.unthrottle({ activity: 'call.collect' });
  expect(await joiner.result()).toBe(1);
});

test('the threads of a durable function outlive the workflow that called it, but a call in progress does not', async () => {
  const { calls, connect, client } = await setUp();
  await connect('f', () => (wf.startThread(() => wf.sleep('1 month')), 'done'), { durable: true });
  await connect('slow', () => wf.sleep('1 month'), { durable: true });
  await connect('g', () => Promise.race([executeCall('slow'), executeCall('f')]), { durable: true });
  const caller = await calls.start('g');
  await caller.result();
  const records = await client.connection.openMesh(client.options.namespace);
  await vi.waitUntil(async () => !(await records.runs.load(caller.workflowId)).head.unsettled, PATIENT);
  const children = (await caller.fetchHistory()).events.filter((event) => event.type === 'childRequested');
  const statuses = children.map(({ workflowId }) => statusOf(client.workflow.getHandle(workflowId)));
  expect(await Promise.all(statuses)).toEqual(['TERMINATED', 'RUNNING']);
});

test.each([{}, { flush: true, ttl: '1h' }])(
  'executeCall with an id and %o runs the function once, though the step that starts it is repeated',
  async (options) => {
    const { calls, connect } = await setUp();
    const next = counter();
    const losesItsAnswer = ({ info }) => ({
      inbound: {
        async execute(input, proceed) {
          const result = await proceed(input);
          if (info.activityType !== 'call.begin' || info.attempt > 1) return result;
          await calls.getHandle('f', 'x').result();
          throw wf.ApplicationFailure.create({ message: 'Lost', nextRetryDelay: 1 });
        },
      },
    });
    await connect('f', () => once(next), { durable: true, interceptors: { activity: [losesItsAnswer] } });
    await connect('g', () => executeCall('f', [], { id: 'x', ...options }), { durable: true });
    expect([await calls.call('g'), await calls.call('g')]).toEqual([1, 2]);
  },
);
