import { randomBytes } from 'node:crypto';
import { cancelled } from 'jetmesh/activity';
import { Client, type WorkflowHandle } from 'jetmesh/client';
import { AesGcmCodec } from 'jetmesh/common';
import {
  condition,
  continueAsNew,
  defineQuery,
  defineSignal,
  executeChild,
  getExternalWorkflowHandle,
  proxyActivities,
  publishResult,
  proxyLocalActivities,
  setHandler,
  sleep,
  uuid4,
  workflowInfo,
} from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { chainOf, rejection, type TestMesh, until, useServer } from '../../support/mesh';

const mesh = useServer();
const { step } = proxyActivities({ scheduleToCloseTimeout: '1 hour' });
const local = proxyLocalActivities({ startToCloseTimeout: '10s', retry: { maximumAttempts: 1 } });

function listen() {
  const said: string[] = [];
  setHandler(defineSignal<[string]>('say'), (word) => void said.push(word));
  setHandler(defineQuery('said'), () => said);
  return said;
}

const workflows = {
  steps: async () => [uuid4(), await step('a'), await step('b'), await step('c')],
  async collect(earlier: string[] = []) {
    const said = listen();
    await condition(() => said.includes('end') || (said.includes('next') && earlier.length === 0));
    return said.includes('end') ? [...earlier, ...said] : continueAsNew(said);
  },
  async busy() {
    const said = listen();
    const pending = Promise.all([step('queued'), local.step('local'), sleep('1s')]);
    await condition(() => said.length > 0);
    return pending;
  },
  parent: (childId: string) => executeChild('collect', { workflowId: childId }),
  async asks(other: string) {
    const said = listen();
    const answers = [
      getExternalWorkflowHandle(other).signal('say', 'hello'),
      executeChild('steps', { workflowId: `${other}-child` }),
    ];
    await condition(() => said.length > 0);
    return (await Promise.all(answers))[1];
  },
  early: async () => (publishResult('early'), 'late'),
  async hearsEarly() {
    const result = await executeChild('early');
    await new Promise<void>((resolve) => setHandler(defineSignal('end'), resolve));
    return result;
  },
  async restartsChild() {
    return executeChild('collect', { workflowId: `${workflowInfo().workflowId}-child` });
  },
};

function serve(m: TestMesh, options = {}) {
  const counts: Record<string, number> = {};
  const activities = { step: async (name: string) => `${name}${(counts[name] = (counts[name] ?? 0) + 1)}` };
  return m.worker({ workflows, activities, ...options });
}

async function eventIdOf(handle: WorkflowHandle, type: string, nth = 0) {
  return until(async () => (await handle.fetchHistory()).events.filter((event) => event.type === type)[nth].eventId);
}

test('a closed run goes again from an event, and keeps what came before, under a codec too', async () => {
  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })] };
  const m = await mesh({ dataConverter });
  await serve(m, { dataConverter });
  const first = await m.client.workflow.start(workflows.steps, m.ids());
  const [uuid] = await first.result();
  const handle = m.client.workflow.getHandle(first.workflowId);

  const runId = await handle.reset({ eventId: await eventIdOf(handle, 'activityScheduled', 1) });
  expect(await handle.result()).toEqual([uuid, 'a1', 'b2', 'c2']);
  expect((await handle.describe()).runId).toBe(runId);
  await handle.reset({ eventId: 'last' });
  expect(await handle.result()).toEqual([uuid, 'a1', 'b2', 'c2']);
  await handle.reset({ eventId: 'first' });
  expect(await handle.result()).toEqual([uuid, 'a2', 'b3', 'c3']);
  expect(await first.result()).toEqual([uuid, 'a1', 'b1', 'c1']);
});

test.each([
  [true, ['one', 'end']],
  [false, ['end']],
])(
  'with reapplySignals %s, the parent and a waiting client get the result of the new run',
  async (reapplySignals, expected) => {
    const m = await mesh();
    await serve(m);
    const parent = await m.client.workflow.start(workflows.parent, { ...m.ids(), args: ['child'] });
    const child = m.client.workflow.getHandle('child');
    await eventIdOf(child, 'activated');
    const old = m.client.workflow.getHandle('child', (await child.describe()).runId, { followRuns: false });
    const waiting = child.result();
    await child.signal('say', 'one');
    await child.reset({ eventId: 'first', reason: 'bad deploy', reapplySignals });
    await child.signal('say', 'end');
    expect([await waiting, await parent.result()]).toEqual([expected, expected]);
    const error = await rejection(old.result());
    expect([chainOf(error), error.message]).toEqual([['WorkflowFailedError', 'TerminatedFailure'], 'bad deploy']);
  },
);

test.each(['warm', 'with no worker'])('what was pending at the cut is done afresh: %s', async (how) => {
  const m = await mesh();
  const calls: string[] = [];
  const activities = { step: async (name: string) => (calls.push(name) <= 2 ? cancelled() : name) };
  const worker = await m.worker({ workflows, activities });
  const { workflowId } = await m.client.workflow.start(workflows.busy, m.ids());
  const handle = m.client.workflow.getHandle(workflowId);
  await until(() => expect(calls).toHaveLength(2));
  await handle.signal('say', 'go');
  const eventId = await eventIdOf(handle, 'signaled');
  if (how !== 'warm') await worker.stop();
  const resetAtMs = Date.now();
  await handle.reset({ eventId });
  if (how !== 'warm') await m.worker({ workflows, activities });
  expect(await handle.result()).toEqual(['queued', 'local', undefined]);
  const scheduled = (await handle.fetchHistory()).events.filter(({ type }) => type === 'activityScheduled');
  expect(scheduled.map(({ atMs }) => atMs >= resetAtMs)).toEqual([true, true]);
  expect(calls.sort()).toEqual(['local', 'local', 'queued', 'queued']);
});

