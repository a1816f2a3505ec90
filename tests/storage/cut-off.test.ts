import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Connection } from 'jetmesh';
import { DefaultLogger, Worker } from 'jetmesh/worker';
import { proxyActivities } from 'jetmesh/workflow';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { showsReach } from '../../src/storage/nats/cut-off';
import { startCluster } from '../support/cluster';
import { keepTrying } from '../support/keep-trying';
import { startProxy } from '../support/proxy';
import { bytes, natsBackend, spyOnWarnings } from './helpers';

const leading = (...followers: object[]) => ({ cluster: { leader: 'n0', leader_since: 'then', replicas: followers } });
const [heard, silent] = [{ active: 1e9 }, { active: 9e9 }];

test.each([
  ['no answer', undefined, false],
  ['a single server', {}, true],
  ['a leader with one replica', leading(), true],
  ['a leader with a quorum', leading(heard, silent), true],
  ['a leader that hears no follower', leading(silent, silent), false],
  ['a leader that has never heard one follower', leading(silent, { active: 0, current: false }), false],
  ['a leader of five that hears one', leading(heard, silent, silent, { offline: true }), false],
  ['no leader', { cluster: { replicas: [heard, heard] } }, false],
  ['a missing stream', { error: { code: 404, err_code: 10059 } }, true],
  ['an unavailable cluster', { error: { code: 503, err_code: 10008 } }, false],
])('%s shows reach: %j is %s', (_, info, expected) => expect(showsReach(info)).toBe(expected));

let cluster: Awaited<ReturnType<typeof startCluster>>;
beforeAll(async () => void (cluster = await startCluster({ advertise: false, proxied: true })));
afterAll(() => cluster.stop());

/** Connects to one server, with the others as further addresses. */
async function connectTo<T>(index: number, connect: (address: string[]) => Promise<T>) {
  const proxies = await Promise.all(cluster.servers.map(({ port }) => startProxy(port)));
  onTestFinished(() => proxies.forEach((proxy) => proxy.stop()));
  proxies.forEach((proxy, other) => other === index || proxy.cut());
  const connected = await connect(proxies.map(({ address }) => address));
  proxies.forEach((proxy) => proxy.mend());
  return connected;
}

test(
  'G12: a node whose server is cut off works again through another, and no other connection moves',
  { timeout: 180_000 },
  async () => {
    const warn = spyOnWarnings();
    const setup = (await natsBackend({ address: cluster.addresses }).open('other')).bucket('b');
    await setup.ensure();
    // The leader of this bucket is cut off too, so that its users on the other servers sit through an election.
    const lost = cluster.servers.indexOf(await cluster.leaderOf('KV_jetmesh_other_b'));
    const kept = (lost + 1) % 3;
    const connection = await connectTo(lost, (address) => Connection.connect({ address }));
    const client = new Client({ connection: await connectTo(kept, (address) => Connection.connect({ address })) });
    const bystander = await connectTo(kept, (address) => natsBackend({ address }).open('other'));
    const worker = await Worker.create({
      connection,
      taskQueue: 'work',
      logger: new DefaultLogger('ERROR'),
      namespaceOptions: { partitions: 2, shards: 1 },
      workflows: { pay: () => proxyActivities({ startToCloseTimeout: '1m' }).charge() },
      activities: { charge: async () => 'charged' },
    });
    const pay = (workflowId: string) => client.workflow.execute('pay', { taskQueue: 'work', workflowId });

    await worker.runUntil(async () => {
      expect(await pay('before')).toBe('charged');
      const cutAtMs = Date.now();
      cluster.routes!.isolate(lost, 'stall');
      const writing = keepTrying(() => bystander.bucket('b').write('k', bytes('x')), 60_000);
      expect(await pay('during')).toBe('charged');
      console.log(`The node worked again ${Date.now() - cutAtMs} ms after the cut.`);
      await writing;
    });
    await Promise.all([connection.close(), client.connection.close()]);
    expect(warn.mock.calls).toEqual([[expect.stringContaining(`not answer through the NATS server n${lost},`)]]);
    cluster.routes!.mend();
  },
);

test('a connection stays where it is while no server has a quorum', { timeout: 180_000 }, async () => {
  await cluster.healthy();
  await (await natsBackend({ address: cluster.addresses }).open('down')).bucket('b').ensure();
  // The old leader goes on answering for a while, and so looks like a better server than its followers.
  const follower = (cluster.servers.indexOf(await cluster.leaderOf('KV_jetmesh_down_b')) + 1) % 3;
  const store = await connectTo(follower, (address) => natsBackend({ address }).open('down'));
  const bucket = store.bucket('b');
  await bucket.ensure();
  const reconnected = vi.fn();
  store.onReconnect(reconnected);
  for (const index of [0, 1]) cluster.routes!.isolate(index, 'cut');
  // A move would come within this time.
  for (const untilMs = Date.now() + 6_000; Date.now() < untilMs; await sleep(200))
    await expect(bucket.write('k', bytes('x'))).rejects.toMatchObject({ code: 'unavailable' });
  expect(reconnected).not.toHaveBeenCalled();
});
