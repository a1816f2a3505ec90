import { join } from 'node:path';
import { Client, Connection, natsPermissions, type PermissionOptions, Worker } from 'jetmesh';
import { DefaultLogger, type LogEntry, type WorkerOptions } from 'jetmesh/worker';
import { expect, onTestFinished, test, vi } from 'vitest';
import { backUp } from '../../../mesh-node/backup/backup';
import { restore } from '../../../mesh-node/backup/restore';
import { startNats } from '../../support/cluster';
import { useServer } from '../../support/mesh';
import { scratchFolder } from '../../support/processes';
import { begin, finish, workflows } from './fixtures/everything';
import { mailboxesOf } from '../../../src/features/hooks/mailboxes';

const mesh = useServer();
const [namespace, taskQueue] = ['shop', 'orders'];
const ROLES: PermissionOptions[] = [{ role: 'operator' }, { role: 'node' }, { role: 'client' }];

/** An empty server with a login for each role. */
async function site() {
  const made = new Map(ROLES.map((options) => [options.role, natsPermissions({ ...options, namespace })]));
  const users = [...made].map(([user, { permissions }]) => ({ user, password: 'secret', permissions }));
  const server = await startNats({ config: `authorization { users: ${JSON.stringify(users, null, 2)} }` });
  onTestFinished(() => server.stop());
  const complaints: LogEntry[] = [];

  async function clientAs(user: PermissionOptions['role']) {
    const { inboxPrefix } = made.get(user)!;
    const connection = await Connection.connect({ address: server.address, user, pass: 'secret', inboxPrefix });
    onTestFinished(() => connection.close());
    return new Client({ connection, namespace });
  }

  async function serveAs(user: PermissionOptions['role'], options: WorkerOptions) {
    // What the doctor's checks say of the test's server is no complaint about a login.
    const logger = new DefaultLogger('WARN', (entry) => entry.meta?.check ?? complaints.push(entry));
    const worker = await Worker.create({
      connection: (await clientAs(user)).connection,
      namespace,
      logger,
      ...options,
    });
    const running = worker.run();
    await Promise.race([running, worker.ready()]);
    const stop = () => (worker.getState() === 'RUNNING' && worker.shutdown(), running);
    onTestFinished(stop);
    return stop;
  }
  return { clientAs, serveAs, complaints };
}

test('hooks, escalations, entities and events go on after a restore, each under the login of its role', async () => {
  const old = await site();
  const stop = await old.serveAs('node', { taskQueue, workflows });
  await begin(await old.clientAs('client'), taskQueue);
  const file = join(scratchFolder(), 'backup');
  expect(await backUp((await old.clientAs('operator')).connection, namespace, file)).toMatchObject({
    consistent: true,
  });
  await stop();

  const fresh = await site();
  const operator = await fresh.clientAs('operator');
  expect((await restore(operator.connection, namespace, file)).repair.counts).not.toHaveProperty('damaged');
  await fresh.serveAs('node', { taskQueue, workflows });
  await finish(await fresh.clientAs('client'), taskQueue);
  expect((await operator.repair({ dryRun: true })).findings).toEqual([]);
  expect([...old.complaints, ...fresh.complaints]).toEqual([]);
});

test('a repair gives runs their tokens and escalations back, once the records of those are lost', async () => {
  const { client, connection, worker, ...m } = await mesh();
  const first = await worker({ workflows });
  const start = (type: string, workflowId: string, ...args: unknown[]) =>
    client.workflow.start(type, { taskQueue: m.taskQueue, workflowId, args });
  const [waits, asks] = [await start('waits', 'waits', 'token'), await start('asks', 'asks')];
  await start('waits', 'robbed', 'taken');
  const isAtRest = async () => {
    await Promise.all(['token', 'taken'].map((token) => client.hooks.get(token)));
    expect(await client.escalations.count()).toBe(1);
    expect(await (await connection.openMesh(m.namespace)).inboxes.queue(m.taskQueue).count('in.*')).toBe(0);
  };
  await vi.waitFor(isAtRest, { timeout: 30_000 });

  await mailboxesOf(await connection.openMesh(m.namespace)).bucket.purge('>');
  await start('waits', 'thief', 'taken');
  await vi.waitFor(() => client.hooks.get('taken'), { timeout: 30_000 });
  await first.stop();
  await expect(client.hooks.resume('token', 1)).rejects.toThrow(expect.objectContaining({ name: 'HookNotFoundError' }));
  await client.hooks.resume('token', 'sent meanwhile', { keepFor: '1h' });

  const { findings } = await client.repair();
  const found = findings.map(({ problem, workflowId }) => `${problem} ${workflowId}`);
  expect(found.toSorted()).toEqual(['damaged robbed', 'hook asks', 'hook waits']);
  await worker({ workflows });
  expect(await waits.result()).toBe('sent meanwhile');
  await client.escalations.resolve((await client.escalations.list())[0].id, 'approved');
  expect(await asks.result()).toBe('approved');
  expect(await client.hooks.get('taken')).toMatchObject({ workflowId: 'thief' });
});
