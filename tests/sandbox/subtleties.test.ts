// The behaviours of Temporal that programs rely on without saying so, and that are easy to get wrong.
import { activityInfo } from 'jetmesh/activity';
import { WorkflowNotFoundError } from 'jetmesh/client';
import * as wf from 'jetmesh/workflow';
import { expect } from 'vitest';
import { applyWithoutOwner } from '../../src/access/ownerless';
import { chainOf, latch, rejection } from '../support/mesh';
import { call, echo, eventsOf, eventually, hanging, pauseOf, recorded, statusOf, useScenes } from '../support/scene';

const { scenario, replayed } = useScenes();
const onSignal = (name, handler) => wf.setHandler(wf.defineSignal(name), handler);
const signalled = (name) => new Promise((resolve) => onSignal(name, resolve));
const countOf = async (handle, type) => (await eventsOf(handle)).filter((each) => each === type).length;

replayed('module state is per run', async ({ worker, execute }) => {
  await worker({ workflowsPath: new URL('./fixtures/sandbox.ts', import.meta.url).pathname, activities: { echo } });
  const results = await Promise.all([0, 0, 2].map((rounds) => execute('countVisits', { args: [rounds] })));
  expect(results).toEqual([0, 0, 2].map(() => [1, 1]));
  expect('marks' in globalThis).toBe(false);
});

replayed('messages come before the start', async ({ start, worker }) => {
  async function main() {
    const seen: unknown[] = [wf.CancellationScope.current().consideredCancelled];
    onSignal('early', () => seen.push('signal'));
    seen.push('next line');
    wf.setHandler(wf.defineUpdate('early'), () => seen.push('update'));
    return [...seen, 'last line'];
  }
  const handle = await start(main);
  await handle.signal('early');
  await handle.cancel();
  const update = handle.executeUpdate('early');
  await recorded(handle, 'updateRequested');
  await worker({ workflows: { main } });
  expect(await handle.result()).toEqual([true, 'signal', 'next line', 'update', 'last line']);
  expect(await update).toBe(4);
});

replayed('order in an activation: messages, then other events, and only then does code resume', async (scene) => {
  async function main() {
    const seen: string[] = [];
    const cancelled = wf.CancellationScope.current().cancelRequested.catch(() => seen.push('cancel resumed'));
    onSignal('note', async (text) => {
      seen.push(`${text} ${wf.CancellationScope.current().consideredCancelled}`);
      await undefined;
      seen.push(`${text} resumed`);
    });
    await wf.CancellationScope.nonCancellable(() => wf.condition(() => seen.length > 0 && seen.push('condition') > 0));
    await cancelled;
    return seen;
  }
  const first = await scene.worker({ workflows: { main } });
  const handle = await scene.start(main);
  await recorded(handle, 'activated');
  await first.stop();
  await handle.cancel();
  await Promise.all([handle.signal('note', 'a'), handle.signal('note', 'b')]);
  await scene.worker({ workflows: { main } });
  expect(await handle.result()).toEqual([
    'a false',
    'condition',
    'b false',
    'a resumed',
    'b resumed',
    'cancel resumed',
  ]);
});

scenario('replay keeps the batches', async ({ launch }) => {
  const gates = [latch(), latch(), latch()];
  async function main() {
    const seen: unknown[] = [];
    wf.setHandler(wf.defineQuery('seen'), () => seen);
    const note = (what) => seen.push([what, wf.now(), wf.workflowInfo().historyLength]);
    onSignal('note', note);
    const calls = [0, 1, 2].map((index) => call().wait(index));
    for (const each of calls) void each.then(note);
    note(`won by ${await Promise.race(calls)}`);
    await Promise.all(calls);
    return seen;
  }
  const handle = await launch(main, { activities: { wait: (index) => gates[index].opened.then(() => index) } });
  for (const [done, index] of [2, 0, 1].entries()) {
    await handle.signal('note', 'signal');
    gates[index].open();
    await eventually(async () => (await countOf(handle, 'activityClosed')) > done);
  }
  const live = await handle.result();
  expect(live.map(([what]) => what)).toEqual(['signal', 2, 'won by 2', 'signal', 0, 'signal', 1]);
  // A closed run answers from a replay.
  expect(await handle.query('seen')).toEqual(live);
});

replayed('any promise shape is legal', async ({ launch }) => {
  const unwound: string[] = [];
  async function main() {
    const { echo: say, fail } = call({ retry: { maximumAttempts: 1 } });
    const loser = wf.sleep(30).then(() => 'loser');
    const results: unknown[] = [await Promise.race([loser, wf.sleep(1).then(() => 'winner')]), await loser];
    results.push(await Promise.any([fail(), say('any')]));
    results.push((await Promise.allSettled([fail(), say()])).map(({ status }) => status));
    void say('never awaited');
    try {
      results.push(await signalled('go'));
    } catch {
      unwound.push('catch');
    } finally {
      unwound.push('finally');
    }
    return results;
  }
  const handle = await launch(main, { activities: { echo, fail: () => Promise.reject(new Error('no')) } });
  await eventually(async () => (await countOf(handle, 'activityClosed')) === 5);
  await handle.signal('go', 'by hand');
  expect(await handle.result()).toEqual(['winner', 'loser', 'any', ['rejected', 'fulfilled'], 'by hand']);
  expect(unwound).toEqual(['finally']);
});

