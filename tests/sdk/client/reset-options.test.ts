import { Client, type WorkflowHandle } from 'jetmesh/client';
import { ApplicationFailure } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Sender } from '../../../src/access/sender';
import { rejection, type TestMesh, until, useServer } from '../../support/mesh';

const mesh = useServer();
const { step } = wf.proxyActivities({ startToCloseTimeout: '1 minute' });
const signalled = (name: string) => new Promise<void>((resolve) => wf.setHandler(wf.defineSignal(name), resolve));

const workflows = {
  both: async () => [await step('first'), ...(await Promise.all([step('good'), step('flaky')]))],
  async family() {
    const [good, paid] = await Promise.all([wf.executeChild('relay', { args: ['good'] }), step('paid')]);
    const mail = wf.executeChild('relay', { args: ['mail'] });
    const shaky = await wf.startChild('relay', { workflowId: 'shaky', args: ['shaky'] });
    return [good, paid, await mail, await shaky.result(), shaky.firstExecutionRunId];
  },
  async relay(name: string) {
    if (name !== 'shaky') return step(name);
    const isWell = await new Promise((resolve) => wf.setHandler(wf.defineSignal('end'), resolve));
    if (isWell) return name;
    throw ApplicationFailure.nonRetryable('Refused');
  },
  async exhausts() {
    await wf.proxyActivities({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } }).step('down');
  },
  async persists() {
    await step('refused').catch(() => signalled('again'));
    await step('paid');
    await signalled('end');
  },
  async collect() {
    const heard: string[] = [];
    const validator = (word: string) => {
      if (word === 'bad') throw new Error('Refused');
    };
    wf.setHandler(wf.defineSignal<[string]>('say'), (word) => void heard.push(word));
    wf.setHandler(wf.defineUpdate<number, [string]>('add'), (word) => heard.push(word), { validator });
    await wf.condition(() => heard.includes('end'));
    return heard;
  },
  async child(how?: string): Promise<string> {
    await signalled('go');
    if (how === 'continues') return wf.continueAsNew('continued');
    if (how === 'publishes') {
      wf.publishResult('early');
      await signalled('end');
    }
    return step('child');
  },
  async parent(how?: string) {
    const parentClosePolicy = how === 'abandons' ? 'ABANDON' : 'TERMINATE';
    return wf.executeChild('child', { workflowId: 'child', args: [how], parentClosePolicy });
  },
};

async function served() {
  const m = await mesh();
  const calls: string[] = [];
  const activities = {
    async step(name: string) {
      calls.push(name);
      if (name === 'down' && calls.length === 1) throw new Error('Down');
      if (name === 'refused') throw ApplicationFailure.nonRetryable('Refused');
      if (name !== 'flaky' || calls.filter((call) => call === name).length > 1) return name;
      await until(async () => expect(await count(m.client.workflow.getHandle('it'), 'activityClosed')).toBe(2));
      throw ApplicationFailure.nonRetryable('Refused');
    },
  };
  await m.worker({ workflows, activities });
  return { ...m, calls };
}

async function count(handle: WorkflowHandle, type: string) {
  return (await handle.fetchHistory()).events.filter((event) => event.type === type).length;
}

async function start({ client, taskQueue }: TestMesh, type: string, ...args: unknown[]) {
  await client.workflow.start(type, { taskQueue, workflowId: 'it', args });
  const handle = client.workflow.getHandle('it');
  await until(async () => expect(await count(handle, 'activated')).toBeGreaterThan(type === 'parent' ? 1 : 0));
  return handle;
}

