import { expect, test } from 'vitest';
import type { Clock } from '../../src/base/clock';
import { MemoryServer } from '../../src/storage/memory/server';
import { DUPLICATE_WINDOW_MS } from '../../src/storage/store';
import { bytes, collect, LANE } from './helpers';

const x = bytes('x');

function timeline() {
  const timers = new Set<{ dueMs: number; callback: () => void }>();
  const line = {
    nowMs: 0,
    at(dueMs: number, callback: () => void) {
      const timer = { dueMs, callback };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    advance(byMs: number) {
      line.nowMs += byMs;
      for (const timer of Array.from(timers)) if (timer.dueMs <= line.nowMs && timers.delete(timer)) timer.callback();
    },
  };
  return line;
}

function setUp() {
  const [calendar, monotonic] = [timeline(), timeline()];
  const clock: Clock = {
    now: () => calendar.nowMs,
    at: calendar.at,
    elapsed: () => monotonic.nowMs,
    after: (delayMs, callback) => monotonic.at(monotonic.nowMs + delayMs, callback),
    defer: setImmediate,
  };
  const server = new MemoryServer(clock);
  const store = server.connect('ns');
  return { calendar, monotonic, server, store, queue: store.queue('q', { schedules: true }) };
}

test('schedules, TTLs, retry delays and ids follow the calendar', async () => {
  const { calendar, monotonic, server, store, queue } = setUp();
  const { consumer, got } = collect(queue);
  await store.bucket('b').write('k', x, { ttlMs: DUPLICATE_WINDOW_MS });
  await queue.schedule('s.a', DUPLICATE_WINDOW_MS, 't.timer', x);
  consumer.request(9);
  await queue.send('t.retried', x, { id: 'id' });
  got[0].retry(DUPLICATE_WINDOW_MS);
  monotonic.advance(1e9);
  calendar.advance(DUPLICATE_WINDOW_MS - 1);
  await queue.send('t.duplicate', x, { id: 'id' });
  expect([server.busy, server.leased]).toEqual([false, 0]);
  expect(server.list().map(({ kind, key }) => `${kind} ${key}`)).toEqual(['bucket k', 'queue s.a', 'queue t.retried']);
  calendar.advance(1);
  expect(server.busy).toBe(true);
  await queue.send('t.fresh', x, { id: 'id' });
  expect(got.map(({ key }) => key)).toEqual(['t.retried', 't.timer', 't.retried', 't.fresh']);
  expect([server.leased, await store.bucket('b').read('k')]).toEqual([3, undefined]);
});

test('a closed process settles nothing, and its leases lapse in monotonic time', async () => {
  const { calendar, monotonic, server, store, queue } = setUp();
  const [dead, alive] = [collect(queue), collect(server.connect('ns').queue('q'))];
  dead.consumer.request(9);
  await queue.send('t.a', x);
  store.close();
  dead.got[0].ack();
  alive.consumer.request(1);
  calendar.advance(1e9);
  expect(server.busy).toBe(false);
  monotonic.advance(LANE.leaseMs);
  await alive.until(1);
  expect([dead.got.length, alive.got[0].deliveryCount]).toEqual([1, 2]);
});
