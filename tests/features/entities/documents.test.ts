import { randomBytes } from 'node:crypto';
import { Client, Worker } from 'jetmesh';
import { AesGcmCodec } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { rejection, useServer } from '../../support/mesh';
import { storedMessages } from '../../support/stored';

const mesh = useServer();

async function operate(op: string, args: unknown[]) {
  try {
    return { gives: wf.entity()[op](...args) };
  } catch (error: any) {
    return { throws: `${error.type ?? error.name}: ${error.message}` };
  }
}

const idle = () => wf.condition(() => false);
const own = (json: string) => JSON.parse(json);

const CHANGES: [before: object, op: string, args: unknown[], gives: unknown, after: object][] = [
  [{ a: 1 }, 'set', [{ b: 2 }], { b: 2 }, { b: 2 }],
  [{}, 'set', ['a.b', '7'], '7', { a: { b: '7' } }],
  [{ a: [1] }, 'set', ['a.1', 2], 2, { a: [1, 2] }],
  [{}, 'set', [['a.b', 0], new Date(0)], '1970-01-01T00:00:00.000Z', { 'a.b': { 0: '1970-01-01T00:00:00.000Z' } }],
  [
    { a: { b: { x: 1 }, c: [1] } },
    'merge',
    [{ a: { b: { y: null }, c: [2] } }],
    ...twice({ a: { b: { x: 1, y: null }, c: [2] } }),
  ],
  [{ a: { b: 1, c: 2 } }, 'delete', ['a.b'], ...twice({ a: { c: 2 } })],
  [{ a: [1, 2] }, 'delete', ['a.0'], ...twice({ a: [2] })],
  [{ a: 1 }, 'delete', ['x.y'], ...twice({ a: 1 })],
  [{}, 'append', ['a.b', [1]], [[1]], { a: { b: [[1]] } }],
  [{ a: [1] }, 'prepend', ['a', 0], [0, 1], { a: [0, 1] }],
  [{ a: [1], b: 1 }, 'remove', ['a', 0], [], { a: [], b: 1 }],
  [{ a: [1] }, 'remove', ['a', -1], [1], { a: [1] }],
  [{}, 'remove', ['a', 0], [], {}],
  [{}, 'increment', ['a'], 1, { a: 1 }],
  [{ a: [{ n: 1 }] }, 'increment', ['a.0.n', -1.5], -0.5, { a: [{ n: -0.5 }] }],
  [{}, 'toggle', ['a'], true, { a: true }],
  [{ a: true }, 'toggle', ['a'], false, { a: false }],
  [{}, 'setIfNotExists', ['a', 0], 0, { a: 0 }],
  [{ a: null }, 'setIfNotExists', ['a', 1], null, { a: null }],
  [{}, 'increment', ['constructor.prototype.polluted'], 1, { constructor: { prototype: { polluted: 1 } } }],
  [{}, 'toggle', ['__proto__.polluted'], true, own('{"__proto__":{"polluted":true}}')],
  [{}, 'merge', [own('{"__proto__":{"polluted":1}}')], ...twice(own('{"__proto__":{"polluted":1}}'))],
];

function twice(document: object): [object, object] {
  return [document, document];
}

const REFUSALS: [op: string, args: unknown[], message: RegExp][] = [
  ['increment', ['text'], /holds a string, not a number/],
  ['append', ['text', 1], /holds a string, not an array/],
  ['toggle', ['text.a'], /holds a string, which has no members/],
  ['set', ['list.5', 1], /indexes go from 0 to 1/],
  ['set', ['list.length', 0], /indexes go from 0 to 1/],
  ['set', ['big', 'é'.repeat(66_000)], /over the limit of 128 KiB/],
  ['increment', ['n', Infinity], /needs a finite number/],
  ['remove', ['list', 0.5], /needs a whole index/],
  ['set', ['a..b', 1], /is not a path/],
  ['set', [[1]], /needs an object/],
  ['merge', [{ a: new Map() }], /holds only JSON/],
  ['set', ['a', NaN], /holds only JSON/],
];

