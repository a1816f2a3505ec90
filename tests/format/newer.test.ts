import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { Client, Connection, Worker } from 'jetmesh';
import { defineCircuitBreaker } from 'jetmesh/activity';
import { bundleWorkflowCode, DefaultLogger } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { backUp } from '../../mesh-node/backup/backup';
import { BackupWriter, readBackup } from '../../mesh-node/backup/file';
import { restore } from '../../mesh-node/backup/restore';
import { bucketsOf } from '../../src/access/feature-access';
import { FORMAT } from '../../src/engine/format';
import { FEATURES } from '../../src/features';
import { pack } from '../../src/payload/wire';
import { unpackChunk } from '../../src/storage/journals';
import { decode, encode } from '../../src/storage/records';
import { laidOpen } from '../access/support';
import { rejection, useServer } from '../support/mesh';
import { envOf, jetmesh, scratchFolder } from '../support/processes';
import { call, eventually } from '../support/scene';
import { storedMessages } from '../support/stored';

const mesh = useServer();
const NEWER = pack([FORMAT + 1, {}]);
const REFUSAL = new RegExp(`is in format ${FORMAT + 1}, but this jetmesh reads formats up to ${FORMAT}. Upgrade`);
const workflows = { main: async () => 'done' };

/** The namespace's streams, consumers and messages. */
async function stateOf(site, { withAudit = true } = {}) {
  const nats = await connect({ servers: site.address });
  const { streams, consumers } = await jetstreamManager(nats);
  const found: object[] = [];
  for await (const { config, state, created } of streams.list()) {
    if (!config.name.includes(site.namespace) || (!withAudit && config.name.endsWith('_audit'))) continue;
    const lanes = (await consumers.list(config.name).next()).map((it) => [it.config, it.delivered, it.ack_floor]);
    found.push({ config, state, created, lanes });
  }
  await nats.close();
  const messages = (await storedMessages(site)).filter(({ subject }) => withAudit || !subject.includes('.audit.'));
  return { streams: found, messages };
}

async function expectRefusal(work: Promise<unknown>, refusal = REFUSAL) {
  expect(await rejection(work)).toMatchObject({ name: 'NewerFormatError', message: expect.stringMatching(refusal) });
}

async function raise({ address, namespace }) {
  const connection = await Connection.connect({ address });
  await (await connection.backend.open(namespace)).bucket('mesh').write('settings', NEWER);
  await connection.close();
}

async function backupOfOneRun() {
  const site = await mesh();
  await site.client.workflow.start('main', site.ids());
  const path = join(scratchFolder(), 'backup');
  await backUp(site.connection, site.namespace, path);
  for (const name of await (await site.connection.backend.open(site.namespace)).archive().list()) {
    const nats = await connect({ servers: site.address });
    await (await jetstreamManager(nats)).streams.delete(name).finally(() => nats.close());
  }
  return { ...site, path };
}

test('a newer namespace turns away nodes, clients and commands, and nothing on the server changes', async () => {
  const { path, ...site } = await backupOfOneRun();
  const { address, namespace, taskQueue, ids } = site;
  await raise(site);
  const before = await stateOf(site);
  expect(before.streams).toHaveLength(1);

  const connection = await Connection.connect({ address });
  const client = new Client({ connection, namespace });
  const action = { type: 'startWorkflow', workflowType: 'main', taskQueue } as const;
  await Promise.all(
    [
      Worker.create({ address, namespace, taskQueue, workflows }),
      Worker.create({ address, namespace, taskQueue, activities: workflows, namespaceOptions: { retention: '1 day' } }),
      client.workflow.start('main', ids()),
      client.workflow.getHandle('any').signal('go'),
      client.workflow.getHandle('any').terminate(),
      client.workflow.count(),
      client.hooks.resume('token', 1, { keepFor: '1h' }),
      client.schedule.create({ scheduleId: 'daily', spec: {}, action }),
      client.quorum.throttle({ pause: true }),
      client.deadLetters.purge(),
      client.repair(),
      backUp(connection, namespace, `${path}.2`),
      restore(connection, namespace, path),
    ].map((work) => expectRefusal(work)),
  );
  await connection.close();
  for (const command of [
    ['node', '--roles', 'workflows'],
    ['start', 'main'],
  ]) {
    const { code, stdout, stderr } = await jetmesh(command, { env: envOf(site) });
    expect([code, stdout + stderr]).toEqual([1, expect.stringMatching(REFUSAL)]);
  }
  expect(await stateOf(site)).toEqual(before);
});

