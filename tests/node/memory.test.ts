import type { PayloadCodec } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { describe, expect, test, vi } from 'vitest';
import { ByteAllowance } from '../../src/base/byte-allowance';
import type { Clock } from '../../src/base/clock';
import { bytesInUse, HEAP_LIMIT_BYTES } from '../../src/base/heap';
import { ALLOWANCE_BYTES } from '../../src/node/memory';
import { PullWindow } from '../../src/node/pull-window';
import type { Consumer } from '../../src/storage/store';
import { range } from '../support/lists';
import { latch, useServer } from '../support/mesh';

const mesh = useServer();
const MIB = 2 ** 20;

describe('an allowance of 10 MiB', () => {
  function open() {
    const timers = new Set<() => void>();
    const clock = { after: (_: number, fire: () => void) => (timers.add(fire), () => timers.delete(fire)) };
    const allowance = new ByteAllowance(clock as unknown as Clock, 1_000, 10 * MIB);
    const begun: number[] = [];
    const ask = (mib: number) => allowance.request(mib * MIB, () => begun.push(mib));
    return { ask, begun, passTime: () => Array.from(timers).forEach((fire) => fire()) };
  }

  test('serves in order, and lets a request above the limit through alone', () => {
    const { ask, begun } = open();
    const [first, huge] = [ask(6), ask(50), ask(1)];
    expect(begun).toEqual([6]);
    first();
    first();
    expect(begun).toEqual([6, 50]);
    huge();
    expect(begun).toEqual([6, 50, 1]);
  });

  test('keeps no small or medium request waiting for large ones, and forgets one that is withdrawn', () => {
    const { ask, begun } = open();
    const [, withdraw] = [ask(8), ask(7), ask(2), ask(0.25), ask(0.001)];
    expect(begun).toEqual([8, 0.25, 0.001]);
    withdraw();
    expect(begun).toEqual([8, 0.25, 0.001, 2]);
  });

  test('stops counting a share that is held for long, while there is memory to spare', () => {
    const { ask, begun, passTime } = open();
    ask(8);
    ask(7);
    passTime();
    expect(begun).toEqual([8, 7]);
  });
});

test('a window withdraws its pulls when it is over its bytes, and pulls again once half are gone', async () => {
  const consumer = {
    outstanding: 0,
    request: (count: number) => void (consumer.outstanding += count),
    withdraw: async () => void (consumer.outstanding = 0),
  };
  const window = new PullWindow(consumer as Consumer, { messages: 10, bytes: 100, refillAt: 1 });
  for (const _ of range(3)) window.enter(40);
  await Promise.resolve();
  window.leave(40);
  expect(consumer.outstanding).toBe(0);
  window.leave(40);
  expect(consumer.outstanding).toBe(9);
});

const { measure } = wf.proxyActivities({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });
const workflows = {
  size: async (bytes: Uint8Array) => bytes.length,
  fanOut: (count: number, size: number) => Promise.all(range(count).map(() => measure(new Uint8Array(size)))),
};

test('G11: a backlog of large inputs is read a few at a time, and a small input passes it', async () => {
  const { client, worker, ids } = await mesh();
  const size = Math.floor(ALLOWANCE_BYTES * 0.4);
  const handles = await Promise.all(
    range(6).map(() => client.workflow.start('size', { ...ids(), args: [new Uint8Array(size)] })),
  );
  const gate = latch();
  let inHand = 0;
  const codec: PayloadCodec = {
    encode: async (payloads) => payloads,
    async decode(payloads) {
      if (payloads.some(({ data }) => data!.length > MIB)) await (inHand++, gate.opened);
      return payloads;
    },
  };
  await worker({ workflows, dataConverter: { payloadCodecs: [codec] } });
  await vi.waitUntil(() => inHand >= 2, { timeout: 30_000 });
  expect(await client.workflow.execute('size', { ...ids(), args: [new Uint8Array(3)] })).toBe(3);
  const whileHeld = inHand;
  gate.open();
  expect(whileHeld).toBeLessThan(handles.length);
  expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual(handles.map(() => size));
});

test('a backlog of messages that is over the bytes of their window gets through', async () => {
  const { client, worker, ids, connection, namespace } = await mesh();
  await connection.openMesh(namespace, { partitions: 64 });
  const handle = await client.workflow.start('tally', ids());
  for (const _ of range(12)) await handle.signal('add', new Uint8Array(200_000));
  const tally = async () => {
    let bytes = 0;
    wf.setHandler(wf.defineSignal<[Uint8Array]>('add'), (added) => void (bytes += added.length));
    await wf.condition(() => bytes > 2_400_000);
    return bytes;
  };
  await worker({ workflows: { tally } });
  await handle.signal('add', new Uint8Array(1));
  expect(await handle.result()).toBe(2_400_001);
  const { inboxes } = await connection.openMesh(namespace);
  await vi.waitUntil(async () => (await inboxes.queue(ids().taskQueue).count('in.*')) === 0, { timeout: 30_000 });
});

test('activities with large arguments that wait for each other all run, each in its one attempt', async () => {
  const { client, worker, ids } = await mesh();
  const size = Math.floor(ALLOWANCE_BYTES * 0.4);
  const together = latch();
  let begun = 0;
  const measure = async (bytes: Uint8Array) => {
    if (++begun === 3) together.open();
    await together.opened;
    return bytes.length;
  };
  await worker({ workflows, activities: { measure } });
  expect(await client.workflow.execute('fanOut', { ...ids(), args: [3, size] })).toEqual([size, size, size]);
});

test('tasks that wait for room in memory give their slots to others, and lose no attempt', async () => {
  const { client, worker, ids } = await mesh();
  // Its pages are never touched. While it is in use, no share lapses.
  const ballast = Buffer.allocUnsafe(Math.ceil(HEAP_LIMIT_BYTES / 4));
  const size = Math.floor(ALLOWANCE_BYTES * 0.6);
  const gate = latch();
  const measure = async ({ length }: Uint8Array) => (length === size && (await gate.opened), length);
  const requests = vi.spyOn(ByteAllowance.prototype, 'request');
  await worker({ workflows });
  const large = await client.workflow.start('fanOut', { ...ids(), args: [2, size] });
  await vi.waitUntil(async () => (await large.describe()).pendingActivities.length === 2, { timeout: 30_000 });
  requests.mockClear();
  await worker({ activities: { measure }, maxConcurrentActivityTaskExecutions: 2 });
  await vi.waitUntil(() => requests.mock.calls.filter(([bytes]) => bytes >= size).length >= 2, { timeout: 30_000 });
  requests.mockRestore();

  try {
    const small = () => client.workflow.execute('fanOut', { ...ids(), args: [1, 1] });
    expect(await client.withDeadline(Date.now() + 25_000, small)).toEqual([1]);
    expect(bytesInUse()).toBeGreaterThan(ballast.length);
  } finally {
    gate.open();
  }
  expect(await large.result()).toEqual([size, size]);
});
