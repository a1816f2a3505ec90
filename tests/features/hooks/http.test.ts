import { jetstreamManager } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { HookNotFoundError } from 'jetmesh';
import * as wf from 'jetmesh/workflow';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { serveApi } from '../../mesh-node/http/support';
import { useServer } from '../../support/mesh';

const mesh = useServer();
const PATIENT = { timeout: 20_000 };

const workflows = {
  ask: (options: wf.EscalateOptions) => wf.escalate(options),
  hold: async (token: string) => wf.createHook({ token, metadata: { for: 'you' } }),

  /** Takes `count` requests. If it makes the responses, each body says what to answer. */
  async serve(options: wf.WebhookOptions, count = 1, token?: string): Promise<object[]> {
    const webhook = wf.createWebhook({ ...options, token });
    wf.upsertMemo({ url: webhook.url });
    const seen = [];
    while (seen.length < count) {
      const request = await webhook;
      const { method, headers, query, body } = request;
      if (method === 'DELETE') return wf.continueAsNew(options, count, webhook.token);
      if (method === 'PATCH') throw wf.ApplicationFailure.retryable('Try again');
      seen.push({ method, headers, query: query.toString(), body });
      if (options.respondWith === 'manual' && body.length > 0) void request.respondWith(request.json());
    }
    return seen;
  },
};

async function setUp() {
  const m = await mesh();
  const api = await serveApi(m.client, { token: 'secret', basePath: '/mesh', maxBodyBytes: 1_000_000 });
  const first = await m.worker({ workflows, publicUrl: `${api.url}/` });
  const open = async (options: wf.WebhookOptions = {}, count?: number, startOptions = {}) => {
    const handle = await m.client.workflow.start('serve', { ...m.ids(), args: [options, count], ...startOptions });
    const url: string = await vi.waitUntil(async () => (await handle.describe()).memo?.url as string, PATIENT);
    const token = url.slice(-64);
    await vi.waitFor(() => m.client.hooks.get(token), PATIENT);
    const post = (body?: any, headers = {}) => fetch(url, { method: 'POST', body, headers, redirect: 'manual' });
    return { handle, url, token, post };
  };
  return { ...m, api, first, open };
}

