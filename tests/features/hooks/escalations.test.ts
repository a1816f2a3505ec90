import { Client, EscalationConflictError, EscalationNotFoundError, HookNotFoundError } from 'jetmesh';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { Worker } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Mailboxes } from '../../../src/features/hooks/mailboxes';
import { StreamLog } from '../../../src/features/streams/stream-log';
import { useServer } from '../../support/mesh';
import { recorded } from '../../support/scene';

const mesh = useServer();
const PATIENT = { timeout: 20_000 };
const workflows = { ask: (options: wf.EscalateOptions) => wf.escalate(options) };

async function setUp() {
  const m = await mesh();
  const { escalations } = m.client;
  const ask = async (options: wf.EscalateOptions = { role: 'ops' }) => {
    const handle = await m.client.workflow.start('ask', { ...m.ids(), args: [options] });
    const { id } = await vi.waitUntil(
      async () => (await escalations.list({ workflowId: handle.workflowId }))[0],
      PATIENT,
    );
    return { handle, id };
  };
  return { ...m, escalations, ask, first: await m.worker({ workflows }) };
}

test('escalations are listed by priority and age, filtered, counted and moved', async () => {
  const { escalations, ask } = await setUp();
  const a = await ask({ role: 'ops', type: 'refund', description: 'Over the limit', metadata: { amount: 5n } });
  const b = await ask({ role: 'ops', priority: 1, timeout: '1h' });
  const c = await ask({ role: 'légal.*', type: 'refund' });
  const ids = async (filter = {}) => (await escalations.list(filter)).map(({ id }) => id);
  expect(await ids()).toEqual([b.id, a.id, c.id]);
  expect([await ids({ limit: 1 }), await ids({ role: 'ops', type: 'refund' })]).toEqual([[b.id], [a.id]]);
  expect(await escalations.get(a.id)).toMatchObject({ status: 'pending', priority: 3, metadata: { amount: 5n } });

  await escalations.claim(a.id, { assignee: 'ann' });
  expect(await ids({ assignee: 'ann' })).toEqual([a.id]);
  await expect(escalations.move(a.id, { role: 'légal.*' })).rejects.toThrow(/claimed by .ann/);
  expect(await escalations.move(a.id, { role: 'légal.*', assignee: 'ann' })).toMatchObject({ assignee: undefined });
  await escalations.cancel(b.id);
  expect(await b.handle.result()).toBe(null);
  const counts = [{ role: 'légal.*' }, { status: 'pending' }, { status: 'cancelled' }, { priority: 1 }] as const;
  expect(await Promise.all(counts.map((filter) => escalations.count(filter)))).toEqual([2, 2, 1, 1]);

  await expect(escalations.get('no such.*')).rejects.toThrow(EscalationNotFoundError);
  await expect(escalations.list({ status: 'open' as any })).rejects.toThrow('status must be one of');
  await expect(escalations.claim(a.id, {} as any)).rejects.toThrow('assignee must be');
});

test('a count stops reading once its caller has given up', async () => {
  const { escalations, ask, client } = await setUp();
  await ask();
  const perform = vi.spyOn(client.core as any, 'perform');
  const caller = new AbortController();
  const counting = client.withAbortSignal(caller.signal, () => escalations.count());
  caller.abort();
  await expect(counting).rejects.toThrow('aborted');
  await expect(perform.mock.results[0].value).rejects.toThrow('aborted');
});

test('of all who claim one, exactly one wins, and only the winner resolves it', async () => {
  const { escalations, ask, address, namespace } = await setUp();
  const { id, handle } = await ask();
  const names = ['ann', 'bob', 'cy', 'di', 'ed', 'flo'];
  const clients = names.map(() => new Client({ address, namespace }));
  onTestFinished(async () => void (await Promise.all(clients.map(({ connection }) => connection.close()))));
  await Promise.all(clients.map((client) => client.escalations.get(id)));
  const claims = await Promise.allSettled(names.map((assignee, at) => clients[at].escalations.claim(id, { assignee })));
  const winners = names.filter((_, at) => claims[at].status === 'fulfilled');
  expect(winners).toHaveLength(1);

  const [{ token }] = (await handle.describe()).pendingHooks;
  await expect(clients[0].hooks.resume(token, 'by the back door')).rejects.toThrow(HookNotFoundError);
  for (const assignee of [undefined, ...names.filter((name) => name !== winners[0])]) {
    await expect(escalations.resolve(id, 'no', { assignee })).rejects.toThrow(EscalationConflictError);
  }
  await escalations.resolve(id, 'yes', { assignee: winners[0] });
  expect(await handle.result()).toBe('yes');
  expect(await escalations.get(id)).toMatchObject({ status: 'resolved', assignee: winners[0] });
});

