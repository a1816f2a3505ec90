import { connect } from '@nats-io/transport-node';
import { Client, Connection, natsPermissions } from 'jetmesh';
import { createHttpApi } from 'jetmesh/http';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../scripts/free-ports.mjs';
import { startKey } from '../../src/storage/names';
import { encode } from '../../src/storage/records';
import { type Log, StoreError } from '../../src/storage/store';
import { startNats, type TestServer } from '../support/cluster';
import { openMesh, UNHURRIED } from '../support/mesh';
import { envOf, jetmesh, serve } from '../support/processes';

const asClient = natsPermissions({ role: 'client', namespace: 'shop' });
let server: TestServer;
let monitor: string;
beforeAll(async () => {
  const port = await freePort();
  monitor = `http://127.0.0.1:${port}`;
  const users = [
    { user: 'all', password: 'secret' },
    { user: 'client', password: 'secret', permissions: asClient.permissions },
    {
      user: 'blind',
      password: 'secret',
      permissions: { publish: { deny: ['$JS.API.INFO', '$JS.API.STREAM.PURGE.*'] } },
    },
  ];
  const logins = `authorization { users: ${JSON.stringify(users, null, 2)} }\nno_auth_user: all`;
  server = await startNats({ config: `http: "127.0.0.1:${port}"\n${logins}` });
});
afterAll(() => server.stop());

const checksOf = (entries: { check: string }[]) => entries.map(({ check }) => check);
const workflows = {
  buggy: async () => {
    throw new TypeError('a bug');
  },
};

async function streamStates(namespace: string) {
  const nats = await connect({ servers: server.address });
  const { streams } = (await nats.request('$JS.API.STREAM.LIST', '', UNHURRIED)).json<any>();
  await nats.close();
  return (streams ?? []).filter(({ config }: any) => config.name.includes(namespace));
}

test('warnings exit 0 and a fault exits 1, each with its remedy', async () => {
  const m = await openMesh(server.address);
  const env = envOf(m);
  await m.worker({ workflows });
  await serve(['node', '--roles', 'workflows', '--no-http'], { env: { ...env, TZ: 'Pacific/Chatham' } });
  const buggy = await m.client.workflow.start('buggy', m.ids());
  await expect.poll(async () => (await buggy.describe()).paused, { timeout: 30_000 }).toBeDefined();

  const warned = await jetmesh(['doctor', '--json', '--monitor', monitor], { env });
  const report = JSON.parse(warned.stdout);
  expect([warned.code, report.healthy, report.skipped]).toEqual([0, true, []]);
  expect(checksOf(report.findings)).toEqual(['versions', 'sync', 'replicas', 'time-zones', 'runs']);
  expect(report.passed).toEqual(['streams', 'room', 'limits', 'scheduler', 'clocks', 'nodes', 'queues', 'triggers']);

  await m.client.workflow.start('buggy', { ...m.ids(), taskQueue: 'tpyo' });
  const failed = await jetmesh(['doctor'], { env });
  expect(failed.code).toBe(1);
  expect(failed.stdout).toMatch(/^FAULT \(queues\): Task queue "tpyo" has 1 workflow input.*\n {2}Remedy: Start/);
  expect(failed.stdout).toMatch(/Not checked, or only in part:\n +sync +.*--monitor/);
});

test('it works with a client login, and lists what a login may not check', async () => {
  const m = await openMesh(server.address, { namespace: 'shop' });
  await m.worker({ workflows });
  async function examineAs(user: string, inboxPrefix?: string) {
    const connection = await Connection.connect({ address: server.address, user, pass: 'secret', inboxPrefix });
    onTestFinished(() => connection.close());
    return new Client({ connection, namespace: 'shop' }).doctor();
  }
  const report = await examineAs('client', asClient.inboxPrefix);
  expect([report.healthy, checksOf(report.skipped)]).toEqual([true, ['sync', 'room']]);
  expect(await m.client.core.call(({ mesh }) => mesh.inboxes.queue('work').count('doctor.>'))).toBe(0);

  const { skipped, passed } = await examineAs('blind');
  expect(skipped).toContainEqual({ check: 'limits', reason: expect.stringMatching(/may not publish/) });
  expect(skipped).toContainEqual({ check: 'streams', reason: expect.stringMatching(/may not publish/) });
  expect(passed).toEqual(['clocks', 'time-zones', 'nodes', 'queues', 'runs', 'triggers']);
});

