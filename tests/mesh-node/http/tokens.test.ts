import { createDeadLetterToken, createListToken, createRunToken } from 'jetmesh/http';
import * as wf from 'jetmesh/workflow';
import { expect, onTestFinished, test, vi } from 'vitest';
import { useServer } from '../../support/mesh';
import { serveApi } from './support';

const mesh = useServer();
const secret = 'a-token-of-the-tests';
const { charge } = wf.proxyActivities({ startToCloseTimeout: '1m', retry: { maximumAttempts: 1 } });

const workflows = {
  async order(_card: string) {
    wf.setHandler(wf.defineQuery('total'), () => 42);
    wf.setHandler(wf.defineUpdate('coupon'), () => 'applied');
    wf.setHandler(wf.defineUpdate('audit'), () => 'private');
    await new Promise<void>((resolve) => wf.setHandler(wf.defineSignal('pay'), resolve));
    await charge();
  },
};
const activities = { charge: () => Promise.reject(new Error('Declined')) };

async function setUp() {
  const own = await mesh();
  await own.worker({ workflows, activities });
  const start = (workflowId: string, taskQueue = own.taskQueue) =>
    own.client.workflow.start('order', { workflowId, taskQueue, args: ['private'], memo: { note: 'private' } });
  await Promise.all([start('mine'), start('other')]);
  const http = await serveApi(own.client, { token: secret });
  const { paths } = await http.get('/openapi.json');

  /** Which of all the documented routes let the token past, with `id` for every id. */
  async function openTo(token: string, id: string) {
    const open: string[] = [];
    for (const [template, methods] of Object.entries<object>(paths)) {
      for (const method of Object.keys(methods).map((name) => name.toUpperCase())) {
        const response = await http.send(method, template.replace(/\{\w+\}/g, id), { token });
        // A request that lacks a parameter is refused before its grant is looked at.
        const isUnasked = response.status === 400 && /The (query string|path) is not/.test(await response.text());
        if (!response.bodyUsed) await response.body?.cancel();
        if (response.status !== 403 && !isUnasked) open.push(`${method} ${template}`);
      }
    }
    return open;
  }
  return { ...own, http, start, openTo };
}

test('each kind of token opens its own routes, and no other', async () => {
  const { client, openTo } = await setUp();
  await client.workflow.getHandle('mine').terminate();
  const run = createRunToken({ secret, workflowId: 'mine' });

  expect((await openTo(run, 'mine')).filter((route) => !route.includes('/streams/'))).toEqual([
    'GET /workflows/{id}',
    'GET /workflows/{id}/result',
    'GET /workflows/{id}/events',
  ]);
  expect(await openTo(run, 'other')).toEqual([]);
  expect(await openTo(createListToken({ secret, query: '' }), 'mine')).toEqual([
    'GET /workflows',
    'GET /workflow-count',
    'GET /events/workflows',
  ]);
  expect(await openTo(createDeadLetterToken({ secret }), 'mine')).toEqual(['GET /dead-letters']);
});

test('a run token sends only what it names, and shows no input, memo or stack unless it has history', async () => {
  const { http } = await setUp();
  const names = { signals: ['pay'], queries: ['total'], updates: ['coupon'] };
  const token = createRunToken({ secret, workflowId: 'mine', ...names });
  const post = (path: string, json = {}) => http.ask('POST', `/workflows/${path}`, { token, json });
  const stream = await http.listen(`/workflows/mine/events?access_token=${token}`, { token: '' });
  await http.post('/workflows/mine/updates/audit', { updateId: 'u' });

  for (const path of ['mine/signals/total', 'mine/updates/audit', 'mine/queries/pay', 'other/signals/pay']) {
    expect((await post(path)).status, path).toBe(403);
  }
  expect((await post('mine/signals/pay', { args: ['x'.repeat(2 ** 20)] })).status).toBe(413);
  expect((await post('mine/queries/total')).body).toEqual({ result: 42 });
  expect((await post('mine/updates/coupon', { updateId: 'u' })).body).toEqual({ result: 'applied' });
  await post('mine/signals/pay');

  const shown = [await stream.until(), await http.get('/workflows/mine/result', { token })];
  expect(shown[1]).toMatchObject({ status: 'FAILED', failure: { cause: { message: 'Declined' } } });
  expect(JSON.stringify(shown)).not.toMatch(/private|"stack"/);
  const wider = { token: createRunToken({ secret, workflowId: 'mine', history: true }) };
  expect(JSON.stringify(await http.get('/workflows/mine/history', wider))).toMatch(/private.*"stack"/);
});

