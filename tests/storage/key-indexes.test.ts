import { join } from 'node:path';
import { connect } from '@nats-io/transport-node';
import { Client, Connection } from 'jetmesh';
import { bundleWorkflowCode } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { restore } from '../../mesh-node/backup/restore';
import { inParallel } from '../../src/base/parallel';
import { listedKey } from '../../src/features/hooks/escalation-keys';
import { escalationId, mailboxesOf } from '../../src/features/hooks/mailboxes';
import { indexValue } from '../../src/storage/key-index';
import { updateSettings } from '../../src/storage/settings';
import { MAX_LISTED_KEYS } from '../../src/storage/store';
import { namespace } from '../format/scene/nodes';
import { fixture, until } from '../quorum/helpers';
import { type TestMesh, useServer } from '../support/mesh';

const mesh = useServer();
const times = <T>(count: number, make: (index: number) => Promise<T>) => inParallel([...Array(count).keys()], 32, make);

/** Asks with a client that has nothing cached, and counts the records that it reads from the server. */
async function withReads<T>({ address, namespace }: TestMesh, ask: (client: Client) => Promise<T>) {
  const nats = await connect({ servers: address });
  const connection = await Connection.connect({ address, inboxPrefix: 'counted' });
  await connection.openMesh(namespace);
  let reads = 0;
  nats.subscribe('$JS.API.STREAM.MSG.GET.*', {
    callback: (_, { reply }) => void (reply?.startsWith('counted') && reads++),
  });
  await nats.flush();
  const answer = await ask(new Client({ connection, namespace })).finally(() => connection.close());
  await nats.flush();
  await nats.close();
  return { answer, reads };
}

const openRuns = async (client: Client) =>
  Object.fromEntries((await client.quorum.versions()).map(({ version, openRuns }) => [version, openRuns]));

test('versions reads a bounded number of records, however many runs are closed or open', async () => {
  const m = await mesh();
  const { quorum, workflow } = m.client;
  const workflowBundle = await bundleWorkflowCode({ workflowsPath: fixture('v1') });
  for (const version of ['v1', 'v2']) await quorum.deploy({ version, workflowBundle });
  await quorum.activate('v1');
  const worker = await m.worker({ roles: ['workflows', 'activities'], activities: { stamp: (text: string) => text } });
  await times(200, () => workflow.execute('order', { ...m.ids(), args: ['now'] }));
  const ids = ['an id with spaces', 'plain', 'continues'];
  for (const workflowId of ids) await workflow.start('order', { ...m.ids(), workflowId, args: ['continue'] });
  await expect(workflow.start('order', { ...m.ids(), workflowId: 'plain' })).rejects.toThrow(/already/);
  await quorum.activate('v2');
  await workflow.getHandle('continues').signal('release');
  await workflow.getHandle('continues').result();
  await worker.stop();

  // Crashes have left one pin of a run that has closed since, and one of a start that was never stored.
  const opened = await m.connection.openMesh(m.namespace);
  const { bucket } = opened.runs.locate('continues');
  await bucket.write('pin.v1.continues.lost', indexValue(Date.now() - 2 * 3_600_000));
  await bucket.write('pin.v2.starting.soon', indexValue(Date.now()));
  const few = await withReads(m, openRuns);
  expect(few.answer).toEqual({ v1: 2, v2: 0 });
  expect(few.reads).toBeLessThan(30);
  expect(await bucket.keys('pin.*.*.lost')).toEqual([]);
  expect(await bucket.keys('pin.*.*.soon')).toHaveLength(1);
  await bucket.purge('pin.*.*.soon');

  await times(600, () => workflow.start('order', m.ids()));
  await workflow.getHandle('plain').terminate();
  const many = await withReads(m, openRuns);
  expect(many.answer).toEqual({ v1: 1, v2: 600 });
  expect(many.reads).toBeLessThan(300);
});

