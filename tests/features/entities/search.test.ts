import { randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client } from 'jetmesh';
import { AesGcmCodec } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test } from 'vitest';
import { rejection, useServer } from '../../support/mesh';

const mesh = useServer();
const LONG = 'k'.repeat(300);

const put = (m, workflowId: string, document: object, kind = 'user') =>
  m.client.workflow.start('idle', { ...m.ids(), workflowId, entity: { kind, document } });
const idsOf = async (client: Client, options?: object) =>
  (await client.entities.find(options)).entities.map(({ workflowId }) => workflowId);

const PEOPLE = {
  a: { name: 'Ada', age: 36, vip: true, tags: ['x', 'y'], home: { city: 'Oslo' }, seen: new Date(1e12) },
  b: { name: 'ada', age: '36', vip: 1, tags: [], home: null, items: [{ sku: 1 }, { sku: [2] }] },
  c: { name: "5%_*?[a]\\'é😀", age: 7.5, vip: false, tags: 'x', home: {}, seen: new Date(2e12) },
  d: JSON.parse(`{"name":"A\\u0000z","kind":"k","__proto__":1,"$price":2,"${LONG}":{"a":1,"b":2},"x.y":3}`),
};

const MATCHES: [where: object, ids: string][] = [
  [{}, 'abcd'],
  [{ name: 'Ada' }, 'a'],
  [{ age: 36 }, 'a'],
  [{ age: '36' }, 'b'],
  [{ vip: true }, 'a'],
  [{ vip: { $eq: 1 } }, 'b'],
  [{ home: null }, 'b'],
  [{ 'home.city': 'Oslo', age: 36 }, 'a'],
  [{ 'home.city': 'Oslo', age: 37 }, ''],
  [{ age: { $ne: 36 } }, 'bc'],
  [{ age: { $gt: 7.5 } }, 'a'],
  [{ age: { $gte: 7.5, $lt: 36 } }, 'c'],
  [{ age: { $lte: 36 } }, 'ac'],
  [{ age: { $in: [7.5, '36', null] } }, 'bc'],
  [{ age: { $in: [] } }, ''],
  [{ age: { $nin: [7.5, '36'] } }, 'a'],
  [{ seen: { $gt: new Date(1.5e12) } }, 'c'],
  [{ tags: 'x' }, 'ac'],
  [{ tags: { $ne: 'y' } }, 'bc'],
  [{ 'items.sku': 2 }, 'b'],
  [{ home: { $exists: true } }, 'abc'],
  [{ tags: { $exists: false } }, 'd'],
  [{ name: { $like: '_da' } }, 'ab'],
  [{ name: { $like: 'Ad%' } }, 'a'],
  [{ name: { $like: '%*%' } }, 'c'],
  [{ name: { $like: '%\\%%' } }, 'c'],
  [{ name: { $like: "5\\%\\_*?[a]\\\\'__" } }, 'c'],
  [{ name: { $like: '[Aa]da' } }, ''],
  [{ name: 'A\0z' }, 'd'],
  [{ name: 'A' }, ''],
  [{ name: "' OR 1=1 --" }, ''],
  [{ kind: 'user' }, ''],
  [JSON.parse('{"__proto__":1,"$price":2,"x.y":3}'), 'd'],
  [{ [`${LONG}.a`]: 1 }, 'd'],
  [{ [`${LONG}.a`]: 2 }, ''],
  [{ $or: [{ age: 7.5 }, { $and: [{ tags: 'x' }, { tags: 'y' }] }] }, 'ac'],
  [{ $or: [] }, ''],
  [nested(8), 'c'],
  [{ $or: Array.from({ length: 100 }, () => ({ age: { $nin: [36, '36', true, null] } })) }, 'c'],
];

function nested(depth: number): object {
  return depth === 0 ? { age: { $nin: [36, '36'] } } : { vip: { $ne: true }, $or: [{ age: 0 }, nested(depth - 1)] };
}

const REFUSALS: [options: object, message: RegExp][] = [
  [{ where: 'age > 3' }, /expected an object/],
  [{ where: { age: undefined } }, /at 'age'.*but got undefined/],
  [{ where: { age: [1] } }, /use \$in/],
  [{ where: { age: NaN } }, /but got NaN/],
  [{ where: { age: {} } }, /is empty/],
  [{ where: { home: { city: 'Oslo' } } }, /write 'home.city'/],
  [{ where: { age: { $in: 1 } } }, /takes an array/],
  [{ where: { age: { $gt: null } } }, /takes a number/],
  [{ where: { age: { $exists: 'no' } } }, /true or false/],
  [{ where: { age: { $like: 'x'.repeat(1_001) } } }, /up to 1000/],
  [{ where: { $or: [{}] } }, /is empty/],
  [{ where: nested(9) }, /nested 8 deep/],
  [{ where: { $or: Array.from({ length: 101 }, (_, age) => ({ age })) } }, /100 conditions/],
  [{ where: { age: { $in: Array.from({ length: 1_001 }, (_, age) => age) } } }, /1000 values/],
  [{ status: 'Running' }, /one of RUNNING/],
  [{ descending: true }, /needs orderBy/],
  [{ pageSize: 0 }, /at least 1/],
  [{ pageToken: 'x' }, /does not belong/],
  [{ limit: 1 }, /limit/],
];

