import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import type { Backend } from '../../src/storage/backend';
import { MemoryBackend } from '../../src/storage/memory/backend';
import { MemoryServer } from '../../src/storage/memory/server';
import { NatsBackend } from '../../src/storage/nats/backend';
import { type SharedServer, startSharedServer } from '../support/server';
import type { BusMessage, Entry, Log } from '../../src/storage/store';
import { systemClock, systemRandom } from '../../src/storage/system';
import { bytes, collect, eventually, LANE, text } from './helpers';

let nats: SharedServer;
beforeAll(async () => void (nats = await startSharedServer()));
afterAll(() => nats.stop());
const memory = new MemoryServer(systemClock);

const backends: [string, () => Backend][] = [
  ['memory', () => new MemoryBackend(memory, { random: systemRandom })],
  ['nats', () => new NatsBackend({ address: nats.address })],
];
const refused = { name: 'StoreError', code: 'refused' };
const keysOf = (entries: Entry[]) => entries.map(({ key }) => key);
const x = bytes('x');

async function scanAll(log: Log, pattern: string, limit = 1000) {
  const all: Entry[] = [];
  for (;;) {
    const page = await log.scan(pattern, all.at(-1)?.revision ?? 0, limit);
    expect(page.length).toBeLessThanOrEqual(limit);
    if (page.length === 0) return all;
    all.push(...page);
  }
}