replayed('no acknowledged signal is lost at a close', async ({ launch, worker }) => {
  async function main(seen: number[] = []) {
    const before = seen.length;
    onSignal('add', (value) => seen.push(value));
    await wf.condition(() => seen.length > before);
    return seen.length >= 30 ? seen : wf.continueAsNew(seen);
  }
  await worker({ workflows: { main } });
  const handle = await launch(main);
  const acknowledged: number[] = [];
  const send = (value) =>
    handle.signal('add', value).then(
      () => acknowledged.push(value),
      (error) => expect(error).toBeInstanceOf(WorkflowNotFoundError),
    );
  await Promise.all(Array.from({ length: 40 }, (_, value) => send(value)));
  expect(acknowledged.length).toBeGreaterThanOrEqual(30);
  expect(await handle.result()).toEqual(acknowledged);
});

scenario('a signal stored while the closing activation runs makes it run again', async ({ start, worker, client }) => {
  const [closing, stored] = [latch(), latch()];
  // The codec holds the close between the code's decision and its commit.
  const codec = { encode: async (payloads) => (closing.open(), await stored.opened, payloads), decode: echo };
  async function main() {
    let seen = 'nothing';
    onSignal('late', () => (seen = 'the signal'));
    return seen;
  }
  const handle = await start(main);
  await worker({ workflows: { main }, dataConverter: { payloadCodecs: [codec as any] } });
  await closing.opened;
  // A sender waits for an owner that is in a turn, unless that owner is cut off from it. Then it does this.
  const { workflowId } = handle;
  const late = {
    kind: 'signal',
    id: 'late',
    sentAtMs: Date.now(),
    workflowId,
    signal: { name: 'late', args: [] },
  } as const;
  await client.core.call((access) => applyWithoutOwner(access, late, undefined));
  stored.open();
  expect(await handle.result()).toBe('the signal');
});

scenario('a bug pauses a run; it does not fail it', async ({ worker, start }) => {
  const flaky = async () => (activityInfo().attempt < 4 ? Promise.reject(new TypeError('again')) : 'fourth');
  const broken = await worker({
    workflows: { main: async () => (await call().flaky()).no.such },
    activities: { flaky },
  });
  const handle = await start('main');
  expect((await pauseOf(handle)).failure).toMatchObject({ type: 'TypeError' });
  expect((await handle.describe()).raw.pendingWorkflowTask!.attempt).toBeGreaterThan(1);
  expect(await eventsOf(handle)).toEqual(['started', 'activated', 'activityScheduled', 'activityClosed']);
  await broken.stop();
  await worker({ workflows: { main: async () => await call().flaky() } });
  expect(await handle.result()).toBe('fourth');
});

scenario('replay compares the kind and order of commands, and not their arguments', async ({ worker, start }) => {
  const version = (steps) => ({
    workflows: { main: async () => [await steps(), await signalled('go')] },
    activities: { echo },
  });
  let node = await worker(version(() => Promise.all([wf.sleep(1), call().echo('old')])));
  const handle = await start('main');
  await Promise.all([recorded(handle, 'activityClosed'), recorded(handle, 'timerFired')]);
  await node.stop();
  await handle.signal('go', 'went');
  for (const [steps, complaint] of [
    [() => Promise.all([call().echo(), wf.sleep(1)]), /holds "start timer 1".*"schedule activity 1 \(echo\)"/],
    [() => Promise.all([wf.sleep(1), call().other()]), /\(echo\).*\(other\)/],
  ] as const) {
    node = await worker(version(steps));
    await eventually(async () => complaint.test((await pauseOf(handle)).failure.message));
    await node.stop();
  }
  await worker(version(() => Promise.all([wf.sleep('1h'), call({ startToCloseTimeout: 5 }).echo('new')])));
  expect(await handle.result()).toEqual([[undefined, 'old'], 'went']);
});

replayed('nothing is logged, sunk or validated twice', async ({ launch, logs }) => {
  const calls: string[] = [];
  async function main() {
    wf.log.info('once');
    wf.proxySinks().audit.note();
    wf.setHandler(wf.defineUpdate('change'), () => wf.sleep(1), { validator: () => void calls.push('validated') });
    await signalled('go');
  }
  const handle = await launch(main, { sinks: { audit: { note: { fn: () => void calls.push('sunk') } } } });
  await recorded(handle, 'activated');
  await handle.executeUpdate('change');
  await handle.signal('go');
  await handle.result();
  await handle.query('__temporal_workflow_metadata');
  expect([calls, logs.map(({ message }) => message)]).toEqual([['sunk', 'validated'], ['once']]);
});

