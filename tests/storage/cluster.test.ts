import { connect } from '@nats-io/transport-node';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startCluster } from '../support/cluster';
import { bytes, collect, eventually, LANE, natsBackend } from './helpers';

const x = bytes('x');
let cluster: Awaited<ReturnType<typeof startCluster>>;
beforeAll(async () => void (cluster = await startCluster()));
afterAll(() => cluster.stop());

test('many connections create the same streams at once, with three replicas', async () => {
  const use = async (n: number) => {
    const store = await natsBackend({ address: cluster.addresses[n % 3] }).open('race');
    const { consumer, until } = collect(store.queue('q'));
    consumer.request(1);
    const [write, send] = [store.bucket('b').write(`k.${n}`, x), store.queue('q').send(`t.${n}`, x)];
    await Promise.all([write, send, store.bucket('c').read('k'), consumer.ready(), until(1)]);
    return store;
  };
  const [store] = await Promise.all(Array.from({ length: 12 }, (_, n) => use(n)));
  expect(await store.bucket('b').scan('>', 0, 99)).toHaveLength(12);
  await eventually(async () => expect(await store.queue('q').depth(LANE)).toEqual({ waiting: 0, unacknowledged: 12 }));
  const nats = await connect({ servers: cluster.addresses });
  const info = (await nats.request('$JS.API.STREAM.INFO.KV_jetmesh_race_b', '', { timeout: 10_000 })).json();
  await nats.close();
  expect(info).toMatchObject({ config: { num_replicas: 3 } });
});

test('a stream has a leader with one replica, and with three once it is scaled up', async () => {
  const bucket = (await natsBackend({ address: cluster.addresses, replicas: 1 }).open('scale')).bucket('b');
  await bucket.write('k', x);
  expect(await bucket.count('>')).toBe(1);
  const name = 'KV_jetmesh_scale_b';
  const config = await cluster.ask(`STREAM.INFO.${name}`, undefined, (reply) => reply.config);
  await cluster.ask(`STREAM.UPDATE.${name}`, { ...config, num_replicas: 3 }, (reply) => !reply.error);
  await cluster.ask(`STREAM.INFO.${name}`, undefined, (reply) => reply.cluster?.replicas?.length === 2);
  expect(await eventually(() => bucket.count('>'))).toBe(1);
});

test("new streams are placed by the servers' tags", async () => {
  const open = (placementTags: string[]) =>
    natsBackend({ address: cluster.addresses, replicas: 1, placementTags }).open('tags');
  for (const zone of [0, 1, 2]) {
    await (await open([`zone:${zone}`, 'disk:ssd'])).bucket(`b${zone}`).write('k', x);
    expect(await cluster.leaderOf(`KV_jetmesh_tags_b${zone}`)).toBe(cluster.servers[zone]);
  }
  await expect((await open(['zone:9'])).bucket('b').ensure()).rejects.toThrow('Check the placementTags option');
});

test('one of many racing writes wins', async () => {
  const bucket = (await natsBackend({ address: cluster.addresses }).open('cas')).bucket('b');
  await bucket.ensure();
  const race = await Promise.allSettled(Array.from({ length: 10 }, () => bucket.write('k', x, { revision: 0 })));
  const codes = race.flatMap((result) => (result.status === 'rejected' ? [result.reason.code] : []));
  expect(codes).toEqual(Array(9).fill(expect.stringMatching(/conflict|unavailable/)));
});

test.each(['kill', 'freeze'] as const)('data and demand outlive a leader %s', { timeout: 120_000 }, async (fault) => {
  const setup = (await natsBackend({ address: cluster.addresses }).open(fault)).queue('q');
  await eventually(() => setup.ensureLane(LANE));
  await setup.send('u.kept', x);
  const leader = await cluster.leaderOf(`jetmesh_${fault}_q`, LANE.name);
  // One knows only the doomed server, and must learn of the others. The other keeps its connection.
  const addresses = [leader.address, cluster.addresses.find((address) => address !== leader.address)];
  const stores = await Promise.all(addresses.map((address) => natsBackend({ address }).open(fault)));
  const sides = stores.map((store) => collect(store.queue('q')));
  for (const { consumer } of sides) {
    await consumer.ready();
    consumer.request(1);
  }
  await leader[fault]();
  const codes = new Set<string>();
  for (const [n, store] of stores.entries()) {
    await eventually(() =>
      store
        .queue('q')
        .send(`t.${n}`, x, { id: `${n}` })
        .catch((error) => {
          codes.add(error.code);
          throw error;
        }),
    );
  }
  await Promise.all(sides.map(({ until }) => until(1)));
  expect([...codes].filter((code) => code !== 'unavailable')).toEqual([]);
  expect(sides.flatMap(({ got }) => got.map(({ key }) => key)).sort()).toEqual(['t.0', 't.1']);
  expect(await eventually(() => stores[0].queue('q').read('u.kept'))).toMatchObject({ revision: 1 });
  await leader.restart();
});