test('a node stops, and a client refuses, when the format is raised under them', async () => {
  const site = await mesh();
  const { address, namespace, taskQueue, client, ids } = site;
  const logger = new DefaultLogger('ERROR', ({ message }) => site.logs.push({ message } as never));
  const worker = await Worker.create({ address, namespace, taskQueue, workflows, logger });
  const refused = expectRefusal(worker.run());
  expect(await client.workflow.execute('main', ids())).toBe('done');

  await raise(site);
  await refused;
  expect(site.logs).toEqual([{ message: expect.stringMatching(REFUSAL) }]);
  await eventually(() => client.deadLetters.list().then(() => false, Boolean));
  // A node's own record, which it emptied as it left, goes within a second.
  await eventually(async () => !(await storedMessages(site)).some(({ subject }) => subject.includes('.node.')));
  const before = await stateOf(site);
  await expectRefusal(client.workflow.start('main', { ...ids(), taskQueue: 'unused' }));
  expect(await stateOf(site)).toEqual(before);
});

test('a client leaves newer records as they are: it neither repairs, replaces nor removes one', async () => {
  const open = await laidOpen(await mesh());
  const { client, records, inbox, start, taskQueue } = open;
  const { store } = records;
  await records.provision(taskQueue, bucketsOf(FEATURES, taskQueue));
  const handle = await start('waiter');
  const head = records.runs.locate(handle.workflowId);
  const sound = (await head.bucket.read(head.key))!.value;
  const unchangedBy = async (...calls: (() => Promise<unknown>)[]) => {
    // A refused action is still recorded.
    const before = await stateOf(open, { withAudit: false });
    for (const refused of calls) await expectRefusal(refused());
    expect(await stateOf(open, { withAudit: false })).toEqual(before);
  };

  await head.bucket.write(head.key, NEWER);
  await store.bucket('mesh').write('control', NEWER);
  await store.bucket('dead').write('letter.work.newer', NEWER);
  await store.bucket('code').write('version.v1', NEWER);
  await unchangedBy(
    () => handle.signal('go'),
    () => handle.cancel(),
    () => handle.terminate(),
    () => handle.fetchHistory(),
    () => client.repair(),
    () => client.quorum.throttle({ pause: true }),
    () => client.quorum.deploy({ version: 'v1', workflowBundle: { code: 'exports.workflows = { main() {} };' } }),
    () => client.deadLetters.retry('work.newer'),
    () => client.deadLetters.ack('work.newer'),
    () => client.deadLetters.purge(),
    () => client.activity.complete(NEWER, 1),
  );

  // To a repair that could not see the letter, the run would lack a turn and the letter's blob would be an orphan.
  await head.bucket.write(head.key, sound);
  await store.bucket('dead').purge('>');
  await inbox.purge('>');
  const blob = await records.blobs.put(NEWER, { bucket: `work_${taskQueue}`, prefix: 'letter.1' });
  await inbox.send('in.0', pack([FORMAT + 1, null, blob]));
  await unchangedBy(() => client.repair());
});