replayed('cancel is a request', async ({ worker, start }) => {
  const cleaned: string[] = [];
  async function main(mood) {
    try {
      await call({ taskQueue: 'nobody' }).echo();
    } catch (error) {
      await wf.CancellationScope.nonCancellable(() => call().clean(mood));
      if (mood !== 'declines') throw error;
    }
  }
  await worker({ workflows: { main }, activities: { clean: async (mood) => cleaned.push(mood) } });
  const handles = await Promise.all(['declines', 'agrees', 'killed'].map((mood) => start(main, { args: [mood] })));
  await Promise.all(handles.map((handle) => recorded(handle, 'activityScheduled')));
  await Promise.all([handles[2].terminate(), handles[0].cancel(), handles[1].cancel()]);
  await handles[0].result();
  expect(chainOf(await rejection(handles[1].result()))).toEqual(['WorkflowFailedError', 'CancelledFailure']);
  expect(await Promise.all(handles.map(statusOf))).toEqual(['COMPLETED', 'CANCELLED', 'TERMINATED']);
  expect(cleaned.sort()).toEqual(['agrees', 'declines']);
});

replayed('late results lose', async ({ launch }) => {
  const [retried, returned, finish] = [latch(), latch(), latch()];
  const tokens: string[] = [];
  async function slow() {
    if (tokens.push(activityInfo().base64TaskToken) === 1) return retried.opened.then(() => (returned.open(), 'late'));
    retried.open();
    await returned.opened;
    return 'retry';
  }
  let calls = 0;
  const steady = () => (calls++, finish.opened);
  const main = () => Promise.all([call({ startToCloseTimeout: 1_000 }).slow(), call().steady()]);
  const handle = await launch(main, { activities: { slow, steady } });
  await recorded(handle, 'activityClosed');
  await handle.signal('wake');
  finish.open();
  expect(await handle.result()).toEqual(['retry', undefined]);
  expect([new Set(tokens).size, calls, await countOf(handle, 'activityClosed')]).toEqual([tokens.length, 1, 2]);
});

scenario('a result for a closed run is dropped', async ({ worker, start }) => {
  const { hang, began, ended } = hanging();
  const node = await worker({
    workflows: { main: () => call().late() },
    activities: { late: () => hang().catch(() => 1) },
  });
  const handle = await start('main');
  await began;
  await handle.terminate();
  expect(await ended).toBe('NOT_FOUND');
  await node.stop();
  expect(await eventsOf(handle)).toEqual(['started', 'activated', 'activityScheduled', 'closed']);
});

replayed('read your writes', async ({ worker, start }) => {
  async function main(total) {
    wf.setHandler(wf.defineQuery('total'), () => total);
    wf.setHandler(wf.defineUpdate('add'), () => void total++);
    onSignal('add', () => total++);
    await signalled('end');
    return total;
  }
  await Promise.all([1, 2].map(() => worker({ workflows: { main } })));
  for (const from of [0, 10, 20, 30]) {
    const handle = await start(main, { workflowId: 'reused', args: [from] });
    expect(await handle.query('total')).toBe(from);
    await handle.signal('add');
    expect(await handle.query('total')).toBe(from + 1);
    await handle.executeUpdate('add');
    expect(await handle.query('total')).toBe(from + 2);
    await handle.signal('end');
    expect(await handle.result()).toBe(from + 2);
  }
});

scenario('nothing needs a worker to be accepted or to expire', async ({ start, execute }) => {
  const handle = await start('unserved');
  await handle.signal('note');
  await handle.cancel();
  expect(await statusOf(handle)).toBe('RUNNING');
  await handle.terminate();
  expect(await eventsOf(handle)).toEqual(['started', 'signaled', 'cancelRequested', 'closed']);
  const timedOut = await rejection(execute('unserved', { workflowRunTimeout: 50 }));
  expect(timedOut.cause.name).toBe('TimeoutFailure');
  const unwatched = await start('unserved', { workflowExecutionTimeout: 50 });
  await eventually(async () => (await statusOf(unwatched)) === 'TIMED_OUT');
});

replayed('values always pass through the converter', async ({ worker, client, ids }) => {
  class Order {
    items = ['first'];
  }
  async function main(given) {
    const order = new Order();
    const local = wf.proxyLocalActivities({ startToCloseTimeout: '1m' });
    const copies = Promise.all([call().echo(order), local.echo(order), wf.sideEffect(() => order)]);
    order.items.push('too late');
    return [given, ...(await copies)].map((copy) => [copy instanceof Order, copy.items]);
  }
  await worker({ workflows: { main }, activities: { echo } });
  const order = new Order();
  const result = client.workflow.execute(main, { ...ids(), args: [order] });
  order.items.push('too late');
  expect(await result).toEqual([1, 2, 3, 4].map(() => [false, ['first']]));
});

scenario('updates that meet a continue-as-new go on to the next run', async ({ launch }) => {
  async function main(count = 0) {
    const before = count;
    wf.setHandler(wf.defineUpdate('next'), () => ++count);
    await wf.condition(() => count > before);
    await wf.continueAsNew(count);
  }
  const handle = await launch(main);
  const counts = Array.from({ length: 20 }, (_, index) => index + 1);
  expect(await Promise.all(counts.map(() => handle.executeUpdate('next')))).toEqual(counts);
  expect((await handle.describe()).runId).not.toBe(handle.firstExecutionRunId);
});
