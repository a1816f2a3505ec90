import { randomBytes } from 'node:crypto';
import { Client, type WorkflowHandle } from 'jetmesh/client';
import { AesGcmCodec } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { askIfOpen } from '../../../src/access/reports';
import { Sender } from '../../../src/access/sender';
import { latch, rejection, until, useServer } from '../../support/mesh';
import { userProject } from '../../support/processes';

const mesh = useServer();

/** The same workflows as every version and as the nodes' own code. Only `v1` has the bug, and the extra timer. */
const SOURCE = `
  const { step } = wf.proxyActivities({ startToCloseTimeout: '1 minute' });
  return {
    async order(how) {
      let isReleased = how === 'now';
      wf.setHandler(wf.defineSignal('release'), () => void (isReleased = true));
      wf.setHandler(wf.defineQuery('code'), () => code);
      await step('reserve');
      if (code === 'v1' && how === 'strays') await wf.sleep(1);
      if (code === 'v1' && how === 'bug') throw new Error('The bug');
      while (how === 'busy' && !isReleased) await step('poll');
      await wf.condition(() => isReleased);
      if (how === 'continues') await wf.makeContinueAsNewFunc({ versioningIntent: 'COMPATIBLE' })('now');
      return code;
    },
    parent: async () => [code, await wf.executeChild('order', { workflowId: 'child' })],
    async retried(isKept) {
      if (!isKept) await wf.makeContinueAsNewFunc({ versioningIntent: 'COMPATIBLE' })(true);
      if (wf.workflowInfo().attempt > 1) return code;
      await new Promise((resolve) => wf.setHandler(wf.defineSignal('release'), resolve));
      throw wf.ApplicationFailure.retryable('Again');
    },
  };`;
const bundleOf = (code: string) => ({
  code: `exports.workflows = ((wf, code) => {${SOURCE}})(require('jetmesh/workflow'), '${code}');`,
});
const ownCode = new Function('wf', 'code', SOURCE)(wf, 'own');

async function deployed(options: object = {}, step: (name: string) => Promise<unknown> = async () => {}) {
  const m = await mesh(options);
  for (const version of ['v1', 'v2']) await m.client.quorum.deploy({ version, workflowBundle: bundleOf(version) });
  await m.client.quorum.activate('v1');
  const calls: string[] = [];
  const activities = { step: (name: string) => (calls.push(name), step(name)) };
  const serve = (more: object = { roles: ['workflows', 'activities'] }) =>
    m.worker({ activities, ...options, ...more });
  async function start(type: string, arg?: unknown, more: object = {}) {
    const { workflowId } = await m.client.workflow.start(type, { ...m.ids(), args: [arg], ...more });
    return m.client.workflow.getHandle(workflowId);
  }
  return { ...m, calls, serve, start };
}

const reaches = (handle: WorkflowHandle, type: string) =>
  until(async () => expect((await handle.fetchHistory()).events.map((event) => event.type)).toContain(type));

test('a paused run names the remedy, and goes on at once on the other version, under a codec too', async () => {
  const payloadCodecs = [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })];
  const m = await deployed({ dataConverter: { payloadCodecs } });
  await m.serve();
  const handle = await m.start('order', 'bug');
  await until(async () => expect((await handle.describe()).paused).toBeDefined());
  await handle.signal('release');
  const { runId, blockedBy } = await handle.describe();
  expect(blockedBy).toMatchObject([{ cause: 'version', message: expect.stringContaining('jetmesh migrate') }]);

  const moved = { runId, fromVersion: 'v1', moved: true };
  expect(await handle.migrate({ version: 'v2', dryRun: true })).toEqual(moved);
  expect((await handle.describe()).version).toBe('v1');
  expect(await handle.migrate({ version: 'v2', reason: 'The fix' })).toEqual(moved);

  // The move and the new code's turn are one commit.
  expect(await handle.describe()).toMatchObject({ runId, version: 'v2', status: { name: 'COMPLETED' } });
  expect(await handle.result()).toBe('v2');
  expect(m.calls).toEqual(['reserve']);
  const { events } = await handle.fetchHistory();
  expect(events.filter(({ type }) => type === 'migrated')).toMatchObject([{ from: 'v1', to: 'v2', reason: 'The fix' }]);
  const { entries } = await m.client.audit.listPage({ action: 'migrate' });
  expect(entries).toMatchObject([{ reason: 'The fix', details: { version: 'v2', fromVersion: 'v1' } }]);
});

