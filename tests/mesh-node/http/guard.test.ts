import { get } from 'node:http';
import { Hono } from 'hono';
import { createHttpApi } from 'jetmesh/http';
import { DefaultLogger, type LogEntry } from 'jetmesh/worker';
import { expect, test } from 'vitest';
import { useServer } from '../../support/mesh';
import { serveApi } from './support';

const mesh = useServer();
const TOKEN = 'a-token-of-the-tests';
const APP = 'https://app.example.com';
const START = { workflowType: 'order', workflowId: 'o', taskQueue: 'work' };

/** `fetch` would not send these headers as they are given. The socket is always the test's own server. */
function statusWith(port: number, headers: Record<string, string>) {
  return new Promise((resolve, reject) => {
    const options = { host: '127.0.0.1', port, path: '/api/v1/info', headers, agent: false };
    get(options, (response) => resolve(response.resume().statusCode)).on('error', reject);
  });
}

test('with a token, every documented route refuses a caller who lacks it, and only the probes are open', async () => {
  const { client } = await mesh();
  const http = await serveApi(client, { token: TOKEN });
  const { paths } = await http.get('/openapi.json');
  const routes = Object.entries<object>(paths).flatMap(([path, methods]) =>
    Object.keys(methods).map((method) => [method.toUpperCase(), path.replace(/\{\w+\}/g, 'x')]),
  );

  expect(routes.length).toBeGreaterThan(35);
  for (const [method, path] of routes) {
    const response = await http.send(method, path, { token: '' });
    expect([response.status, response.headers.get('www-authenticate')], path).toEqual([401, 'Bearer']);
  }
  for (const token of [TOKEN.slice(0, -1), `${TOKEN}x`, TOKEN.toUpperCase(), 'jm1..', 'jm1.e30.']) {
    expect((await http.ask('GET', '/info', { token })).status, token).toBe(401);
  }
  expect((await http.ask('GET', `/info?access_token=${TOKEN}`, { token: '' })).status).toBe(401);
  for (const probe of ['healthz', 'readyz']) expect((await fetch(`${http.url}/${probe}`)).status).toBe(200);
});

test('without a token, only a request made on this machine, and by no foreign page, is served', async () => {
  const { client } = await mesh();
  const { port } = await serveApi(client);
  const cases: [Record<string, string>, number][] = [
    [{}, 200],
    [{ host: `localhost:${port}` }, 200],
    [{ host: `[::1]:${port}` }, 200],
    [{ origin: `http://127.0.0.1:${port}` }, 200],
    [{ 'sec-fetch-site': 'none' }, 200],
    [{ host: `example.com:${port}` }, 403],
    [{ host: `example.com:${port}`, origin: `http://example.com:${port}`, 'sec-fetch-site': 'same-origin' }, 403],
    [{ host: '127.0.0.1.example.com' }, 403],
    [{ host: 'localhost.example.com' }, 403],
    [{ origin: APP }, 403],
    [{ origin: 'null' }, 403],
    [{ origin: `http://127.0.0.1:${port + 1}` }, 403],
    [{ 'sec-fetch-site': 'cross-site' }, 403],
    [{ 'sec-fetch-site': 'same-site' }, 403],
    [{ 'x-forwarded-for': '192.0.2.1' }, 403],
  ];
  for (const [headers, status] of cases) expect(await statusWith(port, headers), JSON.stringify(headers)).toBe(status);
});

test("a listed origin may call and read the answer, and another's write has no effect", async () => {
  const { client } = await mesh();
  const http = await serveApi(client, { allowedOrigins: [`${APP}/`] });
  const from = async (origin: string, method: string, json?: object) => {
    const { status, headers } = await http.send(method, '/workflows', { json, headers: { origin } });
    return [status, headers.get('access-control-allow-origin')];
  };

  expect(await from('https://other.example.com', 'OPTIONS')).toEqual([403, null]);
  expect(await from('https://other.example.com', 'POST', START)).toEqual([403, null]);
  expect((await http.ask('GET', '/workflows/o')).status).toBe(404);
  expect(await from(APP, 'OPTIONS')).toEqual([204, APP]);
  expect(await from(APP, 'POST', START)).toEqual([201, APP]);
});