describe('a webhook', () => {
  test('needs no credential, and gets the request byte for byte, less its cookies', async () => {
    const { open, api } = await setUp();
    const { handle, url } = await open();
    expect(url).toMatch(new RegExp(`^${api.url}/webhooks/[0-9a-f]{64}$`));
    const body = Uint8Array.from({ length: 900_000 }, (_, at) => at % 256);
    const headers = { 'X-Signature': 'abc', cookie: 'session=1', origin: 'https://elsewhere.example' };
    const response = await fetch(`${url}?a=1&a=%25`, { method: 'PUT', body, headers });
    expect([response.status, await response.text()]).toEqual([202, '']);
    const [seen] = await handle.result();
    expect(seen).toMatchObject({ method: 'PUT', query: 'a=1&a=%25', headers: { 'x-signature': 'abc' } });
    expect(seen.headers.cookie).toBeUndefined();
    expect(Buffer.compare(seen.body, body)).toBe(0);
  });

  test('gives 404 for any other token, 413 for a large body and 405 for HEAD, and none uses it up', async () => {
    const { open, api, client, ids } = await setUp();
    const { handle, url, token, post } = await open({ once: true });
    const plain = 'a'.repeat(64);
    await client.workflow.start('hold', { ...ids(), args: [plain] });
    await vi.waitFor(() => client.hooks.get(plain), PATIENT);
    for (const other of ['b'.repeat(64), plain, 'short', '%ff', 'x'.repeat(5_000)]) {
      for (const headers of [{}, { 'idempotency-key': '1' }] as Record<string, string>[]) {
        expect((await fetch(`${api.url}/webhooks/${other}`, { method: 'POST', headers })).status).toBe(404);
      }
    }
    await expect(client.hooks.resume(token, 'by the back door')).rejects.toThrow(HookNotFoundError);

    const large = new Uint8Array(1_000_001);
    expect((await post(large)).status).toBe(413);
    const chunked = { method: 'POST', body: new Blob([large]).stream(), duplex: 'half' } as const;
    expect((await fetch(url, chunked)).status).toBe(413);
    expect((await fetch(url, { method: 'HEAD' })).status).toBe(405);
    expect((await post('', { 'idempotency-key': 'k'.repeat(1_001) })).status).toBe(400);

    const answers = await Promise.all(['0', '1', '2', '3'].map(async (text) => (await post(text)).status));
    expect(answers.toSorted()).toEqual([202, 404, 404, 404]);
    expect(Buffer.from((await handle.result())[0].body).toString()).toBe(String(answers.indexOf(202)));
  });

  test('gives 503 and names nothing of the mesh while NATS refuses, and takes the retry once', async () => {
    const { open, address, namespace } = await setUp();
    const { handle, post } = await open({}, 2);
    const nats = await connect({ servers: address });
    onTestFinished(() => nats.close());
    const { streams } = await jetstreamManager(nats);
    const limitTo = (max_msg_size: number) => streams.update(`KV_jetmesh_${namespace}_hooks`, { max_msg_size });
    const send = (body: string) => post(body, { 'idempotency-key': body });

    await limitTo(1);
    const refused = await send('a');
    const text = await refused.text();
    expect([refused.status, text]).toEqual([503, expect.stringContaining('Idempotency-Key')]);
    expect(text).not.toContain(namespace);
    await limitTo(-1);
    for (const body of ['a', 'a', 'b']) expect((await send(body)).status).toBe(202);
    expect((await handle.result()).map(({ body }) => Buffer.from(body).toString())).toEqual(['a', 'b']);
  });

  test('gives its fixed response with no worker up, and takes a repeated key once, even after it has ended', async () => {
    const { open, first, worker } = await setUp();
    const { handle, post } = await open(
      { respondWith: { status: 201, headers: { 'X-Mine': '1' }, body: { ok: 1 } } },
      2,
    );
    await first.stop();
    for (const headers of [{ 'idempotency-key': 'a' }, { 'idempotency-key': 'a' }, { 'webhook-id': 'b' }]) {
      const response = await post(Object.values(headers)[0], headers);
      expect([response.status, response.headers.get('x-mine'), await response.json()]).toEqual([201, '1', { ok: 1 }]);
    }
    await worker({ workflows });
    expect((await handle.result()).map(({ body }: any) => Buffer.from(body).toString())).toEqual(['a', 'b']);
    expect((await post('b', { 'webhook-id': 'b' })).ok).toBe(true);
    expect((await post('c', { 'webhook-id': 'c' })).status).toBe(404);
  });

  test("gives each request the workflow's own response, and a retry the same one", async () => {
    const { open } = await setUp();
    const { handle, post } = await open({ respondWith: 'manual' }, 4);
    const ask = async (response: wf.WebhookResponse, headers = {}) => {
      const answer = await post(JSON.stringify(response), headers);
      return [answer.status, answer.headers.get('location'), await answer.text()];
    };
    const answers = await Promise.all([
      ask({ status: 204, body: 'dropped' }),
      ask({ status: 303, headers: { location: '/thanks' } }),
      ask({ body: 'héllo', headers: { 'content-length': '1' } }),
    ]);
    expect(answers).toEqual([
      [204, null, ''],
      [303, '/thanks', ''],
      [200, null, 'héllo'],
    ]);
    expect(await ask({ status: 422, body: 'last' }, { 'idempotency-key': 'k' })).toEqual([422, null, 'last']);
    await handle.result();
    expect(await ask({ body: 'other' }, { 'idempotency-key': 'k' })).toEqual([422, null, 'last']);
  });

  test('gives 202 if the workflow is late or ends without a response, and needs no server', async () => {
    const { open, client } = await setUp();
    const { handle, url, token } = await open({ respondWith: 'manual' }, 2);
    expect((await client.hooks.resumeWebhook(token, new Request(url), { timeout: 20 })).status).toBe(202);
    expect((await client.hooks.resumeWebhook(token, new Request(url), { timeout: '1h' })).status).toBe(202);
    expect(await handle.result()).toHaveLength(2);
    await expect(client.hooks.resumeWebhook(token, {} as Request)).rejects.toThrow('takes a Request');
  });

  test('keeps its URL through continue-as-new, but its token cannot be chosen', async () => {
    const { open, client, ids } = await setUp();
    const { handle, url, post } = await open();
    expect([(await fetch(url, { method: 'DELETE' })).status, (await post()).status]).toEqual([202, 202]);
    expect(await handle.result()).toMatchObject([{ method: 'POST' }]);

    const chosen = await client.workflow.start('serve', { ...ids(), args: [{}, 1, 'a'.repeat(64)] });
    const paused = await vi.waitUntil(async () => (await chosen.describe()).paused, PATIENT);
    expect(paused.failure.message).toMatch('cannot be chosen');
  });
});

