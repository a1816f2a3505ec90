import { join } from 'node:path';
import { Client, Connection, natsPermissions, type PermissionOptions, Worker } from 'jetmesh';
import { activityInfo } from 'jetmesh/activity';
import { DefaultLogger } from 'jetmesh/worker';
import { getStream } from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { backUp } from '../../../mesh-node/backup/backup';
import { restore } from '../../../mesh-node/backup/restore';
import { FEATURES } from '../../../src/features';
import { Repair } from '../../../src/access/repair/repair';
import { retryStoreFor } from '../../../src/storage/retries';
import { isDenial } from '../../../src/storage/store';
import { START, StreamLog } from '../../../src/features/streams/stream-log';
import { startNats } from '../../support/cluster';
import { all, range } from '../../support/lists';
import { latch, openMesh, rejection } from '../../support/mesh';
import { scratchFolder } from '../../support/processes';
import { call } from '../../support/scene';
import { shown, storedPages, take } from './support';

const namespace = 'shop';

async function site(config?: string) {
  const server = await startNats({ config });
  onTestFinished(() => server.stop());
  return server.address;
}

test('a restored stream has its indexes, and its step goes on where the backup found it', async () => {
  const [from, to] = await Promise.all([site(), site()].map(async (it) => openMesh(await it, { namespace })));
  const large = 'x'.repeat(400_000);
  const main = async () => (void getStream().write(large), call().count());
  const counter = (upTo: number, then?: Promise<void>) => async () => {
    const stream = getStream();
    for (let { count } = await stream.resume(); count < upTo; count++) await stream.write(count);
    await then;
  };
  const copied = latch();
  await from.worker({ workflows: { main }, activities: { count: counter(5, copied.opened) } });
  const handle = await from.client.workflow.start(main, from.ids());
  const before = await take(handle.readStream(), 6);
  const file = join(scratchFolder(), 'backup');
  await backUp(from.connection, namespace, file).finally(copied.open);

  await restore(to.connection, namespace, file);
  const restored = to.client.workflow.getHandle(handle.workflowId);
  expect(await all(restored.readStream('default', { wait: false }))).toEqual(before);
  await to.worker({ workflows: { main }, activities: { count: counter(9) } });
  expect(shown(await all(restored.readStream('default', { after: before.at(-1) })))).toEqual(range(4, 5));
});

test('a repair removes the streams of a run that is gone, and no others', async () => {
  const m = await openMesh(await site());
  await m.worker({ workflows: { main: () => call().say() }, activities: { say: () => getStream().write('kept') } });
  const handle = await m.client.workflow.start('main', m.ids());
  await handle.result();
  const kept = await storedPages(m);
  const records = await m.connection.openMesh(m.namespace);
  const log = new StreamLog(records, retryStoreFor(records.clock, 0), { ...m, runId: 'gone', name: 'default' });
  await log.writeClaim(1, { workflowId: handle.workflowId, attempt: 1, writerId: 'w', firstPage: 0 }, 0);
  await log.append(START, { entries: 0, bytes: 0, seq: 0, writerId: 'w', items: [] });
  expect(await storedPages(m)).toHaveLength(kept.length + 2);

  await new Repair(records, FEATURES, {}).run();
  expect(await storedPages(m)).toEqual(kept);
});

test('generated permissions let a client read live, and an activity worker write where it is allowed', async () => {
  const roles: Record<string, PermissionOptions> = {
    operator: { role: 'operator' },
    node: { role: 'node' },
    client: { role: 'client' },
    own: { role: 'activities', taskQueue: 'orders' },
    trusted: { role: 'activities', taskQueue: 'trusted', workflowQueues: ['orders'], streams: true },
    plain: { role: 'activities', taskQueue: 'plain', workflowQueues: ['orders'] },
  };
  const made = (user: string) => natsPermissions({ ...roles[user], namespace });
  const users = Object.keys(roles).map((user) => ({ user, password: 'secret', permissions: made(user).permissions }));
  const address = await site(`authorization { users: ${JSON.stringify(users, null, 2)} }`);
  async function clientAs(user: string) {
    const connection = await Connection.connect({ address, user, pass: 'secret', inboxPrefix: made(user).inboxPrefix });
    onTestFinished(() => connection.close());
    return new Client({ connection, namespace });
  }
  async function workerAs(user: string, options: object) {
    const { connection } = await clientAs(user);
    const { taskQueue = 'orders' } = roles[user];
    const logger = new DefaultLogger('ERROR');
    const worker = await Worker.create({ connection, namespace, taskQueue, logger, ...options });
    const running = worker.run();
    await worker.ready();
    onTestFinished(() => (worker.shutdown(), running));
  }
  const [operator, client] = await Promise.all([clientAs('operator'), clientAs('client')]);
  for (const taskQueue of ['orders', 'trusted', 'plain']) await operator.quorum.prepare(taskQueue);
  const say = () => getStream().write(activityInfo().taskQueue.padEnd(200_000));
  const main = (taskQueue: string) => call({ taskQueue, retry: { maximumAttempts: 1 } }).say();
  await workerAs('node', { workflows: { main } });
  for (const user of ['own', 'trusted', 'plain']) await workerAs(user, { activities: { say } });
  const start = (queue: string) =>
    client.workflow.start(main, { taskQueue: 'orders', workflowId: queue, args: [queue] });

  const records = await client.connection.openMesh(namespace);
  const heard = new Set<string>();
  onTestFinished(records.store.bus.subscribe('stream.>', ({ subject }) => heard.add(subject)));
  for (const queue of ['orders', 'trusted'])
    expect(shown(await all((await start(queue)).readStream()))).toEqual([queue.padEnd(200_000)]);
  expect(heard.size).toBe(2);
  expect((await rejection((await start('plain')).result())).cause.cause.message).toMatch(/with streams: true/);

  const { store } = await (await clientAs('trusted')).connection.openMesh(namespace);
  expect(isDenial(await rejection(store.bucket('work_orders').read('any')))).toBe(true);
});