test("authorize() lets a session in, but no page that borrows it, and its error is only the log's", async () => {
  const { client } = await mesh();
  const logs: LogEntry[] = [];
  const api = createHttpApi({
    client,
    basePath: '/ops',
    logger: new DefaultLogger('ERROR', (entry) => logs.push(entry)),
    authorize({ headers }) {
      if (headers.get('cookie') === 'broken') throw new TypeError('The session store is down');
      return headers.get('cookie') === 'staff';
    },
  });
  const app = new Hono().all('/ops/*', (c) => api.fetch(c.req.raw));
  const ask = (headers: Record<string, string>) => app.request(`${APP}/ops/api/v1/info`, { headers });

  expect((await ask({ cookie: 'staff', origin: APP })).status).toBe(200);
  expect((await ask({ cookie: 'guest' })).status).toBe(401);
  expect((await ask({ cookie: 'staff', origin: 'https://other.example.com' })).status).toBe(403);
  const broken = await ask({ cookie: 'broken' });
  expect([broken.status, await broken.text()]).toEqual([500, expect.not.stringContaining('session store')]);
  expect(logs).toMatchObject([{ meta: { error: { cause: { message: 'The session store is down' } } } }]);
});

test('bodies, pages and nesting are bounded, and each refusal names its cause', async () => {
  const { client } = await mesh();
  const http = await serveApi(client, { maxBodyBytes: 10_000 });
  const headers = { 'content-type': 'application/json' };
  const withArg = (json: string) => ({ headers, body: `${JSON.stringify(START).slice(0, -1)},"args":[${json}]}` });
  const large = withArg(`"${'x'.repeat(10_000)}"`);
  const cases: [string, object, number, RegExp][] = [
    ['POST /workflows', large, 413, /10000 bytes/],
    ['POST /workflows', { headers, body: new Blob([large.body]).stream(), duplex: 'half' }, 413, /10000 bytes/],
    ['POST /workflows', withArg('['.repeat(200) + ']'.repeat(200)), 400, /nested over 100/],
    ['POST /workflows', withArg('12345678901234567891'), 400, /would round/],
    ['POST /workflows', withArg('oops'), 400, /not JSON/],
    ['POST /workflows', { body: JSON.stringify(START) }, 415, /declared to be JSON/],
    ['POST /workflows', { json: { ...START, workflowId: 'é'.repeat(501) } }, 400, /workflowId.*1000 bytes/],
    ['POST /workflows', { json: { ...START, taskqueue: 'x' } }, 400, /taskqueue/],
    ['GET /workflows?pageSize=1001', {}, 400, /pageSize/],
    ['GET /workflows?pageToken=oops', {}, 400, /token/i],
    ['GET /workflows?querry=x', {}, 400, /querry/],
    [`GET /workflows?query=${'('.repeat(500)}WorkflowId='o'${')'.repeat(500)}`, {}, 400, /nest|deep/],
    ['GET /workflows/o/history?limit=5001', {}, 400, /limit/],
    ['GET /workflows/o/result?timeout=6m', {}, 400, /5m/],
    ['GET /workflows/%ff', {}, 400, /escape/],
    ['GET /dead-letters?limit=0', {}, 400, /limit/],
    ['GET /workflows/o/cancel', {}, 405, /GET/],
    ['GET /nothing', {}, 404, /no such route/],
  ];
  for (const [request, asked, status, message] of cases) {
    const [method, path] = request.split(' ');
    const error = { message: expect.stringMatching(message) };
    expect(await http.ask(method, path, asked), request).toMatchObject({ status, body: { error } });
  }
  expect(await http.get('/workflow-count')).toMatchObject({ count: 0 });
});

test('an id stays text in a query, an event stream and an error', async () => {
  const { client, taskQueue } = await mesh();
  const http = await serveApi(client);
  const workflowId = `' OR '1'='1 <b>\r\n\r\nevent: end\r\ndata: {}\n\n`;
  for (const id of [workflowId, 'other']) await client.workflow.start('order', { workflowId: id, taskQueue });
  const path = `/workflows/${encodeURIComponent(workflowId)}`;

  const query = encodeURIComponent(`WorkflowId = '${workflowId.replaceAll("'", "''")}'`);
  expect((await http.get(`/workflows?query=${query}`)).workflows).toMatchObject([{ workflowId }]);
  const seen = await (await http.listen(`${path}/events?history=false`)).until(({ event }) => event === 'state');
  expect(seen).toMatchObject([{ event: 'state', data: { workflowId } }]);
  const missing = await http.send('GET', `${path}x`);
  expect([missing.status, Object.fromEntries(missing.headers)]).toMatchObject([
    404,
    {
      'content-type': 'application/json',
      'x-content-type-options': 'nosniff',
      'content-security-policy': expect.stringContaining("default-src 'none'"),
    },
  ]);
});

test.each<[object, RegExp]>([
  [{ token: '' }, /token must be printable/],
  [{ allowedOrigins: ['*'] }, /allowed origin must be a URL/],
  [{ basePath: 'ops' }, /basePath/],
  [{ tokens: TOKEN }, /tokens/],
])('createHttpApi refuses %j', async (options, message) => {
  const { client } = await mesh();
  expect(() => createHttpApi({ client, ...options })).toThrow(message);
});