test('a reset to the failed step repeats no other, and both runs name each other', async () => {
  const m = await served();
  const handle = await start(m, 'both');
  await rejection(handle.result());
  const { runId: failedId } = await handle.describe();

  const runId = await handle.reset({ eventId: 'failed', reason: 'The bank is back' });

  expect(await handle.result()).toEqual(['first', 'good', 'flaky']);
  expect(m.calls.toSorted()).toEqual(['first', 'flaky', 'flaky', 'good']);
  const resetFrom = { runId: failedId, eventId: expect.any(Number), reason: 'The bank is back' };
  expect(await handle.describe()).toMatchObject({ runId, resetFrom });
  expect((await handle.fetchHistory()).events[0]).toMatchObject({ resetFrom });
  const failed = m.client.workflow.getHandle('it', failedId);
  expect(await failed.describe()).toMatchObject({
    status: { name: 'FAILED' },
    resetTo: { runId, reason: 'The bank is back' },
  });

  const again = await failed.reset({ eventId: 'first', reason: 'From the top' });
  expect((await failed.describe()).resetTo).toMatchObject({ runId: again, reason: 'From the top' });
});

test('a reset to a failed child starts only that child again, each time', async () => {
  const m = await served();
  const handle = await start(m, 'family');
  const shaky = m.client.workflow.getHandle('shaky');
  async function endChild(isWell: boolean) {
    await until(async () => expect(await count(handle, 'childClosed')).toBe(2));
    await until(() => shaky.signal('end', isWell));
  }

  for (const _ of [1, 2]) {
    await endChild(false);
    await rejection(handle.result());
    await handle.reset({ eventId: 'failed' });
  }
  await endChild(true);

  expect(await handle.result()).toEqual(['good', 'paid', 'mail', 'shaky', (await shaky.describe()).runId]);
  expect(m.calls.toSorted()).toEqual(['good', 'mail', 'paid']);
});

test('a reset to the failed step is refused if the run gets over the failure while the reset is on its way', async () => {
  const m = await served();
  const handle = await start(m, 'persists');
  await until(async () => expect(await count(handle, 'activityClosed')).toBe(1));
  const { submit } = Sender.prototype;
  const delayed = vi.spyOn(Sender.prototype, 'submit').mockImplementation(async function (this: Sender, ...args) {
    if (args[1].kind === 'reset') {
      delayed.mockRestore();
      // Another client, since one client's requests to a workflow go in order.
      await new Client({ connection: m.connection, namespace: m.namespace }).workflow.getHandle('it').signal('again');
      await until(async () => expect(await count(handle, 'activityClosed')).toBe(2));
    }
    return submit.apply(this, args);
  });
  onTestFinished(() => delayed.mockRestore());

  await expect(handle.reset({ eventId: 'failed', reapplySignals: false })).rejects.toThrow('No step has failed');
  expect(m.calls).toEqual(['refused', 'paid']);
});

test.each([
  ['failed', 'has been reset to before this failure'],
  ['last', 'has been reset to before this failure'],
  // The event of the failure, which the new run keeps.
  [4, 'sent'],
] as const)("after a reset to %s, a retry of the activity's dead letter gives: %s", async (eventId, answer) => {
  const m = await served();
  const handle = await start(m, 'exhausts');
  await rejection(handle.result());
  const [{ id }] = await m.client.deadLetters.list();

  await handle.reset({ eventId });

  expect(await m.client.deadLetters.retry(id).then(() => 'sent', String)).toContain(answer);
  await until(() => expect(m.calls).toEqual(['down', 'down']));
});

test('a request id resets once, whether it is repeated at the same moment or later', async () => {
  const m = await served();
  const handle = await start(m, 'collect');
  const { runId: firstId } = await handle.describe();
  const reset = (requestId: string) =>
    new Client({ connection: m.connection, namespace: m.namespace }).workflow
      .getHandle('it')
      .reset({ eventId: 'first', reapplySignals: false, requestId });

  const [runId, ...others] = await Promise.all([1, 2, 3, 4].map(() => reset('ticket-1')));
  const later = await reset('ticket-2');

  expect([...others, await reset('ticket-1')]).toEqual(Array(4).fill(runId));
  expect(await handle.describe()).toMatchObject({ runId: later, resetFrom: { runId } });
  expect((await m.client.workflow.getHandle('it', firstId).describe()).resetTo?.runId).toBe(runId);
  await until(async () => expect((await m.client.workflow.count("WorkflowId = 'it'")).count).toBe(3));
});