test('each condition finds and counts the documents that it describes, and a faulty one says why', async () => {
  const m = await mesh();
  const { entities } = m.client;
  await Promise.all([
    ...Object.entries(PEOPLE).map(([id, document]) => put(m, id, document)),
    put(m, 'other', PEOPLE.a, 'robot'),
    m.client.workflow.start('idle', m.ids()),
  ]);
  for (const [where, ids] of MATCHES) {
    const filter = { kind: 'user', where } as {};
    const found = (await idsOf(m.client, filter)).sort().join('');
    expect([where, found, await entities.count(filter)]).toEqual([where, ids, ids.length]);
  }
  expect(await entities.count()).toBe(5);
  expect(await entities.find({ kind: 'robot' })).toEqual({ entities: [await entities.describe('other')] });
  for (const [options, message] of REFUSALS) await expect(entities.find(options)).rejects.toThrow(message);
});

test('pages give each entity once, in order, from any client', async () => {
  const m = await mesh();
  const ids = Array.from({ length: 23 }, (_, index) => `${index}`);
  await Promise.all(ids.map((id) => put(m, id, +id < 20 ? { score: +id % 7 } : {})));
  const clients = [m.client, new Client({ address: m.address, namespace: m.namespace })];
  onTestFinished(() => clients[1].connection.close());
  async function walk(options: object) {
    const found: any[] = [];
    let pageToken: string | undefined;
    do {
      const page = await clients[found.length % 2].entities.find({ ...options, pageSize: 5, pageToken });
      found.push(...page.entities);
      pageToken = page.nextPageToken;
    } while (pageToken);
    expect(found.map(({ workflowId }) => workflowId).sort()).toEqual(ids.toSorted());
    return found.map(({ document }) => document.score ?? '-').join('');
  }
  await walk({});
  expect(await walk({ orderBy: 'score' })).toBe('00011122233344455566---');
  expect(await walk({ orderBy: 'score', descending: true })).toBe('66555444333222111000---');
});

test('a search follows changes, continue-as-new, the close and deletion', async () => {
  const m = await mesh();
  const { entities, workflow } = m.client;
  async function rounds(round: number) {
    wf.entity().set('round', round);
    if (round < 3) await wf.continueAsNew(round + 1);
    wf.publishResult(null);
    await wf.condition(() => wf.entity().get('done'));
  }
  await m.worker({ workflows: { rounds } });
  const handle = await workflow.start(rounds, { ...m.ids(), workflowId: 'w', args: [1] });
  await handle.result();
  expect((await entities.find()).entities).toMatchObject([{ status: 'RUNNING', document: { round: 3 } }]);
  expect(await entities.count({ where: { round: { $lt: 3 } } })).toBe(0);
  await entities.toggle('w', 'done');
  expect(await idsOf(m.client, { where: { done: true } })).toEqual(['w']);
  await expect.poll(() => entities.count({ status: ['COMPLETED', 'FAILED'] }), { timeout: 20_000 }).toBe(1);
  expect(await entities.count({ status: 'RUNNING' })).toBe(0);
  await workflow.getHandle('w').delete();
  expect([await entities.count(), (await workflow.count("ExecutionStatus = 'Completed'")).count]).toEqual([0, 0]);
});

test('an entity expires with its run, unless the run is kept', async () => {
  const m = await mesh();
  const { entities, workflow } = m.client;
  const quick = async () => wf.entity().toggle('done');
  await m.worker({ workflows: { quick }, namespaceOptions: { retention: '1s' } });
  await workflow.execute(quick, { ...m.ids(), workflowId: 'kept', keepFor: '1 day' });
  await workflow.execute(quick, { ...m.ids(), workflowId: 'brief' });
  await expect.poll(() => idsOf(m.client), { timeout: 30_000, interval: 100 }).toEqual(['kept']);
  await expect.poll(() => entities.get('brief').catch(({ name }) => name), { timeout: 30_000 }).toMatch(/NotFound/);
  expect(await entities.get('kept')).toEqual({ done: true });
});

test('encrypted documents are searched by who has the key, in memory, and are never passed over in silence', async () => {
  const codec = new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' });
  const m = await mesh({ dataConverter: { payloadCodecs: [codec] } });
  const cacheDir = mkdtempSync(join(tmpdir(), 'jetmesh-entities-'));
  onTestFinished(() => rmSync(cacheDir, { recursive: true }));
  const clientWith = (options: object) => new Client({ connection: m.connection, namespace: m.namespace, ...options });
  let isDown = true;
  const decode = (payloads) => (isDown ? Promise.reject(new Error('The vault is down')) : codec.decode(payloads));
  const dataConverter = { payloadCodecs: [{ encode: (payloads) => codec.encode(payloads), decode }] };
  const [holder, keyless] = [clientWith({ dataConverter, search: { cacheDir } }), clientWith({})];
  await put(m, 'secret', { ill: true }, 'patient');
  await put({ ...m, client: keyless }, 'plain', { ill: true });
  const where = { ill: true };

  expect((await rejection(holder.entities.count({ where }))).message).toMatch(/cannot be read.*vault is down/s);
  isDown = false;
  expect(await holder.entities.find({ kind: 'patient', where })).toMatchObject({ entities: [{ document: where }] });
  expect(readdirSync(cacheDir)).toEqual([]);

  await expect(keyless.entities.find({ where })).rejects.toThrow(/'secret' cannot be read.*skipUnreadable/);
  expect(await idsOf(keyless, { kind: 'user', where })).toEqual(['plain']);
  expect(await idsOf(keyless, { where: { other: { $exists: false } }, skipUnreadable: true })).toEqual(['plain']);
  expect(await keyless.entities.count({ kind: 'patient' })).toBe(1);
});
