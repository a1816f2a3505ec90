import { randomBytes } from 'node:crypto';
import { Client } from 'jetmesh';
import { AesGcmCodec } from 'jetmesh/common';
import { createRunToken } from 'jetmesh/http';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { serveApi } from '../../mesh-node/http/support';
import { useServer } from '../../support/mesh';
import { envOf, jetmesh } from '../../support/processes';

const mesh = useServer();
const PATIENTLY = { timeout: 30_000, interval: 20 };

async function record() {
  const workflowId = `${wf.workflowInfo().workflowId}-kid`;
  await wf.startChild(idle, { workflowId, parentClosePolicy: 'ABANDON' });
  wf.keepOpen();
  return 'early';
}
const idle = () => wf.condition(() => false);
const add = async (amount: number) => wf.entity().increment('n', amount);
const workflows = { record, idle, add };

const put = (m, workflowId: string, document: object) =>
  m.client.workflow.start('record', { ...m.ids(), workflowId, entity: { kind: 'user', document } });
const endOf = (m, workflowId: string) => m.client.workflow.result(workflowId).catch(({ cause }) => cause.name);

test('HTTP reads, changes and searches entities with no worker', async () => {
  const m = await mesh();
  const api = await serveApi(m.client);
  const start = { workflowType: 'record', taskQueue: m.taskQueue, workflowId: 'a/b' };
  await api.post('/workflows', { ...start, entity: { kind: 'user', document: { old: 1 } } });
  await put(m, 'c', { n: 1, text: 'x'.repeat(100) });
  const changes: [object, unknown?][] = [
    [{ op: 'set', value: { gone: 1, list: [0] } }],
    [{ op: 'set', path: ['a.b'], value: null }],
    [{ op: 'merge', value: { deep: { x: 1 } } }],
    [{ op: 'delete', path: 'gone' }],
    [{ op: 'append', path: 'list', value: 2 }],
    [{ op: 'prepend', path: 'list', value: 1 }],
    [{ op: 'remove', path: 'list', value: 1 }],
    [{ op: 'increment', path: 'n', value: 5 }, 5],
    [{ op: 'toggle', path: 'on' }, true],
    [{ op: 'setIfNotExists', path: 'n', value: 0 }, 5],
  ];
  for (const [change, result] of changes) expect(await api.post('/workflows/a%2Fb/entity', change)).toEqual({ result });
  const entity = await api.get('/workflows/a%2Fb/entity');
  expect(entity).toMatchObject({ workflowId: 'a/b', kind: 'user', status: 'RUNNING' });
  expect(entity.document).toEqual({ list: [1, 2], 'a.b': null, deep: { x: 1 }, n: 5, on: true });

  const search = '/entities?kind=user&orderBy=n&descending=true&pageSize=1&maxPayloadBytes=80';
  const first = await api.get(search);
  expect(first.entities).toEqual([entity]);
  expect(await api.get(`${search}&pageToken=${first.nextPageToken}`)).toEqual({
    entities: [expect.objectContaining({ workflowId: 'c', document: { $truncated: expect.anything() } })],
  });
  expect(await api.get(`/entity-count?where=${encodeURIComponent('{"n":{"$lt":5}}')}`)).toEqual({ count: 1 });

  const refusals = await Promise.all([
    api.ask('GET', '/entities?where=n>1'),
    api.ask('GET', '/entities?where=[]'),
    api.ask('GET', '/workflows/nobody/entity'),
    api.ask('POST', '/workflows/c/entity', { json: { op: 'toggle', path: 'n' } }),
    api.ask('POST', '/workflows/c/entity', { json: { op: 'set', path: 'n' } }),
  ]);
  expect(refusals.map(({ body }) => body.error.code).join()).toBe('invalid,invalidQuery,notFound,invalid,invalid');
});

