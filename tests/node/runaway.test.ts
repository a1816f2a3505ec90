import { setTimeout as sleep } from 'node:timers/promises';
import { runInNewContext } from 'node:vm';
import { connect } from '@nats-io/transport-node';
import { Connection } from 'jetmesh/client';
import { expect, test } from 'vitest';
import { CHECK, instrument, STEPS } from '../../src/sandbox/bundler/instrument';
import { rejection, useServer } from '../support/mesh';
import { eventually, fixture, pauseOf, supervise } from './support';

const mesh = useServer();
const workflowsPath = fixture('runaway.ts');
const brief = { workflowTaskTimeout: 60 };

test('G8: code that spins is paused with its reason, and other runs go on', async () => {
  const { client, worker, ids } = await mesh();
  await worker({ workflowsPath });
  for (const type of ['loop', 'microtasks', 'promiseChain', 'conditions', 'recursion', 'catching', 'swallowing']) {
    const paused = await pauseOf(await client.workflow.start(type, { ...ids(), ...brief }));
    expect(paused.failure.message, type).toContain('computed for 60 ms without waiting');
    expect(paused.failure.stack, type).toContain('runaway.ts');
    expect(+paused.nextAttemptTime - +paused.since, type).toBe(60_000);
  }
  expect(await client.workflow.execute('healthy', ids())).toBe(5_000);
});

test('a node that joins retries a runaway run only if its code is different', async () => {
  const { client, worker, ids, connection, namespace, taskQueue } = await mesh();
  const first = await worker({ workflowsPath });
  const handle = await client.workflow.start('loop', { ...ids(), ...brief });
  await pauseOf(handle);
  await first.stop();

  const same = await worker({ workflowsPath });
  const { runs, inboxes } = await connection.openMesh(namespace);
  const { revision } = await runs.load(handle.workflowId);
  await inboxes.post(taskQueue, { input: { kind: 'nudge', workflowId: handle.workflowId, retry: true } });
  await eventually(async () => (await runs.load(handle.workflowId)).revision > revision);
  await same.stop();
  expect((await handle.describe()).paused?.attempts).toBe(1);

  await worker({ workflows: { loop: async () => 'fixed' } });
  expect(await handle.result()).toBe('fixed');
});

test('a query handler or a validator that spins pauses its run', async () => {
  const { client, worker, ids } = await mesh();
  await worker({ workflowsPath });
  const queried = await client.workflow.start('handlers', { ...ids(), ...brief });
  expect(await queried.query('fine')).toBe('fine');
  expect((await rejection(queried.query('spin'))).message).toContain('without waiting');
  expect((await rejection(queried.query('spin'))).message).toContain('The run is paused');
  expect((await queried.describe()).paused?.attempts).toBe(1);

  const updated = await client.workflow.start('handlers', { ...ids(), ...brief });
  const update = rejection(updated.executeUpdate('spin'));
  expect((await pauseOf(updated)).failure.message).toContain('without waiting');
  await updated.terminate();
  await update;
});

test.each(['own', 'lent'])('%s connection: a node keeps its leases while code computes past them', async (kind) => {
  const testMesh = await mesh();
  const { client, ids, connection, namespace, taskQueue } = testMesh;
  const node = supervise(testMesh, { workflowsPath, namespaceOptions: { partitions: 1 }, isLent: kind === 'lent' });
  await eventually(() => node.isReady);
  const { inboxes, channels } = await connection.openMesh(namespace);
  const untilMs = Date.now() + 6_000;
  // The start is answered only with the commit that ends the computing.
  const result = client.workflow.execute('busyUntil', { ...ids(), args: [untilMs], workflowTaskTimeout: '1m' });
  await eventually(async () => (await inboxes.queue(taskQueue).depth(inboxes.lane(0))).unacknowledged === 1);

  let beats = 0;
  const stopListening = channels.roster(taskQueue).listen(() => Date.now() < untilMs && beats++);
  const redelivered: number[] = [];
  const rival = inboxes
    .queue(taskQueue)
    .consume(inboxes.lane(0), ({ deliveryCount }) => redelivered.push(deliveryCount));
  rival.request(10);
  expect(await result).toBe('done');
  stopListening();
  await rival.close();
  expect(redelivered.filter((count) => count > 1)).toEqual([]);
  expect(beats).toBeGreaterThan(0);
});

test('a flush of a lent connection that fails in the middle of workflow code does not touch the workflow', async () => {
  const { client, worker, ids, address } = await mesh();
  const nats = await connect({ servers: address });
  const connection = await Connection.connect({ nats });
  const node = await worker({ workflowsPath, address: undefined, connection });
  const flush = nats.flush.bind(nats);
  let failures = 0;
  // A spy would handle the rejection itself.
  nats.flush = () => (failures++, void flush(), Promise.reject(new Error('lost')));
  const order = await client.workflow.execute('busyInTurns', { ...ids(), args: [1_600], workflowTaskTimeout: '1m' });
  nats.flush = flush;
  await node.stop();
  await nats.close();
  expect(order).toBe('ab'.repeat(4));
  expect(failures).toBeGreaterThan(0);
});

test('neither a freeze, nor hoarded memory, nor an unhandled rejection costs the process', async () => {
  const testMesh = await mesh();
  const { client, ids } = testMesh;
  const node = supervise(testMesh, { workflowsPath }, ['--max-old-space-size=160']);
  await eventually(() => node.isReady);

  // Of the 2.5 s that it takes, the code is frozen for 1.5 s.
  const frozen = client.workflow.execute('busyUntil', {
    ...ids(),
    args: [Date.now() + 2_500],
    workflowTaskTimeout: 1_400,
  });
  await sleep(300);
  node.freeze();
  await sleep(1_500);
  node.kill('SIGCONT');
  expect(await frozen).toBe('done');

  for (const kind of ['numbers', 'objects', 'arrays']) {
    const handle = await client.workflow.start('hoard', { ...ids(), args: [kind], workflowTaskTimeout: '1m' });
    expect((await pauseOf(handle)).failure.message, kind).toContain('MiB of memory');
  }
  expect((await pauseOf(await client.workflow.start('rejecting', ids()))).failure.message).toBe('nobody handles this');
  expect(await client.workflow.execute('healthy', ids())).toBe(5_000);
  expect(node.starts).toBe(1);
}, 180_000);

test('a stack trace points at the line and column of the source', async () => {
  const { client, worker, ids } = await mesh();
  await worker({ workflowsPath });
  const { stack } = (await pauseOf(await client.workflow.start('throwing', ids()))).failure;
  expect(stack).toMatch(/at fail \(.*runaway\.ts:72:41\)/);
  expect(stack).toMatch(/at throwing \(.*runaway\.ts:73:31\)/);
});

test.each([
  ['(function () { "use strict"\n return this })()', undefined, 1],
  ['((a) => (b) => ({ a, b }))(1)(2).b', 2, 2],
  ['let n = 0; a: for (const x of [1, 2]) for (const y in [1, 2]) if (y > 0) continue a; else n += x\nn', 3, 6],
  ['let n = 0; do n++; while (n < 3); n', 3, 3],
  ['class A { get x() { return 1 } }; class B extends A { y = 2; constructor() { super() } }; new B().x', 1, 2],
  ['[...(function* () { while (yield /[{]/.source); })()][0]', '[{]', 1],
])('instrumenting %j keeps its meaning', (source, value, steps) => {
  let counted = 0;
  expect(runInNewContext(instrument(source).script, { [STEPS]: 0, [CHECK]: () => (counted++, 0) })).toBe(value);
  expect(counted).toBe(steps);
});
