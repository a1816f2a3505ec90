import { randomBytes } from 'node:crypto';
import { Client } from 'jetmesh';
import { AesGcmCodec } from 'jetmesh/common';
import { toSegment } from 'jetmesh/http';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { useServer } from '../../support/mesh';
import { serveApi } from './support';

const mesh = useServer();
const { charge } = wf.proxyActivities<{ charge(): Promise<void> }>({ startToCloseTimeout: '1m' });

const workflows = {
  echo: async (value: unknown) => value,
  pay: () => charge(),
  async cart() {
    const items: string[] = [];
    let isDone = false;
    wf.setHandler(wf.defineSignal('done'), () => void (isDone = true));
    wf.setHandler(wf.defineQuery('items'), () => items);
    wf.setHandler(wf.defineUpdate<number, [string]>('add'), (item) => items.push(item), {
      validator(item) {
        if (!item) throw wf.ApplicationFailure.create({ message: 'Name the item', type: 'Empty' });
      },
    });
    await wf.condition(() => isDone);
    return items;
  },
  async countdown(left: number): Promise<string> {
    return left === 0 ? 'lift-off' : wf.continueAsNew(left - 1);
  },
};

const activities = {
  async charge() {
    throw wf.ApplicationFailure.create({ message: 'Declined', type: 'Card', nonRetryable: true, details: [7n] });
  },
};

async function setUp(dataConverter?: object) {
  const own = await mesh({ dataConverter });
  await own.worker({ workflows, activities, dataConverter });
  const http = await serveApi(own.client);
  const start = (workflowType: string, workflowId: string, ...args: unknown[]) =>
    http.post('/workflows', { workflowType, workflowId, taskQueue: own.taskQueue, args });
  return { ...own, http, start };
}

test('a run is started, updated, queried and signalled, and gives its result', async () => {
  const { http, start, taskQueue } = await setUp();
  const { runId } = await start('cart', 'c');
  const again = await http.ask('POST', '/workflows', { json: { workflowType: 'cart', workflowId: 'c', taskQueue } });
  expect(again).toMatchObject({ status: 409, body: { error: { code: 'alreadyStarted' } } });

  expect(await http.post('/workflows/c/updates/add', { args: ['tea'], updateId: 'u' })).toEqual({ result: 1 });
  expect(await http.post('/workflows/c/updates/add', { args: ['tea'], updateId: 'u' })).toEqual({ result: 1 });
  expect(await http.ask('POST', '/workflows/c/updates/add', { json: { args: [''] } })).toMatchObject({
    status: 422,
    body: { error: { code: 'updateFailed', failure: { type: 'Empty', message: 'Name the item' } } },
  });
  expect(await http.post('/workflows/c/queries/items')).toEqual({ result: ['tea'] });
  expect((await http.ask('POST', '/workflows/c/queries/other')).status).toBe(422);
  expect(await http.ask('GET', '/workflows/c/result?timeout=20ms')).toEqual({
    status: 202,
    body: { status: 'RUNNING' },
  });

  const result = http.get('/workflows/c/result');
  await http.post('/workflows/c/signals/done');
  expect(await result).toEqual({ status: 'COMPLETED', result: ['tea'] });
  expect(await http.get('/workflows/c')).toMatchObject({ runId, type: 'cart', status: 'COMPLETED', result: ['tea'] });
  expect((await http.ask('POST', '/workflows/c/signals/done')).status).toBe(404);
});

test('a start can carry a signal, and a result follows continue-as-new unless told not to', async () => {
  const { http, start, taskQueue } = await setUp();
  await http.post('/workflows', { workflowType: 'cart', workflowId: 's', taskQueue, signal: { name: 'done' } });
  expect(await http.get('/workflows/s/result')).toEqual({ status: 'COMPLETED', result: [] });

  const { runId } = await start('countdown', 'n', 3);
  expect(await http.get(`/workflows/n/result?runId=${runId}`)).toEqual({ status: 'COMPLETED', result: 'lift-off' });
  expect(await http.get(`/workflows/n/result?runId=${runId}&followRuns=false`)).toEqual({
    status: 'CONTINUED_AS_NEW',
    nextRunId: expect.any(String),
  });
});

test('cancel, terminate and reset act on the run', async () => {
  const { http, start } = await setUp();
  await Promise.all([start('cart', 'a'), start('cart', 'b')]);
  await http.post('/workflows/a/cancel');
  expect((await http.get('/workflows/a/result')).status).toBe('CANCELLED');
  await http.post('/workflows/b/updates/add', { args: ['tea'] });
  await http.post('/workflows/b/terminate', { reason: 'twice' });
  expect(await http.get('/workflows/b/result')).toMatchObject({ status: 'TERMINATED', failure: { message: 'twice' } });
  const { runId } = await http.post('/workflows/b/reset', { eventId: 'first' });
  expect(await http.get('/workflows/b')).toMatchObject({ runId, status: 'RUNNING' });
});