describe.each(backends)('%s', (kind, createBackend) => {
  async function open(namespace = systemRandom.token()) {
    const backend = createBackend();
    onTestFinished(() => backend.close());
    const store = await backend.open(namespace);
    return { backend, store, bucket: store.bucket('b'), queue: store.queue('q', { schedules: true }), namespace };
  }

  test('an append-only log drops a repeated id, and its oldest entries once it is too large', async () => {
    const log = (await open()).store.appendLog('l', { maxAgeMs: 3_600_000, maxBytes: 10_000 });
    expect(await log.survey()).toBeUndefined();
    for (const id of ['1', '2', '2', '3']) await log.append(`k.${id}`, bytes('x'.repeat(4_000)), id);
    expect(keysOf(await log.scan('k.*', 0, 10))).toEqual(['k.2', 'k.3']);

    await log.setLimits({ maxBytes: 5_000 });

    expect(await log.survey()).toMatchObject({
      firstRevision: 3,
      lastRevision: 3,
      maxAgeMs: 3_600_000,
      maxBytes: 5_000,
    });
  });

  test('an entry can be removed only from a log that is erasable', async () => {
    const { store } = await open();
    const limits = { maxAgeMs: 3_600_000, maxBytes: 10_000 };
    const [kept, erasable] = [store.appendLog('l', limits), store.appendLog('e', { ...limits, isErasable: true })];
    for (const log of [kept, erasable]) for (const id of ['1', '2']) await log.append(`k.${id}`, bytes('x'), id);

    await expect(kept.remove(1)).rejects.toThrow();
    await erasable.remove(1).then(() => erasable.remove(1));

    expect(keysOf(await kept.scan('>', 0, 10))).toEqual(['k.1', 'k.2']);
    expect(keysOf(await erasable.scan('>', 0, 10))).toEqual(['k.2']);
  });

  describe('store', () => {
    test('is shared within a namespace, and apart from every other', async () => {
      const { backend, store, namespace } = await open();
      expect(await backend.open(namespace)).toBe(store);
      expect(store.namespace).toBe(namespace);
      const other = await backend.open(`${namespace}_a`);
      for (const name of ['a_b', 'a-b', 'a=b', 'a-ub', 'A_b']) {
        await store.bucket(name).write('k', bytes(name), { revision: 0 });
      }
      expect(await other.bucket('b').read('k')).toBeUndefined();
      expect(await store.queue('a_b').read('k')).toBeUndefined();
      store.bus.subscribe('s', (message) => message.respond(x));
      expect(await other.bus.request('s', x, 5000)).toBe('nobody');
    });

    test.each(['', '.a', 'a~b', 'a b', '*', 'é', 'n'.repeat(65)])('refuses the namespace %j', async (namespace) => {
      await expect(open(namespace)).rejects.toMatchObject(refused);
    });

    test('refuses keys, patterns and ids that would change the meaning of a message', async () => {
      const { bucket, queue, store } = await open();
      for (const key of ['', 'a..b', '.a', 'a.', 'a b', 'a\r\nb', 'a.*', '>', 'k'.repeat(4000)]) {
        await expect(bucket.write(key, x)).rejects.toMatchObject(refused);
        await expect(bucket.read(key)).rejects.toMatchObject(refused);
        expect(() => store.bus.publish(key, x)).toThrow('not a valid key');
      }
      for (const pattern of ['', '>.a', 'a..*']) await expect(bucket.purge(pattern)).rejects.toMatchObject(refused);
      await expect(queue.send('t.a', x, { id: 'a\r\nb: c' })).rejects.toMatchObject(refused);
      expect(() => store.bucket('a.b')).toThrow('not a valid name');
    });

    test('carries maxValueBytes and no more', async () => {
      const { bucket, queue, store } = await open();
      const largest = Buffer.alloc(store.maxValueBytes, 7);
      await bucket.write('k', largest, { revision: 0, ttlMs: 60_000 });
      expect(largest.equals((await bucket.read('k'))!.value)).toBe(true);
      await queue.schedule('s.a', 0, 't.a', largest);
      const { consumer, got, until } = collect(queue);
      consumer.request(1);
      await until(1);
      expect(largest.equals(got[0].value)).toBe(true);
      await expect(bucket.write('k', Buffer.alloc(largest.length + 1))).rejects.toMatchObject(refused);
    });

    test('sends what it has before closing, and refuses calls afterwards', async () => {
      const { backend, bucket, queue, store, namespace } = await open();
      await queue.send('t.a', x);
      const { consumer, got } = collect(queue);
      await consumer.fetch(1);
      got[0].ack();
      await backend.close();
      await expect(bucket.read('k')).rejects.toMatchObject(refused);
      await expect(bucket.write('k', x)).rejects.toMatchObject(refused);
      await expect(backend.open(namespace)).rejects.toMatchObject(refused);
      expect(await store.bus.request('s', x, 10)).toBe('timeout');
      expect(await consumer.fetch(1)).toBe(0);
      await store.flush();
      const later = await open(namespace);
      await eventually(async () => expect(await later.queue.read('t.a')).toBeUndefined());
    });
  });

  describe('bucket', () => {
    test('keeps a copy of the newest value, under rising revisions', async () => {
      const { bucket } = await open();
      const value = bytes('one');
      const writing = bucket.write('a', value);
      value.fill(0);
      const first = await writing;
      expect(first).toBeGreaterThan(0);
      (await bucket.read('a'))!.value.fill(0);
      expect(await bucket.read('a')).toEqual({ key: 'a', value: bytes('one'), revision: first });
      const second = await bucket.write('a.b', x);
      const third = await bucket.write('a', bytes(''));
      expect([second > first, third > second]).toEqual([true, true]);
      expect(await bucket.scan('a', 0, 9)).toEqual([{ key: 'a', value: bytes(''), revision: third }]);
    });

    test('compares and sets', async () => {
      const { bucket } = await open();
      await expect(bucket.write('k', x, { revision: 5 })).rejects.toMatchObject({ code: 'conflict' });
      const race = await Promise.allSettled(['a', 'b', 'c'].map((v) => bucket.write('k', bytes(v), { revision: 0 })));
      expect(race.map((r) => (r.status === 'fulfilled' ? 'won' : r.reason.code))).toEqual([
        'won',
        'conflict',
        'conflict',
      ]);
      const { revision } = (await bucket.read('k'))!;
      await bucket.write('other', x);
      await bucket.write('k', bytes('next'), { revision });
      await expect(bucket.write('k', x, { revision })).rejects.toMatchObject({ code: 'conflict' });
      expect(text((await bucket.read('k'))?.value)).toBe('next');
    });

    test('expires a value after whole seconds, unless it is replaced', async () => {
      const { bucket } = await open();
      await bucket.write('kept', x, { ttlMs: 1 });
      await bucket.write('kept', x);
      await bucket.write('far', x, { ttlMs: Infinity });
      await bucket.write('brief', bytes('older'));
      const startMs = Date.now();
      await bucket.write('brief', x, { ttlMs: 1 });
      await eventually(async () => expect(await bucket.read('brief')).toBeUndefined());
      expect(Date.now() - startMs).toBeGreaterThanOrEqual(1000);
      expect(keysOf(await scanAll(bucket, '>'))).toEqual(['kept', 'far']);
      await bucket.write('brief', x, { revision: 0 });
    });

    test('scans by pattern, oldest first, however matches are spread', async () => {
      const { bucket } = await open();
      const kind = (n: number) => (n < 100 || (n < 300 ? n % 3 === 0 : (n * n) % 17 < 3) ? 'a' : 'b');
      const keys = Array.from({ length: 500 }, (_, n) => `${kind(n)}.${n}`);
      await Promise.all([...keys, 'a', 'a.1.deep'].map((key) => bucket.write(key, x)));
      for (const limit of [7, 1000]) {
        expect(keysOf(await scanAll(bucket, 'a.*', limit))).toEqual(keys.filter((key) => key[0] === 'a'));
        expect(keysOf(await scanAll(bucket, 'b.>', limit))).toEqual(keys.filter((key) => key[0] === 'b'));
      }
      expect(keysOf(await scanAll(bucket, '*.1.>'))).toEqual(['a.1.deep']);
      expect(await bucket.scan('>', 9999, 5)).toEqual([]);
    });

    test('counts the entries that match', async () => {
      const { bucket, queue } = await open();
      expect([await bucket.count('a.*'), await queue.count('a.*')]).toEqual([0, 0]);
      for (const key of ['a.1', 'a.1', 'a.2', 'b.1']) await Promise.all([bucket.write(key, x), queue.send(key, x)]);
      expect([await bucket.count('a.*'), await queue.count('a.*')]).toEqual([2, 3]);
    });

    test('purges without a marker, sparing later writes', async () => {
      const { bucket } = await open();
      const [first, second] = await Promise.all(['a.1', 'a.2', 'a.3', 'b.1'].map((key) => bucket.write(key, x)));
      await bucket.purge('a.*', 0);
      await bucket.purge('a.2', first);
      expect(await scanAll(bucket, '>')).toHaveLength(4);
      await bucket.purge('a.*', second);
      expect(keysOf(await scanAll(bucket, '>'))).toEqual(['a.3', 'b.1']);
      await bucket.purge('b.1', 9999);
      await bucket.purge('>');
      expect(await scanAll(bucket, '>')).toEqual([]);
      expect(await bucket.write('a.1', x, { revision: 0 })).toBeGreaterThan(second + 2);
    });

    test('is created by any first use, also after it is destroyed', async () => {
      const { bucket, namespace } = await open();
      const rival = await open(namespace);
      await Promise.all([bucket.ensure(), rival.bucket.ensure()]);
      for (const use of [() => bucket.read('k'), () => bucket.purge('k'), () => bucket.scan('>', 0, 1)]) {
        await bucket.write('k', x, { revision: 0 });
        await rival.bucket.destroy();
        await use();
      }
      await bucket.destroy();
      await bucket.destroy();
      await bucket.write('k', x, { revision: 0 });
    });
  });

  describe('queue', () => {
    test('removes one message of a key, delivered or not, and does not mind one that is gone', async () => {
      const { queue } = await open();
      const { consumer, until } = collect(queue);
      for (const value of ['0', '1', '2']) await queue.send('t.a', bytes(value));
      consumer.request(1);
      await until(1);
      const [first, , last] = await queue.scan('>', 0, 10);
      for (const { revision } of [first, last, first, last]) await queue.remove(revision);
      expect((await queue.scan('>', 0, 10)).map(({ value }) => text(value))).toEqual(['1']);
    });

    test('delivers in order, only what is asked for, and only its lane', async () => {
      const { queue } = await open();
      const { consumer, got, until, values } = collect(queue);
      await consumer.ready();
      const beforeMs = Date.now();
      await Promise.all(['other', 't.a', 't.a', 't.b%20'].map((key, n) => queue.send(key, bytes(`${n}`))));
      await eventually(async () => expect(await queue.depth(LANE)).toEqual({ waiting: 3, unacknowledged: 0 }));
      expect(text((await queue.read('t.a'))?.value)).toBe('2');
      consumer.request(1);
      consumer.request(1);
      expect([consumer.outstanding, got.length]).toEqual([2, 0]);
      await until(2);
      await eventually(async () => expect(await queue.depth(LANE)).toEqual({ waiting: 1, unacknowledged: 2 }));
      expect([consumer.outstanding, values()]).toEqual([0, ['1', '2']]);
      expect(got[1]).toMatchObject({ ...(await queue.read('t.a')), deliveryCount: 1, late: false });
      expect(got[0].storedAtMs).toBeGreaterThanOrEqual(beforeMs);
      expect(got[0].storedAtMs).toBeLessThanOrEqual(Date.now());
      got[0].ack();
      await eventually(async () => expect(keysOf(await scanAll(queue, 't.>'))).toEqual(['t.a', 't.b%20']));
    });

    test('skips an id that it has seen, and a key that is present', async () => {
      const { queue } = await open();
      await queue.send('t.a', bytes('1'), { id: 'one' });
      await queue.send('t.b', bytes('2'), { id: 'one' });
      await queue.send('t.a', bytes('3'), { id: 'two', ifAbsent: true });
      const { consumer, got, values } = collect(queue);
      expect(await consumer.fetch(9)).toBe(1);
      await queue.send('t.a', bytes('4'), { ifAbsent: true });
      got[0].ack();
      await eventually(async () => expect(await queue.read('t.a')).toBeUndefined());
      await queue.send('t.a', bytes('5'), { id: 'one' });
      await queue.send('t.a', bytes('6'), { id: 'two', ifAbsent: true });
      expect(await consumer.fetch(9)).toBe(1);
      expect(values()).toEqual(['1', '6']);
    });

    test('appends with the revision of the first message of an id, and counts keys', async () => {
      const { queue } = await open();
      const first = await queue.append('t.a', bytes('1'), 'one');
      const second = await queue.append('t.a', bytes('2'), 'two');
      expect(await queue.append('t.b', bytes('3'), 'one')).toBe(first);
      expect((await queue.scan('t.*', 0, 9)).map(({ revision }) => revision)).toEqual([first, second]);
      await queue.send('t.c', bytes('4'));
      expect([await queue.countKeys('t.>'), await queue.countKeys('u.>')]).toEqual([2, 0]);
    });

    test('fires a schedule once and never early, unless it is replaced or purged', async () => {
      const { queue } = await open();
      const atMs = Date.now() + 700;
      await queue.schedule('s.replaced', atMs - 100, 't.a', bytes('old'));
      await queue.schedule('s.replaced', atMs, 't.a', bytes('new'));
      await queue.schedule('s.purged', atMs - 100, 't.b', bytes('purged'));
      await queue.purge('s.purged');
      await queue.schedule('s.far', Date.UTC(2199, 0), 't.c', bytes('far'));
      await queue.schedule('s.past', -5, 't.d', bytes('past'));
      expect(text((await queue.read('s.far'))?.value)).toBe('far');
      const { consumer, got, until, values } = collect(queue);
      consumer.request(9);
      await until(2);
      expect(values()).toEqual(['past', 'new']);
      expect(got[1].key).toBe('t.a');
      expect(got[1].storedAtMs).toBeGreaterThanOrEqual(atMs);
      await eventually(async () => expect(keysOf(await scanAll(queue, 's.*'))).toEqual(['s.far']));
    });

    test("a queue's survey tells its last write, and a new queue from one that was purged", async () => {
      const { queue } = await open();
      const fromMs = Date.now();
      await queue.send('t.a', x);
      const { epoch, lastRevision, lastStoredAtMs } = await queue.survey();
      expect([lastRevision, lastStoredAtMs >= fromMs, lastStoredAtMs <= Date.now()]).toEqual([1, true, true]);
      await queue.purge('>');
      expect(await queue.survey()).toMatchObject({ epoch, lastRevision });
      await queue.destroy();
      expect((await queue.survey()).epoch).not.toBe(epoch);
    });

    test('refuses a schedule that cannot work, and a lane that overlaps another', async () => {
      const { queue, store } = await open();
      for (const atMs of [Date.UTC(2200, 0), NaN]) {
        await expect(queue.schedule('s.a', atMs, 't.a', x)).rejects.toMatchObject(refused);
      }
      await expect(store.queue('plain').schedule('s.a', 0, 't.a', x)).rejects.toMatchObject(refused);
      await collect(queue).consumer.ready();
      const { consumer } = collect(queue, { ...LANE, name: 'second', pattern: '*.a' });
      await expect(consumer.ready()).rejects.toMatchObject(refused);
      expect(await consumer.fetch(1)).toBe(0);
    });

    test('shares a lane among consumers, one message to one', async () => {
      const { queue, namespace } = await open();
      const sides = [collect(queue), collect((await open(namespace)).queue)];
      for (const { consumer } of sides) consumer.request(10);
      await Promise.all(Array.from({ length: 25 }, (_, n) => queue.send(`t.${n}`, bytes(`${n}`))));
      await Promise.all(sides.map(({ until }) => until(10)));
      expect(new Set(sides.flatMap(({ values }) => values())).size).toBe(20);
      await eventually(async () => expect(await queue.depth(LANE)).toEqual({ waiting: 5, unacknowledged: 20 }));
    });

    test('keeps demand standing for longer than a lease, and meets it exactly and in good time', async () => {
      const { queue } = await open();
      const lane = { ...LANE, leaseMs: 1500 };
      const { consumer, got, until } = collect(queue, lane);
      for (const count of [2, 3]) {
        consumer.request(count);
        await consumer.ready();
      }
      await Promise.all([queue.send('t.a', x), queue.send('t.b', x)]);
      await until(2);
      for (const delivery of got) delivery.ack();
      for (const n of [1, 2, 3, 4]) await queue.schedule(`s.${n}`, Date.now() + 1600, `t.${n}`, x);
      await until(5);
      await eventually(async () => expect(await queue.depth(lane)).toEqual({ waiting: 1, unacknowledged: 3 }));
      expect(got.map(({ late }) => late)).toEqual([false, false, false, false, false]);
    });

    test('flags a delivery that waited for a stalled process', async () => {
      const { queue } = await open();
      const { consumer, got, until } = collect(queue, { ...LANE, leaseMs: 600 });
      await consumer.ready();
      await queue.send('t.a', x);
      // The stall comes after the request has left, and before its answer is read.
      const stall = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 320);
      if (kind === 'memory') setImmediate(stall);
      consumer.request(1);
      if (kind === 'nats') setImmediate(stall);
      await until(1);
      expect(got[0].late).toBe(true);
    });

    test('delivers again when a lease lapses, and an old delivery can still settle', async () => {
      const { queue } = await open();
      const { consumer, got, until } = collect(queue, { ...LANE, leaseMs: 300 });
      await queue.send('t.a', x);
      consumer.request(2);
      await until(2);
      expect(got.map(({ deliveryCount }) => deliveryCount)).toEqual([1, 2]);
      expect([got[1].revision, got[1].storedAtMs]).toEqual([got[0].revision, got[0].storedAtMs]);
      got[0].ack();
      await eventually(async () => expect(await queue.read('t.a')).toBeUndefined());
    });

    test('holds a lease that is extended', async () => {
      const { queue } = await open();
      const { consumer, got, until } = collect(queue, { ...LANE, leaseMs: 1000 });
      await queue.send('t.held', x);
      await queue.schedule('s.a', Date.now() + 1500, 't.later', x);
      consumer.request(2);
      const extending = setInterval(() => got[0]?.extend(), 50);
      await until(2).finally(() => clearInterval(extending));
      expect(keysOf(got)).toEqual(['t.held', 't.later']);
    });

    test('retries at once or after a delay, which an extend replaces', async () => {
      const { queue } = await open();
      const { consumer, got, until } = collect(queue);
      await queue.send('t.a', x);
      consumer.request(3);
      await until(1);
      got[0].retry();
      await until(2);
      const retriedAtMs = Date.now();
      got[1].retry(300);
      await until(3);
      expect(Date.now() - retriedAtMs).toBeGreaterThanOrEqual(300);
      expect(got[2].deliveryCount).toBe(3);
      got[2].retry(Infinity);

      const brief = collect(queue, { name: 'brief', pattern: 'u.*', leaseMs: 200 });
      await queue.send('u.a', x);
      brief.consumer.request(2);
      await brief.until(1);
      brief.got[0].retry(3_600_000);
      brief.got[0].extend();
      await brief.until(2);
      expect(await consumer.fetch(1)).toBe(0);
    });

    test('takes its lease from the latest consumer to join', async () => {
      const { queue } = await open();
      await collect(queue, { ...LANE, leaseMs: 3_600_000 }).consumer.ready();
      const { consumer, until } = collect(queue, { ...LANE, leaseMs: 100 });
      await queue.send('t.a', x);
      consumer.request(2);
      await until(2);
    });

    test('withdraws demand, after what is on its way', async () => {
      const { queue, store } = await open();
      const { consumer, got, until } = collect(queue);
      await consumer.ready();
      consumer.request(500);
      await store.flush();
      const sends = Array.from({ length: 200 }, (_, n) => queue.send(`t.${n}`, x));
      await sends[0];
      await consumer.withdraw();
      const arrived = got.length;
      expect(consumer.outstanding).toBe(0);
      await Promise.all([...sends, queue.send('t.after', x)]);
      await queue.ensureLane(LANE);
      expect(got).toHaveLength(arrived);
      consumer.request(500);
      await until(201);
      expect(new Set(keysOf(got)).size).toBe(201);
    });

    test('fetches what is ready, and settles after closing', async () => {
      const { queue } = await open();
      const { consumer, got } = collect(queue);
      expect(await consumer.fetch(5)).toBe(0);
      for (const key of ['t.a', 't.b', 't.c']) await queue.send(key, x);
      expect([await consumer.fetch(2), got.length]).toEqual([2, 2]);
      expect([await consumer.fetch(2), got.length, consumer.outstanding]).toEqual([1, 3, 0]);
      await consumer.close();
      consumer.request(1);
      await queue.send('t.d', x);
      for (const delivery of got) delivery.ack();
      await eventually(async () => expect(await queue.depth(LANE)).toEqual({ waiting: 1, unacknowledged: 0 }));
      expect([await consumer.fetch(1), consumer.outstanding]).toEqual([0, 0]);
    });

    test('loses only the purged messages of a lane', async () => {
      const { queue } = await open();
      const { consumer, got, until } = collect(queue);
      for (const key of ['t.a.1', 't.b.1', 't.a.2', 't.b.2', 't.a.3']) await queue.send(key, x);
      consumer.request(2);
      await until(2);
      await queue.purge('t.a.*');
      for (const delivery of got) delivery.retry();
      consumer.request(9);
      await until(4);
      expect(keysOf(got.slice(2)).sort()).toEqual(['t.b.1', 't.b.2']);
      await eventually(async () => expect(await queue.depth(LANE)).toEqual({ waiting: 0, unacknowledged: 2 }));
    });

    test('keeps demand through the destruction of its queue', async () => {
      const { queue } = await open();
      const { consumer, until, values } = collect(queue);
      consumer.request(2);
      await queue.send('t.a', bytes('before'), { id: 'same' });
      await until(1);
      await queue.destroy();
      await queue.send('t.a', bytes('after'), { id: 'same' });
      await until(2);
      expect(values()).toEqual(['before', 'after']);
    });
  });

  describe('bus', () => {
    test('reaches matching subscribers, its own process included, until they cancel', async () => {
      const { store } = await open();
      const heard: BusMessage[] = [];
      const cancel = store.bus.subscribe('a.*', (message) => heard.push(message));
      for (const subject of ['a.1', 'b.1', 'a.1.deep', 'a.2']) store.bus.publish(subject, x);
      expect(heard).toEqual([]);
      await store.flush();
      heard[0].respond(x);
      store.bus.publish('a.3', x);
      cancel();
      cancel();
      await store.flush();
      expect(heard.map(({ subject, body }) => `${subject} ${text(body)}`)).toEqual(['a.1 x', 'a.2 x']);
    });

    test('gives a group one copy', async () => {
      const { store } = await open();
      const counts = [0, 0, 0];
      ['g', 'g', undefined].forEach((group, index) => store.bus.subscribe('a', () => counts[index]++, group));
      for (let n = 0; n < 60; n++) store.bus.publish('a', x);
      await store.flush();
      expect([counts[0] + counts[1], counts[2], counts.includes(0)]).toEqual([60, 60, false]);
    });

    test('tells whether the answer to a long request was heard', async () => {
      const { store } = await open();
      const heard: BusMessage[] = [];
      store.bus.subscribe('long.>', (message) => heard.push(message));
      const [staying, leaving] = [new AbortController(), new AbortController()];
      const asked = [staying, leaving].map(({ signal }) => store.bus.requestUntil('long.é%20', x, 600_000, signal));
      await store.flush();
      leaving.abort();
      expect(await asked[1]).toBe('timeout');
      expect([await heard[0].respondIfHeard(x), await heard[1].respondIfHeard(x)]).toEqual([true, false]);
      expect(text(await asked[0])).toBe('x');
      expect(await store.bus.requestUntil('absent', x, 600_000, staying.signal)).toBe('nobody');
    });

    test('answers a request with the first reply, nobody or a timeout', async () => {
      const { store, namespace } = await open();
      const other = await open(namespace);
      other.store.bus.subscribe('echo', ({ body, respond }) => [body, x].forEach((reply) => respond(reply)));
      other.store.bus.subscribe('mute', () => {});
      await other.store.flush();
      expect(text(await store.bus.request('echo', bytes('hi'), 30_000))).toBe('hi');
      expect(await store.bus.request('echo', bytes(''), 30_000)).toHaveLength(0);
      expect(await store.bus.request('absent', x, 600_000)).toBe('nobody');
      expect(await store.bus.request('mute', x, 50)).toBe('timeout');
      await other.backend.close();
      await eventually(async () => expect(await store.bus.request('echo', x, 50)).toBe('nobody'));
    });
  });
});