test.each([
  [true, ['one', 'two', 'three', 'four', 'end']],
  [false, ['one', 'three', 'end']],
])('with reapplyUpdates %s, the new run hears %j', async (reapplyUpdates, heard) => {
  const m = await served();
  const handle = await start(m, 'collect');
  const first = m.client.workflow.getHandle('it', (await handle.describe()).runId);
  await handle.signal('say', 'one');
  await handle.executeUpdate('add', { args: ['two'] });
  await rejection(handle.executeUpdate('add', { args: ['bad'] }));
  await handle.signal('say', 'three');
  const { events } = await handle.fetchHistory();
  const eventId = events.find(({ type }) => type === 'signaled')!.eventId;
  await handle.reset({ eventId, reapplyUpdates: true });
  await handle.executeUpdate('add', { args: ['four'] });

  await first.reset({ eventId, reapplyUpdates });
  await handle.signal('say', 'end');

  expect(await handle.result()).toEqual(heard);
});

test.each([
  ['returns', 'child'],
  ['continues', 'child'],
  ['publishes', 'early'],
])('an unfinished child that %s goes on through two resets, and reports to the last run', async (how, result) => {
  const m = await served();
  const handle = await start(m, 'parent', how);
  const child = m.client.workflow.getHandle('child');
  const { firstExecutionRunId } = await child.describe();

  await handle.reset({ eventId: 'last' });
  await handle.reset({ eventId: 'last' });
  await child.signal('go');
  if (how === 'continues') {
    await until(async () => expect((await child.describe()).runId).not.toBe(firstExecutionRunId));
    await child.signal('go');
  }

  expect(await handle.result()).toBe(result);
  expect((await child.describe()).firstExecutionRunId).toBe(firstExecutionRunId);
  expect(m.calls).toEqual(how === 'publishes' ? [] : ['child']);
});

test('a child that ended while its parent was closed gives its result to the reset run', async () => {
  const m = await served();
  const handle = await start(m, 'parent', 'abandons');
  await handle.terminate();
  await m.client.workflow.getHandle('child').signal('go');
  await m.client.workflow.getHandle('child').result();

  await handle.reset({ eventId: 'last' });

  expect(await handle.result()).toBe('child');
  expect(m.calls).toEqual(['child']);
});

test("a child that a reset run has taken over meets that run's parent close policy, and then cannot be taken over", async () => {
  const m = await served();
  const handle = await start(m, 'parent');
  await handle.reset({ eventId: 'last' });
  await handle.terminate();
  expect((await rejection(m.client.workflow.getHandle('child').result())).message).toContain('parent close policy');
  await expect(handle.reset({ eventId: 'last' })).rejects.toThrow(/waits for child .* reset to event 3 or earlier/);
});

test('a batch of resets tries first, skips what has no such point, and can be repeated', async () => {
  const m = await served();
  const { workflow } = m.client;
  const handle = await start(m, 'both');
  await rejection(handle.result());
  await workflow.start('collect', { taskQueue: m.taskQueue, workflowId: 'sound' });
  const batch = { query: `TaskQueue = '${m.taskQueue}'`, eventId: 'failed', batchId: 'once' } as const;
  const skips = [{ workflowId: 'sound', reason: expect.stringContaining('No step has failed') }];

  expect(await workflow.resetAll({ ...batch, dryRun: true })).toMatchObject({
    wouldChange: [{ workflowId: 'it' }],
    skips,
  });
  expect((await handle.describe()).status.name).toBe('FAILED');
  expect(await workflow.resetAll(batch)).toMatchObject({ total: 2, succeeded: 1, skips });
  const { runId } = await handle.describe();
  await handle.result();
  expect(await workflow.resetAll(batch)).toMatchObject({ total: 2, succeeded: 1, skips });

  expect((await handle.describe()).runId).toBe(runId);
  await expect(workflow.resetAll({ query: batch.query })).rejects.toThrow('either eventId or beforeVersion');
  await expect(workflow.resetAll({ ...batch, version: 'v9' })).rejects.toThrow('not deployed');
});