test('a list of escalations reads those that it returns', async () => {
  const m = await mesh();
  const { escalations, workflow } = m.client;
  const worker = await m.worker({ workflows: { ask: (options: wf.EscalateOptions) => wf.escalate(options) } });
  await times(300, (index) => {
    const options = { role: index < 3 ? 'legal' : 'ops', priority: 150 - index };
    return workflow.start('ask', { ...m.ids(), workflowId: `w${index}`, args: [options] });
  });
  await until(async () => expect(await escalations.count()).toBe(300));
  const [last, second] = await escalations.list({ limit: 2 });
  await escalations.claim(second.id, { assignee: 'ann' });
  await escalations.move(last.id, { role: 'legal' });
  await escalations.resolve((await escalations.list({ workflowId: 'w0' }))[0].id, 'yes');
  await workflow.getHandle('w0').result();
  await worker.stop();

  for (const [filter, expected] of [
    [{ limit: 3 }, ['w299', 'w298', 'w297']],
    [{ role: 'legal', status: 'pending' }, ['w299', 'w2', 'w1']],
    [{ role: 'legal', status: 'resolved' }, ['w0']],
    [{ assignee: 'ann' }, ['w298']],
    [{ priority: -50 }, ['w200']],
    [{ role: 'nobody' }, []],
  ] as const) {
    const { answer, reads } = await withReads(m, (client) => client.escalations.list(filter));
    expect(answer.map(({ workflowId }) => workflowId)).toEqual(expected);
    expect(reads).toBeLessThanOrEqual(8);
  }
  const { bucket } = mailboxesOf(await m.connection.openMesh(m.namespace));
  expect(await bucket.count('listed.>')).toBe(300);
});

test('more escalations than the server lists at once are asked for in parts', async () => {
  const m = await mesh();
  const mailboxes = mailboxesOf(await m.connection.openMesh(m.namespace));
  const records = await times(40, async (priority) => {
    const record = { workflowId: `w${priority}`, tenure: '1', taskQueue: 'work', token: 't', role: 'ops', priority };
    const closed = { ...record, status: 'resolved' as const, sinceMs: 1 };
    await mailboxes.writeEscalation(closed, undefined, 60_000, (error) => Promise.reject(error));
    return closed;
  });
  const fullReply = Array(MAX_LISTED_KEYS).fill(listedKey(escalationId(records[39]), records[39]));
  const keys = vi.spyOn(mailboxes.bucket, 'keys').mockResolvedValueOnce(fullReply);
  onTestFinished(() => keys.mockRestore());
  expect((await m.client.escalations.list()).map(({ priority }) => priority)).toEqual([...Array(40).keys()]);
});

test('a list of dead letters reads those that it returns, and leaves no key behind', async () => {
  const m = await mesh();
  const { deadLetters } = await m.connection.openMesh(m.namespace);
  const file = (name: string, kind: 'start' | 'task', taskQueue = 'work') =>
    deadLetters.file(name, { kind, taskQueue, reason: name, atMs: Date.now(), key: 'work', body: Buffer.from('{') });
  await file('first', 'task');
  await times(500, (index) => file(`bulk-${index}`, 'start'));
  await file('second', 'task', 'other');

  for (const [filter, expected] of [
    [{ kind: 'task' }, ['first', 'second']],
    [{ kind: 'task', taskQueue: 'other' }, ['second']],
    [{ kind: 'start', limit: 2 }, ['bulk-0', 'bulk-1']],
    [{ kind: 'workflow' }, []],
    [{ limit: 1 }, ['first']],
  ] as const) {
    const { answer, reads } = await withReads(m, (client) => client.deadLetters.list(filter));
    expect(answer.map(({ reason }) => reason)).toEqual(expected);
    expect(reads).toBeLessThanOrEqual(10);
  }
  expect(await m.client.deadLetters.purge({ kind: 'task' })).toBe(2);
  expect(await deadLetters.bucket.keys('*.*.*.task')).toEqual([]);
});

test('what the first release stored is listed before the upgrade, and indexed once after it', async () => {
  const m = await mesh({ namespace });
  await restore(m.connection, m.namespace, join(__dirname, '../format/releases/0.1.0/backup'));
  const lists = async (client: Client) => ({
    versions: await openRuns(client),
    escalations: (await client.escalations.list({ role: 'ops', assignee: 'ann' })).map(({ id }) => id),
    letters: (await client.deadLetters.list({ kind: 'activity' })).map(({ id }) => id),
  });
  const before = await withReads(m, lists);
  expect(before.answer).toMatchObject({ versions: { v1: 1 }, escalations: { length: 1 }, letters: { length: 1 } });

  await updateSettings(await m.connection.backend.open(m.namespace), (stored) => ({ ...stored, format: 2 }));
  expect((await withReads(m, lists)).answer).toEqual(before.answer);
  const after = await withReads(m, lists);
  expect(after.answer).toEqual(before.answer);
  expect(after.reads).toBeLessThan(before.reads / 2);

  await m.client.workflow.getHandle('pinned').terminate();
  const { bucket } = (await m.connection.openMesh(m.namespace)).runs.locate('pinned');
  await until(async () => expect(await bucket.keys('pin.v1.>')).toEqual([]));
});
