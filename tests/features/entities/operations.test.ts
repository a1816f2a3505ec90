import { join } from 'node:path';
import { CompositePayloadConverter, JsonPayloadConverter, UndefinedPayloadConverter } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { backUp } from '../../../mesh-node/backup/backup';
import { laidOpen } from '../../access/support';
import { startNats } from '../../support/cluster';
import { openMesh, rejection, useServer } from '../../support/mesh';
import { envOf, jetmesh, scratchFolder } from '../../support/processes';
import { storedMessages } from '../../support/stored';

const mesh = useServer();
const PATIENTLY = { timeout: 30_000, interval: 50 };
const DOOMED = { document: { text: 'DOOMED' } };

const remainsOf = async (m) =>
  (await storedMessages(m)).filter(({ data }) => data.includes('DOOMED')).map(({ subject }) => subject);

async function account(rounds = 0) {
  if (rounds > 0) await wf.continueAsNew(rounds - 1);
  wf.keepOpen();
  return wf.entity().increment('mains');
}

async function deposit(amount: number) {
  await wf.condition(() => wf.entity().get('open'));
  return wf.entity().increment('balance', amount);
}

const workflows = { account, deposit };

test('delete takes every run of the chain, through resets too, and spares the chain before it', async () => {
  const m = await mesh();
  const { workflow, entities } = m.client;
  await m.worker({ workflows });
  const options = m.ids();
  const { workflowId } = options;
  const earlier = await workflow.start(account, { ...options, entity: { document: { text: 'spared' } } });
  await earlier.terminate();
  const handle = await workflow.start(account, { ...options, args: [3], entity: DOOMED });
  await handle.result();
  await workflow.getHandle(workflowId).reset({ eventId: 'first' });
  await handle.delete();
  await workflow.start(account, { ...options, entity: { document: { text: 'new' } } });
  await expect.poll(() => remainsOf(m), PATIENTLY).toEqual([]);
  expect((await workflow.count()).count).toBe(2);
  expect((await entities.describe(workflowId, earlier.firstExecutionRunId)).document.text).toBe('spared');
  expect(await entities.get(workflowId, 'text')).toBe('new');
});

test('a repair finishes a deletion whose letter was lost', async () => {
  const plain = await mesh();
  const { inbox } = await laidOpen(plain);
  const handle = await plain.client.workflow.start(account, { ...plain.ids(), entity: DOOMED });
  await handle.delete();
  await inbox.purge('>');
  await plain.worker({ workflows });
  expect(await remainsOf(plain)).toHaveLength(1);
  expect((await plain.client.repair()).counts).toEqual({ settling: 1 });
  await expect.poll(() => remainsOf(plain), PATIENTLY).toEqual([]);
});

test('entities, published results, waiting threads and deletions come through a backup', async () => {
  const [old, fresh] = await Promise.all(
    [0, 1].map(async () => {
      const server = await startNats();
      onTestFinished(() => server.stop());
      return openMesh(server.address, { namespace: 'bank' });
    }),
  );
  const worker = await old.worker({ workflows });
  const ids = (workflowId: string) => ({ taskQueue: old.taskQueue, workflowId });
  const handle = await old.client.workflow.start(account, { ...ids('a'), entity: { kind: 'account' } });
  await handle.startThread(deposit, { args: [5], threadId: 'first' });
  await handle.result();
  await worker.stop();
  await old.client.entities.increment('a', 'balance', 100);
  await (await old.client.workflow.start(account, { ...ids('b'), entity: DOOMED })).delete();
  const file = join(scratchFolder(), 'backup');
  await backUp(old.connection, 'bank', file);
  expect(await jetmesh(['restore', file], { env: envOf(fresh) })).toMatchObject({ code: 0 });

  const { entities, workflow } = fresh.client;
  expect((await entities.find()).entities).toMatchObject([{ kind: 'account', document: { mains: 1, balance: 100 } }]);
  expect(await workflow.result('a')).toBe(1);
  await fresh.worker({ workflows, taskQueue: old.taskQueue });
  await entities.toggle('a', 'open');
  expect(await workflow.getHandle('a').executeThread(deposit, { args: [5], threadId: 'first' })).toBe(105);
  await expect.poll(() => remainsOf(fresh), PATIENTLY).toEqual([]);
}, 60_000);

test("a schedule's action keeps its entity through an update, and a child gets one, under any converter", async () => {
  const payloadConverter = new CompositePayloadConverter(new UndefinedPayloadConverter(), new JsonPayloadConverter());
  const m = await mesh({ dataConverter: { payloadConverter } });
  const parent = () => wf.executeChild(account, { entity: { kind: 'kid', document: wf.entity().get() } });
  await m.worker({ workflows: { parent, account }, dataConverter: { payloadConverter } });
  const kept = { entity: { kind: 'report', document: { mains: 7 } }, keepFor: 86_400_000 };
  const action = { type: 'startWorkflow', workflowType: parent, taskQueue: m.taskQueue, ...kept } as const;
  const schedule = await m.client.schedule.create({ scheduleId: 's', spec: {}, action });
  await schedule.update((previous) => previous);
  expect((await schedule.describe()).action).toMatchObject(kept);
  await schedule.trigger();
  await expect.poll(() => m.client.entities.count({ kind: 'kid', where: { mains: 8 } }), PATIENTLY).toBe(1);
});

test('a dead letter that is retried goes on from the document as it was left', async () => {
  const m = await mesh();
  async function fragile() {
    if (wf.entity().increment('tries') > 1) return wf.entity().get();
    await wf.fileDeadLetter({ reason: 'Not yet', args: [] });
    throw wf.ApplicationFailure.nonRetryable('Not yet');
  }
  await m.worker({ workflows: { fragile } });
  const options = m.ids();
  await rejection(m.client.workflow.execute(fragile, options));
  const [letter] = await m.client.deadLetters.list();
  await m.client.deadLetters.retry(letter.id);
  expect(await m.client.workflow.result(options.workflowId)).toEqual({ tries: 2 });
});

test('a run that is kept open does not continue as new from under a hook that its main function left', async () => {
  const m = await mesh();
  async function listener() {
    wf.keepOpen();
    void wf.waitFor('token').then((value) => wf.entity().set('heard', value));
    for (let index = 0; index < 10_000; index++) wf.entity().increment('n');
  }
  const runIdNow = async () => wf.workflowInfo().runId;
  await m.worker({ workflows: { listener, runIdNow } });
  const handle = await m.client.workflow.start(listener, m.ids());
  await handle.result();
  for (let turns = 0; turns < 2; turns++) expect(await handle.executeThread(runIdNow)).toBe(handle.firstExecutionRunId);
  await m.client.hooks.resume('token', 'hello');
  await expect.poll(() => handle.executeThread(runIdNow), PATIENTLY).not.toBe(handle.firstExecutionRunId);
  expect(await m.client.entities.get(handle.workflowId, 'heard')).toBe('hello');
});
