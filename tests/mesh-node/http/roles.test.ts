import { createHttpApi, createRunToken, type NamedToken } from 'jetmesh/http';
import { DefaultLogger } from 'jetmesh/worker';
import { continueAsNew, createWebhook } from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { mount } from '../../../mesh-node/http/mount';
import { entriesOf, workflows } from '../../audit/support';
import { until } from '../../quorum/helpers';
import { outsider } from '../../storage/helpers';
import { useServer } from '../../support/mesh';
import { envOf, jetmesh, serve } from '../../support/processes';
import { WORKFLOWS } from '../cli/fixtures/code';
import { callerOf, serveApi } from './support';

const mesh = useServer();
const [ADA, VIC, SHARED] = ['ada', 'vic', 'all'].map((name) => `${name}-0123456789abcdef`);
const tokens: NamedToken[] = [
  { name: 'ada', role: 'operator', token: ADA },
  { name: 'vic', role: 'viewer', token: VIC },
];

test('a viewer is refused every route that changes anything, and may call every other', async () => {
  const { client, worker, taskQueue } = await mesh();
  await worker({ workflows });
  const { send, get, post } = await serveApi(client, { tokens, token: SHARED });
  await post('/workflows', { workflowType: 'waits', taskQueue, workflowId: 'x' });
  const { paths } = await get('/openapi.json');
  const routes = Object.keys(paths).flatMap((path) =>
    Object.keys(paths[path]).map((method) => [method.toUpperCase(), path]),
  );
  expect(routes.length).toBeGreaterThan(60);

  const allowed: string[] = [];
  for (const [method, path] of routes) {
    const url = path.replace(/\{\w+\}/g, 'x') + (path.endsWith('/result') ? '?timeout=1' : '');
    const response = await send(method, url, { token: VIC, json: method === 'POST' ? {} : undefined });
    if (response.status === 403) expect(await response.json()).toMatchObject({ error: { code: 'readOnly' } });
    else {
      allowed.push(`${method} ${path}`);
      await response.body!.cancel();
    }
  }

  // An export has payloads as they are stored, where the tokens of webhooks cannot be hidden.
  const reads = routes
    .filter(([method, path]) => method === 'GET' && path !== '/export')
    .map((route) => route.join(' '));
  // A new route that only reads goes into OPEN_TO_VIEWERS.
  expect(allowed.sort()).toEqual([...reads, 'POST /workflows/{id}/queries/{name}'].sort());
  const asViewer = { token: VIC };
  expect(await get('/workflows/x', asViewer)).toMatchObject({ status: 'RUNNING' });
  expect(await post('/workflows/x/queries/state', {}, asViewer)).toEqual({ result: 'waiting' });
  expect(await get('/audit', asViewer)).toEqual({ entries: [] });
});

test('a route or page that is added later is closed to viewers, even a GET', async () => {
  const { client } = await mesh();
  const api = mount({ client, tokens }, [
    (it) => it.route({ method: 'get', path: '/later', summary: '', response: 'events' }, () => ({})),
    (it) => it.page('/later', 'guarded', () => new Response()),
  ]);
  const statusOf = async (path: string, token: string) =>
    (await api.fetch(new Request(`http://localhost${path}`, { headers: { authorization: `Bearer ${token}` } }))).status;

  for (const path of ['/api/v1/later', '/later'])
    expect([await statusOf(path, VIC), await statusOf(path, ADA), await statusOf(path, 'x')]).toEqual([403, 200, 401]);
});

test("a viewer is not shown a webhook's URL, which would let it change the run", async () => {
  const { client, worker, taskQueue } = await mesh();
  await worker({ publicUrl: 'http://localhost', workflows: { hooked: async () => void (await createWebhook()) } });
  const { get, listen } = await serveApi(client, { tokens, token: SHARED });
  const handle = await client.workflow.start('hooked', { taskQueue, workflowId: 'x' });
  const { token } = await until(async () => (await handle.describe()).pendingHooks![0] ?? expect.fail());

  for (const path of ['/workflows/x', '/workflows/x/history']) {
    expect(JSON.stringify(await get(path, { token: ADA }))).toContain(token);
    expect(JSON.stringify(await get(path, { token: VIC }))).not.toContain(token);
  }
  const followed = await (await listen('/workflows/x/events', { token: VIC })).until(({ event }) => event === 'state');
  expect(JSON.stringify(followed)).toContain('hidden-');
  expect(JSON.stringify(followed)).not.toContain(token);
});

test('nor can a viewer read the token in a preview, or in arguments that pass it on', async () => {
  const { client, worker, taskQueue } = await mesh();
  async function hooked(digest: string, token?: string) {
    const webhook = createWebhook({ token });
    await webhook;
    await continueAsNew(digest, webhook.token);
  }
  await worker({ publicUrl: 'http://localhost', workflows: { hooked } });
  const { get, url } = await serveApi(client, { tokens, token: SHARED });
  const digest = 'ab'.repeat(32);
  const { firstExecutionRunId: runId } = await client.workflow.start('hooked', {
    taskQueue,
    workflowId: 'x',
    args: [digest],
  });
  const handle = client.workflow.getHandle('x');
  const { token } = await until(async () => (await handle.describe()).pendingHooks![0] ?? expect.fail());
  await until(async () => expect((await fetch(`${url}/webhooks/${token}`)).status).toBe(202));
  await until(async () => expect((await handle.describe()).runId).not.toBe(runId));

  const shown = async (query: string) => JSON.stringify(await get(`/workflows/x/history?${query}`, { token: VIC }));
  expect(await shown('')).toContain(digest);
  for (const query of [`runId=${runId}&maxPayloadBytes=65`, `runId=${runId}&maxPayloadBytes=60`, ''])
    expect(await shown(query), query).not.toContain(token.slice(0, 32));
});