test('each operation gives the same from inside and, with no worker, from outside', async () => {
  const m = await mesh();
  const { workflow, entities } = m.client;
  for (const [document, op, args, gives, after] of CHANGES) {
    const { workflowId } = await workflow.start(idle, { ...m.ids(), entity: { document } });
    const answer = await entities[op](workflowId, ...args);
    if (['increment', 'toggle', 'setIfNotExists'].includes(op)) expect(answer).toEqual(gives);
    expect(JSON.stringify(await entities.get(workflowId))).toBe(JSON.stringify(after));
  }
  await m.worker({ workflows: { operate, idle } });
  for (const [document, op, args, gives, after] of CHANGES) {
    const options = { ...m.ids(), entity: { document } };
    const result = await workflow.execute(operate, { ...options, args: [op, args] });
    expect(JSON.stringify([result, await entities.get(options.workflowId)])).toBe(JSON.stringify([{ gives }, after]));
  }
  expect(({} as any).polluted).toBeUndefined();
});

test('a change that cannot be made says why, and changes nothing', async () => {
  const m = await mesh();
  const { workflow, entities } = m.client;
  await m.worker({ workflows: { operate, idle } });
  const entity = { document: { text: 'a', list: [1] } };
  const open = await workflow.start(idle, { ...m.ids(), entity });
  for (const [op, args, message] of REFUSALS) {
    const options = { ...m.ids(), entity };
    expect((await workflow.execute(operate, { ...options, args: [op, args] })).throws).toMatch(message);
    expect(await entities.get(options.workflowId)).toEqual(entity.document);
    await expect(entities[op](open.workflowId, ...args)).rejects.toThrow(message);
  }
  expect(await entities.get(open.workflowId)).toEqual(entity.document);
  expect(await entities.get(open.workflowId, 'list.length')).toBeNull();
  await open.terminate();
  expect((await rejection(entities.toggle(open.workflowId, 'a'))).name).toBe('WorkflowNotFoundError');
  expect((await rejection(entities.get('nobody'))).name).toBe('WorkflowNotFoundError');
});

test('the limit holds for a document that grows a little at a time, and the journal holds only the changes', async () => {
  const m = await mesh();
  async function grow() {
    const item = { text: 'x'.repeat(1_000) };
    for (;;) {
      try {
        wf.entity().append('items', item).pop();
      } catch {
        return wf.entity().get('items').length;
      }
      await wf.sleep(1);
    }
  }
  await m.worker({ workflows: { grow } });
  const handle = await m.client.workflow.start(grow, m.ids());
  expect(await handle.result()).toBe(Math.floor((128 * 1024 - 11) / 1_012));
  expect((await handle.describe()).historySize).toBeLessThan(2 * 128 * 1024);
});

test('changes from several clients and from the code are each made once, wake conditions, and replay', async () => {
  const m = await mesh();
  async function count() {
    const seen: number[] = [];
    for (let index = 0; index < 20; index++) {
      seen.push(wf.entity().increment('n'));
      await wf.sleep(2);
    }
    await wf.condition(() => wf.entity().get('n') === 80);
    return seen;
  }
  await m.worker({ workflows: { count }, maxCachedWorkflows: 0 });
  const handle = await m.client.workflow.start(count, m.ids());
  const clients = [1, 2, 3].map(() => new Client({ connection: m.connection, namespace: m.namespace }));
  const outside = await Promise.all(
    Array.from({ length: 60 }, (_, index) => clients[index % 3].entities.increment(handle.workflowId, 'n')),
  );
  const all = [...outside, ...(await handle.result())].sort((a, b) => a - b);
  expect(all).toEqual(Array.from({ length: 80 }, (_, index) => index + 1));
  await Worker.runReplayHistory({ workflows: { count } }, JSON.parse(JSON.stringify(await handle.fetchHistory())));
});

test('replay keeps the operands that were recorded, and notices another operation', async () => {
  const m = await mesh();
  const versionOf = (change: () => void) => ({
    async edited() {
      change();
      await wf.condition(() => wf.entity().get('go'));
      return wf.entity().get('price');
    },
  });
  const first = await m.worker({ workflows: versionOf(() => wf.entity().set('price', 1)) });
  const handle = await m.client.workflow.start('edited', m.ids());
  await expect.poll(() => m.client.entities.get(handle.workflowId, 'price'), { timeout: 20_000 }).toBe(1);
  await first.stop();
  await m.worker({ workflows: versionOf(() => wf.entity().set('price', 2)) });
  await m.client.entities.toggle(handle.workflowId, 'go');
  expect(await handle.result()).toBe(1);
  const workflows = versionOf(() => wf.entity().increment('price'));
  await expect(Worker.runReplayHistory({ workflows }, await handle.fetchHistory())).rejects.toThrow(/entity \(set\)/);
});

