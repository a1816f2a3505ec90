import { readdirSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { Client, Connection, type ConnectionOptions, startServer } from 'jetmesh';
import { DefaultLogger, type LogEntry, Worker } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { NamespaceFiles } from '../../src/access/namespace-files';
import type { NatsStore } from '../../src/storage/nats/store';
import { until } from '../quorum/helpers';
import { startNats } from '../support/cluster';
import { rejection } from '../support/mesh';
import { jetmesh, scratchFolder } from '../support/processes';

const MISSING =
  /The namespace "default" should exist, but NATS does not have it.*runs\. Check .*restore.*on purpose.*afresh/;
const REPLACED = /The namespace "default" is not the one that was here before/;
const workflows = {
  waits: () => new Promise((resolve) => wf.setHandler(wf.defineSignal('go'), () => resolve('done'))),
};

/** A server that can be started again with its data folder put aside, or put back. */
async function site() {
  const server = await startNats();
  onTestFinished(() => server.stop());
  const connect = async (options?: ConnectionOptions) => {
    const connection = await Connection.connect({ address: server.address, ...options });
    onTestFinished(() => connection.close());
    return connection;
  };
  const move = async (...renames: [string, string][]) => {
    await server.kill('SIGTERM');
    for (const [from, to] of renames) renameSync(join(server.dir, from), join(server.dir, to));
    await server.restart();
  };
  return {
    address: server.address,
    connect,
    streams: async () => ((await (await connect()).backend.open('default')) as NatsStore).archive().list(),
    loseData: () => move(['jetstream', 'aside']),
    findData: () => move(['jetstream', 'empty'], ['aside', 'jetstream']),
  };
}

async function startNode(address: string) {
  const logs: LogEntry[] = [];
  const logger = new DefaultLogger('WARN', (entry) => logs.push(entry));
  const worker = await Worker.create({ address, taskQueue: 'work', workflows, logger });
  const ended = worker.run().catch((error: Error) => error);
  onTestFinished(async () => void (worker.getState() === 'RUNNING' && worker.shutdown(), await ended));
  await worker.ready();
  return { worker, ended, said: () => logs.map(({ message }) => message).join('\n') };
}

test('a running node and client create nothing on an emptied server, and go on when the data is back', async () => {
  const { address, connect, streams, loseData, findData } = await site();
  const node = await startNode(address);
  const client = new Client({ connection: await connect() });
  const handle = await client.workflow.start('waits', { taskQueue: 'work', workflowId: 'kept' });

  await loseData();
  for (const call of [handle.describe(), client.workflow.start('waits', { taskQueue: 'work', workflowId: 'kept' })].map(
    rejection,
  ))
    expect(await call).toMatchObject({ name: 'ServiceError', message: expect.stringMatching(MISSING) });
  await until(() => expect(node.said()).toMatch(MISSING));
  expect(await streams()).toEqual([]);

  await findData();
  await handle.signal('go');
  expect(await handle.result()).toBe('done');
});

test('a running node stops, and a client refuses, once a stranger has made the namespace anew', async () => {
  const { address, connect, loseData } = await site();
  const node = await startNode(address);
  const connection = await connect();
  const known = await connection.openMesh('default');
  await loseData();
  await (await connect()).openMesh('default');

  expect((await node.ended)?.message).toMatch(REPLACED);
  await expect(connection.openMesh('default', {})).rejects.toThrow(REPLACED);
  await expect(known.format.check()).rejects.toThrow(REPLACED);
});

test('after a restart the command knows the namespace by its cache folder, until told to begin afresh', async () => {
  const { address, connect, streams, loseData } = await site();
  const cwd = scratchFolder({ 'activities.mjs': 'export const none = () => {};' });
  const env = { JETMESH_ADDRESS: address, JETMESH_CACHE_DIR: join(cwd, 'cache') };
  const run = (...args: string[]) => jetmesh(args, { cwd, env });
  expect((await run('dlq', 'list')).code).toBe(0);
  await loseData();

  // The list of addresses may have grown since.
  const node = run(
    'node',
    '--activities',
    'activities.mjs',
    '--address',
    `${address},${address.replace('127.0.0.1', 'localhost')}`,
  );
  for (const refused of await Promise.all([node, run('describe', 'kept')]))
    expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(MISSING) });
  await expect((await connect({ createNamespace: 'never' })).openMesh('default')).rejects.toThrow(MISSING);
  expect(await streams()).toEqual([]);

  await (await connect()).openMesh('default');
  expect((await run('dlq', 'list')).stderr).toMatch(REPLACED);
  expect((await run('dlq', 'list', '--create-namespace', 'afresh')).code).toBe(0);
  expect((await run('dlq', 'list', '--create-namespace', 'never')).code).toBe(0);
});

test('nothing is noted of an embedded server', async () => {
  const server = await startServer();
  onTestFinished(() => server.stop());
  const knownNamespacesDir = scratchFolder();
  const connection = await Connection.connect({ address: server.address, knownNamespacesDir });
  await connection.openMesh('default').finally(() => connection.close());
  expect(readdirSync(knownNamespacesDir)).toEqual([]);
});

test.each([
  ['the same server', { address: 'nats-1:4222' }, {}, false, true],
  [
    'one of its addresses',
    { address: 'nats-1:4222' },
    { address: 'nats://nats-2:4222,nats://nats-1:4222' },
    true,
    true,
  ],
  ['another server', { address: 'nats-1:4222' }, { address: 'nats-2:4222' }, false, false],
  ['another login', { address: 'nats-1:4222', user: 'a' }, { user: 'b' }, false, false],
  ['a temporary port', { address: '127.0.0.1:40000' }, {}, false, false],
  ['a temporary port that is now of a cluster', { address: '127.0.0.1:40000' }, {}, true, true],
])('whether a note counts for %s', (_, first, later, isClustered, isKnown) => {
  const folder = scratchFolder();
  const storeOn = (server: object) => ({ namespace: 'shop', inspector: { server } }) as any;
  new NamespaceFiles(first, folder).note(storeOn({ isClustered: false }), { createdAtMs: 7 });
  const recalled = new NamespaceFiles({ ...first, ...later }, folder).recall(storeOn({ isClustered }));
  expect(recalled?.createdAtMs).toBe(isKnown ? 7 : undefined);
});