test('a node leaves newer records as they are, and files no dead letter for them', async () => {
  const open = await laidOpen(await mesh());
  const { client, records, start, logs, taskQueue, withQueuedTask } = open;
  const { store } = records;
  const sealed = await start('waiter', 'x'.repeat(10_000));
  const { bucket } = records.runs.locate(sealed.workflowId);
  const [segment] = await bucket.scan('part.>', 0, 1);
  await bucket.write(segment.key, NEWER);
  await store.bucket('mesh').write('breaker.bank', NEWER);
  await store.bucket(`work_${taskQueue}`).write('paused.newer', NEWER);
  const { task, queue, entry, addWorker } = await withQueuedTask();
  await store.bucket('work_later').write(`activity.${task.runId}.2.progress`, NEWER);
  await queue.purge('*.*.*');
  await queue.send(entry.key, encode({ ...task, resent: true }));
  const newer = async () => (await storedMessages(open)).filter(({ data }) => data.equals(NEWER));
  const before = await newer();
  expect(before).toHaveLength(4);

  await addWorker();
  const bank = defineCircuitBreaker({ name: 'bank' });
  const charge = () => bank.run(() => Promise.reject(new Error('Declined'))).catch(({ message }) => message);
  await open.worker({ taskQueue: 'bank', workflows: { pay: () => call().charge() }, activities: { charge } });
  expect(await client.workflow.execute('pay', { ...open.ids(), taskQueue: 'bank' })).toMatch(REFUSAL);
  await records.pausedRuns.count(taskQueue, records.runs, 10);
  for (const what of [/Segment/, /progress/])
    await eventually(() => logs.some(({ message }) => what.test(message) && REFUSAL.test(message)));

  expect(await newer()).toEqual(before);
  expect(await queue.scan('*.*.*', 0, 10)).toHaveLength(1);
  expect(await client.deadLetters.list()).toEqual([]);
});

test('a newer backup, or a backup of a newer namespace, is refused before any stream is made', async () => {
  const { path, ...site } = await backupOfOneRun();
  const begin = pack({ kind: 'begin', format: FORMAT + 1 });
  const length = Buffer.from([0, 0, 0, begin.length]);
  writeFileSync(`${path}.file`, gzipSync(Buffer.concat([Buffer.from('jetmesh backup\n'), length, begin])));
  const writer = await BackupWriter.create(`${path}.records`);
  for await (const frame of readBackup(path)) {
    if (frame.kind === 'entries') for (const entry of frame.entries) entry.value = NEWER;
    if (frame.kind === 'end') await writer.finish(frame.summary);
    else if (frame.kind !== 'begin') await writer.write(frame);
  }

  for (const kind of ['file', 'records'])
    await expectRefusal(restore(site.connection, site.namespace, `${path}.${kind}`));
  expect(await stateOf(site)).toEqual({ streams: [], messages: [] });
});

test('a history and a bundle carry their format, and a newer one is refused', async () => {
  const { client, worker, ids } = await mesh();
  const folder = scratchFolder({ 'workflows.js': 'export async function main() {}' });
  const { code } = await bundleWorkflowCode({ workflowsPath: join(folder, 'workflows.js') });
  await worker({ workflowBundle: { code } });
  const handle = await client.workflow.start('main', ids());
  await handle.result();
  const history = JSON.parse(JSON.stringify(await handle.fetchHistory()));
  expect(history.format).toBe(FORMAT);

  const replaying = Worker.runReplayHistory({ workflows }, { ...history, format: FORMAT + 1 });
  expect((await rejection(replaying)).message).toMatch(REFUSAL);
  const workflowBundle = { code: code.replace(/^(\/\/# jetmeshFormat=)1\n/, '$12\n') };
  // Bundles have a format of their own.
  const refusal = /is in format 2, but this jetmesh reads formats up to 1/;
  await expectRefusal(worker({ workflowBundle }), refusal);
  await expectRefusal(client.quorum.deploy({ version: 'v2', workflowBundle }), refusal);
});

test('a field that a later release adds is ignored, and a commit keeps it', async () => {
  const { client, records, start, worker } = await laidOpen(await mesh());
  const handle = await start('waits');
  const { bucket, key } = records.runs.locate(handle.workflowId);
  const read = async () => decode<any>((await bucket.read(key))!.value, 'The head');
  const head = await read();
  const tail = head.run.tail.map((chunk) =>
    pack(unpackChunk(head.run, chunk).map((event) => ({ ...event, later: 3 }))),
  );
  await bucket.write(key, encode({ ...head, later: 1, run: { ...head.run, tail, later: 2 } }));

  await worker({ workflows: { waits: () => wf.sleep(1).then(() => 'woke') } });
  expect(await handle.result()).toBe('woke');
  expect(await read()).toMatchObject({ later: 1, run: { later: 2, status: 'COMPLETED' } });
  expect((await client.workflow.getHandle(handle.workflowId).fetchHistory()).events[0]).toMatchObject({ later: 3 });
});