test('with no worker up, one of several verdicts counts, and a terminated run withdraws its escalation', async () => {
  const { escalations, ask, first, worker } = await setUp();
  const [a, b] = [await ask(), await ask()];
  await first.stop();
  const verdicts = await Promise.allSettled([0, 1, 2].map((answer) => escalations.resolve(a.id, answer)));
  expect(verdicts.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  await b.handle.terminate();
  expect(await escalations.count({ status: 'pending' })).toBe(0);
  await expect(escalations.claim(b.id, { assignee: 'ann' })).rejects.toThrow('it is cancelled');
  await worker({ workflows });
  expect(await a.handle.result()).toBe(verdicts.findIndex(({ status }) => status === 'fulfilled'));
  await vi.waitFor(async () => expect((await escalations.get(b.id)).closeTime).toBeInstanceOf(Date), PATIENT);
});

test('one with a token is also resolved by a plain resume', async () => {
  const { escalations, ask, client } = await setUp();
  const { id, handle } = await ask({ role: 'ops', token: 'loan-1' });
  await client.hooks.resume('loan-1', 'paid');
  expect((await escalations.get(id)).status).toBe('resolved');
  expect(await handle.result()).toBe('paid');
});

test('one that has moved to another task queue wakes its run, though the old queue has no worker left', async () => {
  const { escalations, client, worker, ids } = await setUp();
  const options = { role: 'ops', token: 'moved' };
  async function move() {
    await wf.createHook({ token: options.token, escalation: { role: options.role } }).ready;
    await wf.makeContinueAsNewFunc({ workflowType: 'ask', taskQueue: 'work' })(options);
  }
  const old = await worker({ taskQueue: 'old', workflows: { move } });
  const handle = await client.workflow.start(move, { ...ids(), taskQueue: 'old' });
  const { id } = await vi.waitUntil(async () => (await escalations.list())[0], PATIENT);
  for (const type of ['hookInherited', 'hookClaimed'])
    await recorded(client.workflow.getHandle(handle.workflowId), type);
  await old.stop();
  await escalations.resolve(id, 'yes');
  expect(await handle.result()).toBe('yes');
});

test('a claim is released or expires, and an escalation expires', async () => {
  const env = await TestWorkflowEnvironment.createTimeSkipping();
  onTestFinished(() => env.teardown());
  const { escalations, workflow } = env.client;
  const worker = await Worker.create({ connection: env.nativeConnection, taskQueue: 'q', workflows });
  await worker.runUntil(async () => {
    const handle = await workflow.start('ask', {
      taskQueue: 'q',
      workflowId: 'w',
      args: [{ role: 'ops', timeout: '1d' }],
    });
    await env.waitForHook(handle);
    const [{ id }] = await escalations.list();
    await escalations.claim(id, { assignee: 'ann' });
    await expect(escalations.release(id, { assignee: 'bob' })).rejects.toThrow(EscalationConflictError);
    await escalations.release(id, { assignee: 'ann' });
    await escalations.claim(id, { assignee: 'bob', expiresIn: '1h' });
    await env.sleep('59m');
    await expect(escalations.claim(id, { assignee: 'ann' })).rejects.toThrow(EscalationConflictError);
    await env.sleep('2m');
    await escalations.claim(id, { assignee: 'ann' });
    expect(await handle.result()).toBe(false);
    expect((await escalations.get(id)).status).toBe('expired');
  });
});

test('one is listed before anything of its turn can tell of it', async () => {
  const { client, worker, ids } = await mesh();
  const steps: string[] = [];
  const { writeEscalation } = Mailboxes.prototype;
  const { append } = StreamLog.prototype;
  const spies = [
    vi.spyOn(Mailboxes.prototype, 'writeEscalation').mockImplementation(function (this: Mailboxes, ...args) {
      return writeEscalation.apply(this, args).finally(() => steps.push('listed'));
    }),
    vi.spyOn(StreamLog.prototype, 'append').mockImplementation(function (this: StreamLog, ...args) {
      steps.push('told');
      return append.apply(this, args);
    }),
  ];
  onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
  const asks = () => Promise.all([wf.escalate({ role: 'ops' }), wf.getStream().write('asked')]);
  await worker({ workflows: { asks } });
  const handle = await client.workflow.start(asks, ids());
  for await (const _ of handle.readStream()) break;
  expect(steps.slice(0, 2)).toEqual(['listed', 'told']);
});