test('each caller is told who it is, and its actions bear that name in the log and the history', async () => {
  const { client, taskQueue } = await mesh();
  const authorize = ({ headers }: Request) =>
    ({ known: { identity: 'bo@shop', role: 'operator' }, anyone: true, odd: { identity: 'x', role: 'admin' } })[
      headers.get('x-session') ?? ''
    ] as any;
  const { get, post, ask } = await serveApi(client, { tokens, token: SHARED, authorize });
  const session = (name: string) => ({ token: '', headers: { 'x-session': name } });
  const callers = [
    [{ token: ADA }, { identity: 'ada', verified: true }],
    [{ token: SHARED }, { identity: 'shared token', verified: false }],
    [session('known'), { identity: 'bo@shop', verified: true }],
    [session('anyone'), { identity: 'anonymous', verified: false }],
  ] as const;

  await Promise.all(
    callers.map(async ([asked, who], index) => {
      expect(await get('/whoami', asked)).toEqual({ ...who, role: 'operator' });
      await post('/workflows', { workflowType: 'waits', taskQueue, workflowId: `w${index}` }, asked);
      await post(`/workflows/w${index}/cancel?reason=na%C3%AFve`, {}, asked);

      const { entries } = await get(`/audit?target=w${index}&since=2000-01-01T00:00:00Z`);
      expect(entries).toMatchObject([{ ...who, action: 'cancel', reason: 'naïve', via: 'http', address: '127.0.0.1' }]);
      const { events } = await get(`/workflows/w${index}/history`);
      expect(events.map(({ identity, verified = false }: any) => ({ identity, verified }))).toEqual([who, who]);
    }),
  );
  expect(await get('/whoami', { token: VIC })).toEqual({ identity: 'vic', verified: true, role: 'viewer' });
  const scoped = createRunToken({ secret: SHARED, workflowId: 'w0' });
  expect((await ask('GET', '/audit', { token: scoped })).status).toBe(403);
  expect((await ask('GET', '/whoami', session('odd'))).status).toBe(401);
  expect((await ask('GET', `/whoami?access_token=${ADA}`, { token: '' })).status).toBe(401);
  const { nextPageToken } = await get('/audit?pageSize=3');
  expect((await get(`/audit?pageToken=${nextPageToken}`)).entries).toHaveLength(1);
  expect(await post('/audit/limits', { retention: '1 day' })).toMatchObject({ retention: 86_400_000 });
});

test('an action that could not be recorded says so to its caller and in the log', async () => {
  const { client, taskQueue, address, namespace } = await mesh();
  const logs: string[] = [];
  const { send } = await serveApi(client, { logger: new DefaultLogger('ERROR', ({ message }) => logs.push(message)) });
  await client.quorum.prepare(taskQueue);
  await client.workflow.start('waits', { taskQueue, workflowId: 'x' });
  const { api } = await outsider({ servers: address });
  for (const name of [`jetmesh_${namespace}_audit`, `KV_jetmesh_${namespace}_mesh`])
    await api(`STREAM.UPDATE.${name}`, { ...(await api(`STREAM.INFO.${name}`)).config, max_msg_size: 1 });

  const response = await send('POST', '/workflows/x/terminate', { json: {} });

  expect([response.status, response.headers.get('jetmesh-unaudited')]).toEqual([200, 'true']);
  expect(logs).toEqual([expect.stringMatching(/not in the audit log.*terminate/)]);
});

test.each([
  [[], /at least one/],
  [[{ name: 'a', role: 'admin', token: ADA }], /must have the role/],
  [[{ name: 'shared token', role: 'viewer', token: ADA }], /must have a name/],
  [[{ name: 'a', role: 'viewer', token: 'short' }], /at least 16/],
  [[{ name: 'a', role: 'viewer', token: SHARED }], /same as another/],
])('bad named tokens are refused: %j', async (bad, message) => {
  const { client } = await mesh();
  expect(() => createHttpApi({ client, token: SHARED, tokens: bad as NamedToken[] })).toThrow(message);
});

test('a node takes named tokens from its environment, and prints none', async () => {
  const opened = await mesh();
  const args = ['node', '--workflows', WORKFLOWS, '--http-port', '0'];
  const envWith = (list: string) => ({ env: { ...envOf(opened), JETMESH_HTTP_TOKENS: list } });
  const [node, refused] = await Promise.all([
    serve(args, envWith(`ada:operator:${ADA}, vic:viewer:${VIC}`)),
    jetmesh(args, envWith(`ada:${ADA}`)),
  ]);
  const { post, ask } = callerOf(node.url, ADA);

  await post('/throttle', { pause: true });

  expect((await ask('DELETE', '/throttle', { token: VIC })).status).toBe(403);
  expect((await ask('GET', '/whoami', { token: '' })).status).toBe(401);
  expect((await fetch(`${node.url}/metrics`, { headers: { authorization: `Bearer ${VIC}` } })).status).toBe(200);
  expect(await entriesOf(opened.client)).toMatchObject([{ action: 'throttle', identity: 'ada', verified: true }]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/Named token 1 must have the role/) });
  expect(refused.stdout + refused.stderr).not.toContain(ADA);
});