test('a running activity is not repeated, and the code in memory is replaced', async () => {
  const [began, mayEnd] = [latch(), latch()];
  const m = await deployed({}, () => (began.open(), mayEnd.opened));
  await m.serve();
  const handle = await m.start('order', 'continues');
  await began.opened;
  expect(await handle.query('code')).toBe('v1');

  await handle.migrate({ version: 'v2' });

  expect(await handle.query('code')).toBe('v2');
  expect(await handle.migrate({ version: 'v2' })).toMatchObject({ fromVersion: 'v2', moved: false });
  expect(m.calls).toEqual(['reserve']);
  mayEnd.open();
  await handle.signal('release');
  expect(await handle.result()).toBe('v2');
  expect(m.calls).toEqual(['reserve', 'reserve']);
});

test('a run that is never still is moved all the same', async () => {
  const m = await deployed();
  await m.serve();
  const handle = await m.start('order', 'busy');
  await until(() => expect(m.calls.length).toBeGreaterThan(20));

  await handle.migrate({ version: 'v2' });
  await handle.signal('release');

  expect(await handle.result()).toBe('v2');
  const { events } = await handle.fetchHistory();
  expect(events.filter(({ type }) => type === 'activityScheduled')).toHaveLength(m.calls.length);
});

test('a replay that a later turn has made stale moves nothing, with an owner or without', async () => {
  const m = await deployed();
  const worker = await m.serve();
  const handle = await m.start('order', 'strays');
  await reaches(handle, 'timerFired');
  const { runId } = await handle.describe();
  const submitStale = () =>
    m.client.core.call(({ sender, storeRetry, mesh: { random, clock } }) => {
      const stamp = { id: random.token(), sentAtMs: clock.now(), workflowId: handle.workflowId, runId };
      return sender.submit(m.taskQueue, { kind: 'migrate', ...stamp, version: 'v2', replayedCount: 3 }, storeRetry);
    });

  expect((await submitStale()).refused).toBe('notReplayed');
  await worker.stop();
  expect((await submitStale()).refused).toBe('notReplayed');

  expect((await handle.describe()).version).toBe('v1');
  await expect(handle.migrate({ version: 'v2' })).rejects.toThrow(/No node .* is up to replay/);
});

test("a run moves to the nodes' own code once a node has its type, and back", async () => {
  const m = await deployed();
  await m.serve();
  const [first, second] = [await m.start('order'), await m.start('order')];
  await expect(first.migrate({ version: null })).rejects.toThrow("has the type 'order' in its own code");
  await m.serve({ workflows: ownCode });

  const report = await m.client.workflow.migrateAll({ query: "WorkflowVersion = 'v1'", version: null });
  expect(report).toMatchObject({ total: 2, succeeded: 2 });
  expect(await second.migrate({ version: 'v2' })).toMatchObject({ fromVersion: undefined, moved: true });

  for (const handle of [first, second]) await handle.signal('release');
  expect([await first.result(), await second.result()]).toEqual(['own', 'v2']);
});

test('a child keeps its version, and a retry that keeps to a version takes the new one', async () => {
  const m = await deployed();
  await m.serve();
  const parent = await m.start('parent');
  const retried = await m.start('retried', false, { retry: { initialInterval: 1 } });
  await reaches(parent, 'childStarted');
  await until(async () => expect((await retried.fetchHistory()).events[0]).toMatchObject({ spec: { version: 'v1' } }));

  for (const handle of [parent, retried]) await handle.migrate({ version: 'v2' });
  for (const id of ['child', retried.workflowId]) await m.client.workflow.getHandle(id).signal('release');

  expect([await parent.result(), await retried.result()]).toEqual([['v2', 'v1'], 'v2']);
});