test('a signal sent and a child started before the cut are not repeated', async () => {
  const m = await mesh();
  await serve(m);
  const other = await m.client.workflow.start(workflows.collect, m.ids());
  const handle = await m.client.workflow.start(workflows.asks, { ...m.ids(), args: [other.workflowId] });
  await eventIdOf(handle, 'childClosed');
  for (const nth of [2, 1]) await handle.reset({ eventId: await eventIdOf(handle, 'activated', nth) });
  await handle.signal('say', 'go');
  expect((await handle.result()).slice(1)).toEqual(['a1', 'b1', 'c1']);
  await other.signal('say', 'end');
  expect(await other.result()).toEqual(['hello', 'end']);
});

test('a cut before an open child starts the child again', async () => {
  const m = await mesh();
  await serve(m);
  const handle = await m.client.workflow.start(workflows.restartsChild, m.ids());
  await eventIdOf(handle, 'activated', 1);
  const child = m.client.workflow.getHandle(`${handle.workflowId}-child`);
  await child.signal('say', 'old');
  await handle.reset({ eventId: 3 });
  await eventIdOf(handle, 'childStarted');
  await child.signal('say', 'end');
  expect(await handle.result()).toEqual(['end']);
});

test('no signal is lost or doubled by resets that race with it, or by one of an earlier run of the chain', async () => {
  const m = await mesh();
  await serve(m);
  const handle = await m.client.workflow.start(workflows.collect, m.ids());
  await handle.signal('say', 'next');
  const words = Array.from({ length: 12 }, (_, index) => `w${index}`);
  const other = new Client({ connection: m.connection, namespace: m.namespace }).workflow;
  const resets = async () => {
    await other.getHandle(handle.workflowId, handle.firstExecutionRunId).reset({ eventId: 'first' });
    for (let count = 0; count < 3; count++) await other.getHandle(handle.workflowId).reset({ eventId: 'first' });
  };
  await handle.signal('say', 'early');
  await Promise.all([resets(), ...words.map((word) => handle.signal('say', word))]);
  await handle.signal('say', 'end');
  expect(await handle.result()).toEqual(['next', 'early', ...words, 'end']);
});

test('timeouts count from the reset', async () => {
  const m = await mesh();
  const handle = await m.client.workflow.start(workflows.collect, { ...m.ids(), workflowExecutionTimeout: '2s' });
  expect(chainOf(await rejection(handle.result()))).toEqual(['WorkflowFailedError', 'TimeoutFailure']);
  const before = Date.now();
  await handle.reset({ eventId: 'first' });
  const latest = m.client.workflow.getHandle(handle.workflowId);
  await rejection(latest.result());
  const { startTime, closeTime } = await latest.describe();
  expect(+startTime).toBeGreaterThanOrEqual(before);
  expect(+closeTime! - +startTime).toBeGreaterThanOrEqual(2_000);
});

test('a bad reset is refused, and changes nothing', async () => {
  const m = await mesh();
  const ids = m.ids();
  const handle = await m.client.workflow.start(workflows.collect, ids);
  await expect(handle.reset({ eventId: 2 })).rejects.toThrow("eventId must be 'first', 'last', or from 1 to 1");
  await expect(m.client.workflow.getHandle('nobody').reset({ eventId: 1 })).rejects.toThrow('not found');
  const successor = await m.client.workflow.start(workflows.collect, {
    ...ids,
    workflowIdConflictPolicy: 'TERMINATE_EXISTING',
  });
  await expect(handle.reset({ eventId: 1 })).rejects.toThrow('started anew');
  expect(await successor.describe()).toMatchObject({
    runId: successor.firstExecutionRunId,
    status: { name: 'RUNNING' },
  });
});

test('a run that edited code has paused goes on from a reset to before the edit', async () => {
  const m = await mesh();
  const before = await serve(m, { workflows: { edited: async () => (await step('old'), workflows.collect()) } });
  const handle = await m.client.workflow.start('edited', m.ids());
  await eventIdOf(handle, 'activated', 1);
  await before.stop();
  await serve(m, { workflows: { edited: workflows.collect } });
  await handle.signal('say', 'end');
  await until(async () => expect((await handle.describe()).paused?.failure.message).toContain('no longer matches'));
  await handle.reset({ eventId: 'first' });
  expect(await handle.result()).toEqual(['end']);
});

test.each([true, false])(
  "a child's published result survives a reset, with reapplySignals %s",
  async (reapplySignals) => {
    const m = await mesh();
    await serve(m);
    const { workflowId } = await m.client.workflow.start(workflows.hearsEarly, m.ids());
    const handle = m.client.workflow.getHandle(workflowId);
    await eventIdOf(handle, 'childClosed');
    const news = await Promise.all(['childStarted', 'signaled'].map((type) => eventIdOf(handle, type)));
    await handle.reset({ eventId: Math.min(...news), reapplySignals });
    await handle.signal('end');
    expect(await handle.result()).toBe('early');
  },
);