test('the document and its kind pass through continue-as-new and a retry', async () => {
  const m = await mesh();
  async function persistent(round: number) {
    wf.entity().append('log', `${round}.${wf.workflowInfo().attempt}`);
    if (round === 0) await wf.continueAsNew(1);
    if (wf.workflowInfo().attempt === 1) throw wf.ApplicationFailure.retryable('again');
    return wf.entity().kind;
  }
  await m.worker({ workflows: { persistent } });
  const options = { ...m.ids(), entity: { kind: 'user' }, retry: { initialInterval: 1 } };
  const handle = await m.client.workflow.start(persistent, { ...options, args: [0] });
  expect(await handle.result()).toBe('user');
  expect(await m.client.entities.describe(handle.workflowId)).toMatchObject({
    kind: 'user',
    status: 'COMPLETED',
    document: { log: ['0.1', '1.1', '1.2'] },
  });
  const first = await m.client.entities.describe(handle.workflowId, handle.firstExecutionRunId);
  expect(first.document).toEqual({ log: ['0.1'] });
});

test('a reset takes back the changes of the code, and makes those from outside again where they fit', async () => {
  const m = await mesh();
  const { entities } = m.client;
  async function stepwise() {
    wf.entity().merge({ spot: {} });
    wf.entity().increment('runs');
    await idle();
  }
  const worker = await m.worker({ workflows: { stepwise } });
  const handle = await m.client.workflow.start(stepwise, { ...m.ids(), entity: { document: { spot: 'text' } } });
  const { workflowId } = handle;
  await expect.poll(() => entities.get(workflowId, 'runs'), { timeout: 20_000 }).toBe(1);
  await entities.increment(workflowId, 'paid', 5);
  await entities.toggle(workflowId, 'spot.flag');
  await worker.stop();
  await handle.reset({ eventId: 'first' });
  expect(await entities.get(workflowId)).toEqual({ spot: 'text', paid: 5 });
  await m.worker({ workflows: { stepwise } });
  await expect.poll(() => entities.get(workflowId), { timeout: 20_000 }).toEqual({ spot: {}, paid: 5, runs: 1 });
});

test('with an encrypting codec, neither keys nor values nor answers are in NATS in the clear', async () => {
  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })] };
  const m = await mesh({ dataConverter });
  const { entities, workflow } = m.client;
  async function secretive(isFirst: boolean) {
    wf.entity().append('SECRET-inner', 'SECRET');
    wf.publishResult('SECRET result');
    await (isFirst ? wf.continueAsNew(false) : idle());
  }
  const entity = { kind: 'patient', document: { 'SECRET-first': 'SECRET' } };
  const handle = await workflow.start(secretive, { ...m.ids(), entity, args: [true] });
  const { workflowId } = handle;
  expect(await entities.increment(workflowId, 'SECRET-count', 987654321)).toBe(987654321);
  await m.worker({ workflows: { secretive }, dataConverter });
  expect(await handle.result()).toBe('SECRET result');
  await expect.poll(() => entities.get(workflowId, 'SECRET-inner'), { timeout: 20_000 }).toHaveLength(2);
  await expect(entities.toggle(workflowId, 'SECRET-first')).rejects.toThrow(/SECRET-first/);
  await workflow.getHandle(workflowId).reset({ eventId: 'last' });
  expect(await entities.increment(workflowId, 'SECRET-count')).toBe(987654322);

  const stored = (await storedMessages(m)).map(({ data }) => data.toString('latin1')).join();
  expect(stored).toContain('patient');
  expect(stored).not.toMatch(/SECRET|98765432/);
  const keyless = new Client({ connection: m.connection, namespace: m.namespace });
  await expect(keyless.entities.get(workflowId)).rejects.toThrow(/payloadCodecs that wrote it/);
});

test.each([200_000, 2_000_000])('a value of %i bytes is refused with the same kind of error', async (bytes) => {
  const { client, worker, ids } = await mesh();
  const big = 'x'.repeat(bytes);
  const workflows = { sets: async () => wf.entity().set('a', big), idle: () => wf.condition(() => false) };
  await worker({ workflows });
  await expect(client.workflow.execute('sets', ids())).rejects.toMatchObject({ cause: { type: 'EntityError' } });

  const { workflowId } = await client.workflow.start('idle', ids());
  for (const refused of [
    () => client.entities.set(workflowId, 'a', big),
    () => client.entities.setIfNotExists(workflowId, 'a', big),
    () => client.workflow.start('idle', { ...ids(), entity: { document: { big } } }),
  ])
    await expect(refused()).rejects.toMatchObject({ name: 'ValueError', message: expect.stringContaining('128 KiB') });
});