test('a step that keeps failing, and one that waits in the queue, run the new version from their next attempt', async () => {
  const source = (body: string) => `
    async function charge() { 'use step'; ${body} }
    charge.options = { retry: { initialInterval: 20, backoffCoefficient: 1, maximumAttempts: 10000 } };
    export async function pay() { 'use workflow'; return charge(); }`;
  const cwd = userProject({
    'bad.ts': source('return (globalThis as any).brokenStep();'),
    'good.ts': source('return "paid";'),
  });
  const [holds, mayEnd] = [latch(), latch()];
  const m = await deployed({}, () => (holds.open(), mayEnd.opened));
  const brokenStep = vi.fn(() => Promise.reject(new Error('The bug')));
  vi.stubGlobal('brokenStep', brokenStep);
  onTestFinished(() => void vi.unstubAllGlobals());
  for (const version of ['bad', 'good'])
    await m.client.quorum.deploy({ version, workflowsPath: `${cwd}/${version}.ts` });
  await m.serve({ roles: ['workflows', 'activities'], workflows: ownCode, maxConcurrentActivityTaskExecutions: 1 });
  await m.client.quorum.activate('bad');
  const failing = await m.start('pay');
  await until(() => expect(brokenStep.mock.calls.length).toBeGreaterThan(2));
  // This run's activity takes the only slot.
  await m.start('order');
  await holds.opened;
  const queued = await m.start('pay');
  const ageOfStep = async () => Date.now() - +(await queued.describe()).pendingActivities[0].scheduledTime;
  // A deployed step reads its run's version again only once it has waited for 500 ms.
  await until(async () => expect(await ageOfStep()).toBeGreaterThan(600));
  brokenStep.mockClear();

  await expect(failing.migrate({ version: 'v2' })).rejects.toThrow("has no workflow type 'pay'");
  for (const handle of [failing, queued]) await handle.migrate({ version: 'good' });
  // A worker that may not read runs learns of the migration from the run's owner.
  const { workflowId, runId, taskQueue, pendingActivities } = await queued.describe();
  const seq = Number(pendingActivities[0].activityId);
  const task = { workflowId, runId, seq, workflowQueue: taskQueue, settings: { version: 'bad' } };
  expect(await askIfOpen(m.client.core.openedMesh as never, task as never, 30_000)).toBe(true);
  expect(task.settings.version).toBe('good');
  mayEnd.open();

  expect([await failing.result(), await queued.result()]).toEqual(['paid', 'paid']);
  expect(brokenStep).not.toHaveBeenCalled();
});

test('a run that does not fit is named and stays, until a reset takes it to before the difference', async () => {
  const m = await deployed();
  await m.serve();
  const [fits, strays] = [await m.start('order'), await m.start('order', 'strays')];
  await reaches(strays, 'timerFired');
  const batch = { query: "WorkflowType = 'order'", version: 'v2' };
  const skip = { workflowId: strays.workflowId, reason: expect.stringMatching(/does not fit version 'v2'.*event 6/) };

  expect(await m.client.workflow.migrateAll(batch)).toMatchObject({ total: 2, succeeded: 1, skips: [skip] });
  expect(await m.client.workflow.migrateAll(batch)).toMatchObject({ succeeded: 0, skipped: 2 });
  await expect(strays.reset({ eventId: 'last', version: 'v2' })).rejects.toThrow('does not fit');
  await expect(strays.reset({ beforeVersion: 'v1' })).rejects.toThrow("would be on version 'v1' again");
  await strays.reset({ eventId: 6, version: 'v2' });
  // A reset keeps the version that the run was moved to, even from a point before the move.
  await fits.reset({ eventId: 'first' });

  for (const handle of [fits, strays]) await handle.signal('release');
  expect([await fits.result(), await strays.result()]).toEqual(['v2', 'v2']);
  expect(m.calls).toHaveLength(3);
});

test('a reset that a migration overtakes takes the new version', async () => {
  const m = await deployed();
  await m.serve();
  const handle = await m.start('order');
  await reaches(handle, 'activityClosed');
  const { submit } = Sender.prototype;
  const delayed = vi.spyOn(Sender.prototype, 'submit').mockImplementation(async function (this: Sender, ...args) {
    if (args[1].kind === 'reset') {
      delayed.mockRestore();
      // Another operator, since one client's requests to a workflow go in order.
      const { workflow } = new Client({ connection: m.connection, namespace: m.namespace });
      await workflow.getHandle(handle.workflowId).migrate({ version: 'v2' });
    }
    return submit.apply(this, args);
  });
  onTestFinished(() => delayed.mockRestore());

  const runId = await handle.reset({ eventId: 'last' });

  expect(await handle.describe()).toMatchObject({ runId, version: 'v2' });
});

test('a bad migration is refused', async () => {
  const m = await deployed();
  await m.client.quorum.deploy({ version: 'other', taskQueue: 'other', workflowBundle: bundleOf('other') });
  const handle = await m.start('order');
  const refusal = async (options: any) => (await rejection(handle.migrate(options))).message;
  expect(await refusal({})).toContain("null for the nodes' own code");
  expect(await refusal({ version: 'v2', to: 'v2' })).toContain('no option "to"');
  expect(await refusal({ version: 'v9' })).toContain('not deployed');
  expect(await refusal({ version: 'other' })).toContain("is for task queue 'other'");
  await handle.terminate();
  expect(await refusal({ version: 'v2' })).toContain('already completed');
});