test('HTTP starts threads, gives a published result, and terminates and deletes with descendants', async () => {
  const m = await mesh();
  const api = await serveApi(m.client);
  await Promise.all([put(m, 'a', {}), put(m, 'b', {})]);
  expect(await api.post('/workflows/a/threads/add', { args: [2], threadId: 't' })).toEqual({ threadId: 't' });
  await m.worker({ workflows });
  const again = { args: [2], threadId: 't', wait: true };
  expect(await api.post('/workflows/a/threads/add', again)).toEqual({ threadId: 't', result: 2 });
  for (const path of ['a/result', 'a/result?timeout=0', 'b/result']) {
    expect(await api.get(`/workflows/${path}`)).toEqual({ status: 'RUNNING', result: 'early' });
  }
  await api.post('/workflows/a/terminate', { descendants: true });
  expect(await api.get('/workflows/a/result')).toMatchObject({ status: 'TERMINATED', result: 'early', failure: {} });
  await api.delete('/workflows/b?descendants=true');
  expect((await api.ask('GET', '/workflows/b')).status).toBe(404);
  expect([await endOf(m, 'a-kid'), await endOf(m, 'b-kid')]).toEqual(['TerminatedFailure', 'TerminatedFailure']);
});

test('HTTP shows a document only to tokens that see the history, and an encrypted one as it is stored', async () => {
  const dataConverter = { payloadCodecs: [new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' })] };
  const m = await mesh({ dataConverter });
  await put(m, 'a', { ill: true });
  const secret = 'a-secret-of-the-right-length';
  const api = await serveApi(m.client, { token: secret });
  const [plain, full] = [false, true].map((history) => createRunToken({ secret, workflowId: 'a', history }));
  expect((await api.get('/workflows/a/entity', { token: full })).document).toEqual({ ill: true });
  expect((await api.get('/entities')).entities).toMatchObject([{ document: { ill: true } }]);
  const refusals = await Promise.all([
    api.ask('GET', '/workflows/a/entity', { token: plain }),
    api.ask('GET', '/entities', { token: full }),
    api.ask('POST', '/workflows/a/entity', { token: full, json: { op: 'toggle', path: 'ill' } }),
    api.ask('POST', '/workflows/a/threads/add', { token: full, json: {} }),
    api.ask('DELETE', '/workflows/a', { token: full }),
  ]);
  expect(refusals.map(({ status }) => status)).toEqual([403, 403, 403, 403, 403]);
  const keyless = await serveApi(new Client({ connection: m.connection, namespace: m.namespace }));
  expect((await keyless.get('/workflows/a/entity')).document).toHaveProperty('$encoded');
});

test('the command reads and finds entities, and terminates and deletes with descendants', async () => {
  const m = await mesh();
  const run = (...args: string[]) => jetmesh(args, { env: envOf(m) });
  await m.worker({ workflows });
  const handles = await Promise.all([put(m, 'a', { n: 1, home: { city: 'Oslo\x1b' } }), put(m, 'b', { n: 2 })]);
  await Promise.all(handles.map((handle) => handle.result()));
  const [whole, part, found, counted, faulty] = await Promise.all([
    run('entity', 'get', 'b', '--json'),
    run('entity', 'get', 'a', 'home.city'),
    run('entity', 'find', '--kind', 'user', '--order-by', 'n', '--descending', '--limit', '1'),
    run('entity', 'find', '--count', '--where', '{"n": {"$lt": 2}}'),
    run('entity', 'find', '--where', 'n<2'),
  ]);
  expect([JSON.parse(whole.stdout), part.stdout, counted.stdout]).toEqual([{ n: 2 }, 'Oslo\\u001b\n', '1\n']);
  expect(found.stdout).toMatch(/^STATUS.*\nRUNNING +b +user +\{ n: 2 \}\n$/);
  expect(found.stderr).toContain('These are the first 1.');
  expect(faulty).toMatchObject({ code: 1, stderr: expect.stringContaining('Give JSON') });

  await Promise.all([run('terminate', 'a', '--descendants', '--reason', 'spam'), run('delete', 'b', '--descendants')]);
  const [described, gone] = await Promise.all([run('describe', 'a'), run('entity', 'get', 'b')]);
  expect(described.stdout).toMatch(/Failure +TerminatedFailure: spam/);
  expect(gone).toMatchObject({ code: 1, stderr: expect.stringContaining('not found') });
  await expect
    .poll(async () => (await m.client.workflow.count("ExecutionStatus = 'Running'")).count, PATIENTLY)
    .toBe(0);
}, 60_000);