test('without a public URL a webhook pauses its run and says so, and a bad one is refused', async () => {
  const { client, worker, ids } = await mesh();
  await expect(worker({ workflows, publicUrl: 'example.com' })).rejects.toThrow('publicUrl must be like');
  await worker({ workflows });
  const handle = await client.workflow.start('serve', { ...ids(), args: [{}] });
  const paused = await vi.waitUntil(async () => (await handle.describe()).paused, PATIENT);
  expect(paused.failure.message).toMatch('JETMESH_PUBLIC_URL');
});

test('a hook is looked up and resumed over HTTP', async () => {
  const { api, client, ids } = await setUp();
  const [token, path] = ['a/b é', '/hooks/a%2Fb%20%C3%A9'];
  expect((await api.ask('POST', `${path}/resume`, { json: {} })).status).toBe(404);
  const handle = await client.workflow.start('hold', { ...ids(), args: [token] });
  const { workflowId } = handle;
  expect(await vi.waitFor(() => api.get(path), PATIENT)).toMatchObject({ workflowId, metadata: { for: 'you' } });
  expect((await api.ask('POST', `${path}/resume`, { json: {}, token: 'wrong' })).status).toBe(401);
  expect(await api.post(`${path}/resume`, { payload: [1] })).toEqual({ workflowId });
  expect(await handle.result()).toEqual([1]);

  expect(await api.post('/hooks/early/resume', { payload: 2, keepFor: '1m', id: 'x' })).toEqual({});
  expect(await client.workflow.execute('hold', { ...ids(), args: ['early'] })).toBe(2);
});

test('a retry takes up the webhook that its run had kept through continue-as-new', async () => {
  const { open, client } = await setUp();
  const { handle, url, token, post } = await open({}, 1, { retry: { initialInterval: 1 } });
  for (const method of ['DELETE', 'PATCH']) {
    const { runId } = await client.hooks.get(token);
    expect((await fetch(url, { method })).ok).toBe(true);
    await vi.waitFor(async () => expect((await client.hooks.get(token)).runId).not.toBe(runId), PATIENT);
  }
  await post('a');
  expect(await handle.result()).toMatchObject([{ method: 'POST' }]);
});

test('escalations are listed, claimed by exactly one of two people, and resolved over HTTP', async () => {
  const { api, client, ids } = await setUp();
  const start = (options: wf.EscalateOptions) => client.workflow.start('ask', { ...ids(), args: [options] });
  const refund = await start({ role: 'ops', priority: 1, metadata: { amount: 5 }, timeout: '1h' });
  const other = await start({ role: 'ops' });
  await vi.waitUntil(async () => (await api.get('/escalation-count?role=ops&status=pending')).count === 2, PATIENT);
  const page = await api.get('/escalations?role=ops&limit=1');
  expect(page).toMatchObject({
    hasMore: true,
    escalations: [{ workflowId: refund.workflowId, metadata: { amount: 5 } }],
  });
  const path = `/escalations/${page.escalations[0].id}`;

  const people = ['ann', 'bob'];
  const claims = await Promise.all(
    people.map((assignee) => api.ask('POST', `${path}/claim`, { json: { assignee, expiresIn: '5m' } })),
  );
  expect(claims.map(({ status }) => status).toSorted()).toEqual([200, 409]);
  const [winner, loser] = claims[0].status === 200 ? people : people.toReversed();
  expect((await api.ask('POST', `${path}/resolve`, { json: { assignee: loser } })).body.error.code).toBe('conflict');
  await api.post(`${path}/release`, { assignee: winner });
  await api.post(`${path}/move`, { role: 'finance' });
  await api.post(`${path}/resolve`, { assignee: loser, payload: { approved: true } });
  expect(await refund.result()).toEqual({ approved: true });
  expect(await api.get(path)).toMatchObject({ status: 'resolved', role: 'finance', assignee: loser });

  const [{ id }] = (await api.get('/escalations?priority=3')).escalations;
  await api.post(`/escalations/${id}/cancel`);
  expect(await other.result()).toBe(null);
  expect((await api.ask('GET', '/escalations/none')).status).toBe(404);
  expect((await api.ask('GET', '/escalations?status=open')).status).toBe(400);
});