test('a token that is altered, foreign or expired is refused, and its open stream ends with it', async () => {
  const { http, client, namespace } = await setUp();
  const mine = { secret, workflowId: 'mine' };
  const token = createRunToken({ ...mine, namespace, expiresIn: '1m' });
  const refusal = async (given: string) =>
    (await http.ask('GET', '/workflows/mine', { token: given })).body.error?.code;
  const [prefix, , signature] = createRunToken({ secret, workflowId: 'other' }).split('.');

  expect(await refusal(token)).toBeUndefined();
  expect(await refusal(`${prefix}.${token.split('.')[1]}.${signature}`)).toBe('unauthorized');
  expect(await refusal(createRunToken({ ...mine, secret: `${secret}2` }))).toBe('unauthorized');
  expect(await refusal(createRunToken({ ...mine, secret: token }))).toBe('unauthorized');
  expect(await refusal(createRunToken({ ...mine, namespace: 'staging' }))).toBe('unauthorized');

  const stream = await http.listen('/workflows/mine/events', { token });
  await stream.until(({ event }) => event === 'state');
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 60_000, shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());
  await client.workflow.getHandle('mine').terminate();
  expect(await refusal(token)).toBe('expired');
  expect(JSON.stringify(await stream.until())).not.toContain('TERMINATED');
});

test("a list token gives its own query's runs, without their memos", async () => {
  const { http } = await setUp();
  const token = createListToken({ secret, query: "WorkflowId = 'mine'" });

  const listed = await http.get('/workflows', { token });

  expect(listed.workflows).toMatchObject([{ workflowId: 'mine' }]);
  expect(JSON.stringify(listed)).not.toContain('private');
  expect(await http.get('/workflow-count', { token })).toMatchObject({ count: 1 });
  for (const asked of ['query=', "query=WorkflowId='other'", 'includeBuiltIn=true']) {
    expect((await http.ask('GET', `/workflows?${asked}`, { token })).status, asked).toBe(403);
  }
});

test("a dead-letter token does what it names, to its own task queue's letters", async () => {
  const { http, client, start, worker } = await setUp();
  await worker({ workflows, activities, taskQueue: 'theirs' });
  for (const handle of [client.workflow.getHandle('mine'), await start('far', 'theirs')]) await handle.signal('pay');
  await expect.poll(() => client.deadLetters.list(), { timeout: 30_000 }).toHaveLength(2);
  const pathOf = async (taskQueue: string) =>
    `/dead-letters/${encodeURIComponent((await client.deadLetters.list({ taskQueue }))[0].id)}`;
  const [own, foreign] = [await pathOf('work'), await pathOf('theirs')];
  const may = (action: 'retry' | 'ack') => ({
    token: createDeadLetterToken({ secret, taskQueue: 'work', actions: [action] }),
  });
  const status = async (...asked: Parameters<typeof http.ask>) => (await http.ask(...asked)).status;

  const listed = await http.get('/dead-letters', may('ack'));
  expect(listed.deadLetters).toMatchObject([{ workflowId: 'mine' }]);
  expect(JSON.stringify(listed)).not.toContain('"stack"');
  expect(await status('GET', '/dead-letters?taskQueue=theirs', may('ack'))).toBe(403);
  expect(await status('POST', `${own}/retry`, may('ack'))).toBe(403);
  expect(await status('DELETE', own, may('retry'))).toBe(403);
  expect(await status('POST', `${own}/retry`, { ...may('retry'), json: { body: '{}' } })).toBe(403);
  expect(await status('POST', `${foreign}/retry`, may('retry'))).toBe(404);
  for (const path of [own, foreign]) await http.ask('DELETE', path, may('ack'));

  expect(await client.deadLetters.list()).toMatchObject([{ workflowId: 'far' }]);
});

test('a token is not made from a weak secret or a misspelt option', () => {
  expect(() => createRunToken({ secret: 'short', workflowId: 'a' })).toThrow(/at least 16/);
  expect(() => createRunToken({ secret, workflowId: 'a', signal: ['go'] } as any)).toThrow(/signal/);
  expect(() => createListToken({ secret } as any)).toThrow(/query must be a string/);
  expect(() => createDeadLetterToken({ secret, actions: ['purge'] } as any)).toThrow(/actions must be/);
});