test('it creates nothing in a new namespace, and says how far it got', async () => {
  const m = await openMesh(server.address);
  const report = await m.client.doctor({ monitors: [`http://127.0.0.1:${await freePort()}`] });
  expect([report.healthy, report.passed]).toEqual([true, ['limits']]);
  expect(report.skipped).toContainEqual({ check: 'sync', reason: expect.stringMatching(/could not be read/) });
  expect(await streamStates(m.namespace)).toEqual([]);

  // A queue with no node is no fault once its only run is closed.
  await (await m.client.workflow.start('buggy', m.ids())).terminate();
  const before = (await streamStates(m.namespace)).length;
  const partial = await m.client.doctor({ maxWorkflows: 0 });
  expect([partial.healthy, checksOf(partial.skipped)]).toEqual([true, ['sync', 'room', 'runs']]);
  expect(await streamStates(m.namespace)).toHaveLength(before);

  await expect(m.client.doctor({ monitors: ['nats-1:8222'] })).rejects.toThrow(/monitors must list URLs/);
  await expect(m.client.doctor({ maxWorkflows: -1 })).rejects.toThrow(/maxWorkflows must be/);
});

test('the HTTP API reports a scheduler that the nodes have seen stop', async () => {
  const m = await openMesh(server.address);
  await m.client.quorum.prepare('work');
  const record = encode({ taskQueue: 'work', stoppedSinceMs: 0 });
  await m.client.core.call(({ mesh }) => mesh.store.bucket('mesh').write('scheduler.work', record));
  const api = createHttpApi({ client: m.client, token: 'secret' });
  const get = (headers = {}) => api.fetch(new Request('http://localhost/api/v1/doctor', { headers }));
  expect((await get()).status).toBe(401);
  const { healthy, findings } = (await (await get({ authorization: 'Bearer secret' })).json()) as any;
  expect([healthy, findings[0]]).toMatchObject([false, { check: 'scheduler', message: expect.stringMatching(/1970/) }]);
});

test('it counts the consumers of a queue that has grown', async () => {
  const limited = await startNats({
    config: 'accounts { A { jetstream { max_consumers: 12 }, users: [{ user: a }] } }\nno_auth_user: a',
  });
  onTestFinished(() => limited.stop());
  const m = await openMesh(limited.address);
  await m.client.quorum.prepare('work');
  expect((await m.client.doctor()).passed).toContain('limits');

  await m.client.core.call(({ mesh }) => mesh.partitions.update('work', () => ({ count: 16, isChosen: true })));
  const { findings } = await m.client.doctor();
  expect(findings[0]).toMatchObject({ check: 'limits', message: expect.stringMatching(/allows 12 .* needs 16/) });
});

test('it reads the audit, closed-run and code streams, and accepts the age limits of the first two', async () => {
  const m = await openMesh(server.address);
  const env = envOf(m);
  expect(await jetmesh(['namespace', '--closed-runs', 'on'], { env })).toMatchObject({ code: 0 });
  const { mesh } = await m.client.core.call(async (call) => call);
  await Promise.all([mesh.audit.stream.ensure(), mesh.store.bucket('code').ensure()]);
  expect((await m.client.doctor()).passed).toContain('streams');

  const inspector = mesh.store.inspector!;
  const read = inspector.stream.bind(inspector);
  const spy = vi.spyOn(Object.getPrototypeOf(inspector), 'stream').mockImplementation(async (...args) => {
    const facts = await read(...(args as Parameters<typeof read>));
    return facts && { ...facts, isInMemory: /(audit|closed|code)$/.test(facts.name) };
  });
  onTestFinished(() => spy.mockRestore());
  const { message } = (await m.client.doctor()).findings.find(({ check }) => check === 'streams') ?? {};
  for (const name of ['audit', 'closed', 'code']) expect(message).toContain(name);
});

test('a stream that cannot be read hides no work in another, and is listed as not checked', async () => {
  const m = await openMesh(server.address);
  await m.client.workflow.start('buggy', m.ids());
  const { mesh } = await m.client.core.call(async (call) => call);
  const inspector = mesh.store.inspector!;
  const read = inspector.stream.bind(inspector);
  let failure: Error = new StoreError('unavailable', 'No leader.');
  const spy = vi
    .spyOn(Object.getPrototypeOf(inspector), 'stream')
    .mockImplementation((log, pattern) =>
      pattern === startKey(m.taskQueue) ? Promise.reject(failure) : read(log as Log, pattern as string),
    );
  onTestFinished(() => spy.mockRestore());

  const { findings, skipped } = await m.client.doctor();
  expect(findings[0]).toMatchObject({ check: 'queues', severity: 'fault' });
  expect(skipped).toContainEqual({ check: 'queues', reason: 'No leader.' });

  failure = new TypeError('A bug.');
  await expect(m.client.doctor()).rejects.toThrow('A bug.');
});

test("workers log the servers' warnings once for each connection", async () => {
  const m = await openMesh(server.address);
  const shared = { workflows, connection: m.connection, address: undefined };
  await m.worker(shared);
  await expect.poll(() => m.logs.map(({ meta }) => meta?.check), { timeout: 20_000 }).toEqual(['versions', 'replicas']);
  await m.worker({ ...shared, taskQueue: 'other' });
  await m.client.doctor();
  expect(m.logs).toHaveLength(2);
});