test('a paused run shows its cause, and is tried again on request', async () => {
  const { client, worker, taskQueue } = await mesh();
  let isBroken = true;
  const buggy = async () => (isBroken ? Promise.reject(new Error('a bug')) : 'fixed');
  await worker({ workflows: { buggy } });
  const http = await serveApi(client);
  await http.post('/workflows', { workflowType: 'buggy', workflowId: 'p', taskQueue });
  const { data } = (await (await http.listen('/workflows/p/events')).until(({ data }) => data.paused)).at(-1)!;
  expect(data.paused.failure.message).toBe('a bug');

  // Each attempt puts the run's own next one further off, until only a request can be what causes it.
  const paused = async () => (await http.get('/workflows/p')).paused;
  for (let last = data.paused; Date.parse(last.nextAttemptTime) < Date.now() + 50_000; last = await paused()) {
    await http.post('/workflows/p/retry');
    await expect.poll(async () => (await paused()).attempts, { timeout: 20_000 }).toBeGreaterThan(last.attempts);
  }
  isBroken = false;
  await http.post('/workflows/p/retry');
  expect((await http.get('/workflows/p/result')).result).toBe('fixed');
  expect((await http.ask('POST', '/workflows/p/retry')).body.error.code).toBe('notPaused');
});

test('a failure has one shape in the result, the description and the history', async () => {
  const { http, start } = await setUp();
  await start('pay', 'f');
  const cause = { name: 'ApplicationFailure', type: 'Card', message: 'Declined', details: ['7'] };
  const failure = { name: 'ActivityFailure', activityType: 'charge', cause };
  expect(await http.get('/workflows/f/result')).toMatchObject({ status: 'FAILED', failure });
  expect(await http.get('/workflows/f')).toMatchObject({ failure });
  const { events } = await http.get('/workflows/f/history');
  expect(events.find(({ type }: any) => type === 'activityClosed').outcome.failure).toMatchObject(cause);
  expect(events.at(-1).outcome.failure).toMatchObject(failure);
  expect(events[0]).not.toHaveProperty('seed');
});

test('every id can be addressed, and is told from its neighbours', async () => {
  const { http, start } = await setUp();
  const ids = ['.', '..', '~.', '~~..', '~', 'a/history', '../nodes', '%', '%2F', '/', '%252F', 'a?b#c', 'a b+c'];
  ids.push('line\nbreak\0', '\\', '<b>*>', 'é', 'e\u0301', '😀'.repeat(250));
  await Promise.all(ids.map((id) => start('echo', id, id)));
  for (const id of ids) expect((await http.get(`/workflows/${toSegment(id)}/result`)).result).toBe(id);
  expect((await http.ask('GET', `/workflows/${'x'.repeat(1001)}`)).body.error.message).toMatch(/limit of 1000 bytes/);
  expect((await http.ask('GET', '/workflows/%ff')).status).toBe(400);
  expect(await http.ask('GET', '/workflows/nobody')).toMatchObject({
    status: 404,
    body: { error: { code: 'notFound' } },
  });
});

test('payloads are JSON values; a huge one is cut short, and a look-alike is escaped', async () => {
  const { http, client, taskQueue } = await setUp();
  const run = (workflowId: string, value: unknown) =>
    client.workflow.execute('echo', { workflowId, taskQueue, args: [value], memo: { failure: value } });
  const huge = 'x'.repeat(100_000);
  await run('rich', { at: new Date(0), big: 2n ** 70n, bytes: Uint8Array.of(1), failure: { result: 1 } });
  await run('huge', huge);
  await run('sly', { $truncated: 1 });

  const rich = { at: '1970-01-01T00:00:00.000Z', big: '1180591620717411303424', bytes: 'AQ==', failure: { result: 1 } };
  const specOf = async (path: string) => (await http.get(path)).events[0].spec;
  expect(await specOf('/workflows/rich/history')).toMatchObject({ args: [rich], memo: { failure: rich } });
  const cut = { $truncated: { bytes: 100_002, preview: `"${'x'.repeat(199)}` } };
  expect((await specOf('/workflows/huge/history')).args).toEqual([cut]);
  expect(await http.get('/workflows/huge')).toMatchObject({ result: cut, memo: { failure: cut } });
  expect((await specOf('/workflows/huge/history?maxPayloadBytes=400000')).args).toEqual([huge]);
  expect((await http.get('/workflows/huge/result')).result).toBe(huge);
  expect((await http.get('/workflows/sly/result')).result).toEqual({ $value: { $truncated: 1 } });
});

test('what the server cannot decode comes in the form that a codec server takes', async () => {
  const codecOf = () => new AesGcmCodec({ keys: { k: randomBytes(32) }, currentKeyId: 'k' });
  const codec = codecOf();
  const { client, http, connection, namespace, taskQueue } = await setUp({ payloadCodecs: [codec] });
  await client.workflow.execute('echo', { workflowId: 'e', taskQueue, args: ['secret'], memo: { m: 'secret' } });
  await client.workflow.execute('pay', { workflowId: 'f', taskQueue }).catch(() => {});
  expect((await http.get('/workflows/e')).result).toBe('secret');

  for (const dataConverter of [undefined, { payloadCodecs: [codecOf()] }]) {
    const blind = await serveApi(new Client({ connection, namespace, dataConverter }));
    const [state, { events }] = await Promise.all([blind.get('/workflows/e'), blind.get('/workflows/e/history')]);
    for (const { $encoded } of [state.result, state.memo.m, events[0].spec.args[0]]) {
      const metadata = Object.entries<string>($encoded.metadata).map(([k, v]) => [k, Buffer.from(v, 'base64')]);
      const given = { metadata: Object.fromEntries(metadata), data: Buffer.from($encoded.data, 'base64') };
      expect(Buffer.from((await codec.decode([given]))[0].data!).toString()).toContain('secret');
    }
    const { cause } = (await blind.get('/workflows/f/result')).failure;
    expect(cause).toMatchObject({ message: 'Declined', details: [{ $encoded: {} }] });
  }
});
