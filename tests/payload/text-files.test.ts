import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, nkeys } from '@nats-io/transport-node';
import { Connection, type ConnectionOptions } from 'jetmesh';
import { loadClientConnectConfig } from 'jetmesh/envconfig';
import { loadManifest } from 'jetmesh/graph';
import { bundleWorkflowCode, Worker } from 'jetmesh/worker';
import { createWebhook } from 'jetmesh/workflow';
import { describe, expect, onTestFinished, test } from 'vitest';
import { serveApi } from '../mesh-node/http/support';
import { startNats } from '../support/cluster';
import { issueCertificate, issueCreds } from '../support/logins';
import { useServer, UNHURRIED } from '../support/mesh';
import { envOf, jetmesh, scratchFolder } from '../support/processes';
import { eventually } from '../support/scene';
import { AS_UTF8, each, READABLE, UNREADABLE } from '../support/saved-text';

const mesh = useServer();
const NOT_TEXT = /not UTF-8 or UTF-16 text/;
const VALUE = { name: 'Zoë 😀', lines: 'a\r\nb' };
const json = (value: unknown) => `${JSON.stringify(value, null, 1)}\n`;
const saved = (content: string | Uint8Array, name = 'file') => join(scratchFolder({ [name]: content }), name);
const workflows = { echo: async (...args: unknown[]) => args };

test('--input-file and stdin', async () => {
  const site = await mesh();
  await site.worker({ workflows });
  const start = (more: string[], stdin?: Uint8Array) =>
    jetmesh(['start', 'echo', '--wait', '--json', ...more], { env: envOf(site), stdin });
  const forms = each(READABLE, json(VALUE));
  const flags = forms.flatMap(([, bytes]) => ['-f', saved(bytes)]);
  const read = await start([...flags, '-f', '-', '-i', `\ufeff${json(VALUE)}`], forms[5][1]);
  expect(read.stderr).not.toMatch(/error/i);
  expect(JSON.parse(read.stdout).result).toEqual(Array(forms.length + 2).fill(VALUE));
  const refused = await start(['-f', '-'], UNREADABLE['as Latin-1'](json(VALUE)));
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining('stdin: line 2 is not UTF-8') });
});

test('bodies over HTTP, on the start subject and on the quorum subject', async () => {
  const { client, worker, address, namespace, taskQueue } = await mesh();
  await worker({ workflows });
  const http = await serveApi(client);
  const nats = await connect({ servers: address });
  onTestFinished(() => nats.close());
  const start = (workflowId: string) => ({ workflowType: 'echo', workflowId, args: [VALUE] });
  const post = (body: Buffer) =>
    http.ask('POST', '/workflows', { body, headers: { 'content-type': 'application/json' } });
  const publish = (body: Buffer | string) => nats.request(`jetmesh.${namespace}.start.${taskQueue}`, body, UNHURRIED);
  const order = async (body: Buffer | string) =>
    (await nats.request(`jetmesh.${namespace}.quorum`, body, { timeout: 30_000 })).json<any>();
  const heard: unknown[] = [];
  await client.quorum.subscribe('news', (message) => heard.push(message));
  const news = json({ type: 'user', topic: 'news', message: VALUE });

  for (const [name, save] of Object.entries(READABLE)) {
    expect((await post(save(json({ ...start(`http ${name}`), taskQueue })))).status, name).toBe(201);
    await publish(save(json(start(`nats ${name}`))));
    expect(await order(save(news)), name).toEqual({ ok: true });
    for (const way of ['http', 'nats']) expect(await client.workflow.result(`${way} ${name}`)).toEqual([VALUE]);
  }
  await expect.poll(() => heard).toEqual(Object.keys(READABLE).map(() => VALUE));

  for (const [name, bytes] of each(UNREADABLE, json(start('unread')))) {
    expect((await post(bytes)).body.error.message, name).toMatch(NOT_TEXT);
    expect((await order(bytes)).error, name).toMatch(NOT_TEXT);
    await publish(bytes);
  }
  await publish('{"workflowType": "echo", "args": [12345678901234567891]}');
  expect((await order('{"type": "user", "topic": "news", "message": 1e999}')).error).toMatch(/1e999.*would round/);
  const reasons = await eventually(async () => {
    const found = (await client.deadLetters.list()).map(({ reason }) => reason);
    return found.length === 5 && found;
  });
  expect(reasons.filter((reason) => NOT_TEXT.test(reason))).toHaveLength(4);
  expect(reasons).toContainEqual(expect.stringContaining('holds 12345678901234567891, which'));
});

test("a webhook's JSON", async () => {
  const { client, worker, ids } = await mesh();
  const http = await serveApi(client);
  const bodies = [...each(READABLE, json(VALUE)), ...each(UNREADABLE, json(VALUE))];
  let url: string | undefined;
  async function listen() {
    const webhook = createWebhook();
    await webhook.ready;
    url = webhook.url;
    const read: unknown[] = [];
    for await (const request of webhook) {
      try {
        read.push(request.json());
      } catch (error: any) {
        read.push(error.name);
      }
      if (read.length === bodies.length) return read;
    }
  }
  await worker({ workflows: { listen }, publicUrl: http.url });
  const handle = await client.workflow.start(listen, ids());
  for (const [, body] of bodies) await fetch(await eventually(async () => url), { method: 'POST', body: body as any });
  expect(await handle.result()).toEqual(bodies.map(([name]) => (name in READABLE ? VALUE : 'SyntaxError')));
});

test('a TOML file or its contents', () => {
  const toml = '[profile.default]\nnamespace = "shop"\npass = """\nZoë\nsesame"""\n';
  const load = (configSource: any) => loadClientConnectConfig({ configSource, overrideEnvVars: {} });
  const clean = { namespace: 'shop', connectionOptions: { pass: 'Zoë\nsesame' } };
  for (const [name, data] of each(READABLE, toml)) {
    for (const source of [{ data }, { path: saved(data) }]) expect(load(source), name).toMatchObject(clean);
  }
  expect(load({ data: `\ufeff${toml}` })).toMatchObject(clean);
  for (const [name, data] of each(UNREADABLE, toml)) {
    for (const source of [{ data }, { path: saved(data) }]) expect(() => load(source), name).toThrow(NOT_TEXT);
  }
});

test('a manifest and the files that it refers to', () => {
  const app = "app: { id: a, version: 1, graphs: [{ $ref: 'part.yaml' }] }\n";
  const part = 'subscribes: go\nactivities:\n  t:\n    type: trigger\n    title: |\n      Zoë\n      b\n    x: 1\n';
  const load = (files: Record<string, string | Uint8Array>) => loadManifest(join(scratchFolder(files), 'app.yaml'));
  const clean = load({ 'app.yaml': app, 'part.yaml': part });
  expect(clean.app.graphs[0].activities.t.title).toBe('Zoë\nb\n');
  for (const [name, save] of Object.entries(READABLE))
    expect(load({ 'app.yaml': save(app), 'part.yaml': save(part) }), name).toEqual(clean);
  for (const [name, bytes] of each(UNREADABLE, part))
    expect(() => load({ 'app.yaml': app, 'part.yaml': bytes }), name).toThrow(/part.yaml:\d+:\d+: This is not UTF-8/);
});

test('a saved history', async () => {
  const { client, worker, ids } = await mesh();
  await worker({ workflows });
  const handle = await client.workflow.start('echo', { ...ids(), workflowId: 'Zoë', args: [VALUE] });
  await handle.result();
  const text = json(await handle.fetchHistory());
  const replay = async (files: (string | Uint8Array)[]) => {
    const results: string[] = [];
    for await (const { workflowId, error } of Worker.runReplayHistories({ workflows }, files))
      results.push(error?.message ?? workflowId);
    return results;
  };
  const readable = [...each(READABLE, text).map(([, bytes]) => bytes), `\ufeff${text}`];
  expect(await replay(readable)).toEqual(readable.map(() => 'Zoë'));
  for (const result of await replay(each(UNREADABLE, text).map(([, bytes]) => bytes))) expect(result).toMatch(NOT_TEXT);
  expect(await replay([READABLE['as UTF-16BE'](text).toString()])).toEqual([expect.stringMatching(/file's bytes/)]);
});

describe('logins', () => {
  async function serverWith(config: string) {
    const { address, stop } = await startNats({ config });
    onTestFinished(stop);
    return async (options: ConnectionOptions) => (await Connection.connect({ address, ...options })).close();
  }

  test('a creds file or its contents', async () => {
    const { config, creds } = issueCreds();
    const logIn = await serverWith(config);
    for (const [, bytes] of each(READABLE, creds)) for (const it of [bytes, saved(bytes)]) await logIn({ creds: it });
    await expect(logIn({ creds: issueCreds().creds })).rejects.toThrow('refused the login');
    await expect(logIn({ creds: saved(UNREADABLE['as UTF-32'](creds)) })).rejects.toThrow(NOT_TEXT);
  });

  test('a seed, a token or a password that was read from a file', async () => {
    const user = nkeys.createUser();
    const users = `[{ nkey: ${user.getPublicKey()} }, { user: ada, password: " open sesame " }]`;
    const [logIn, withToken] = await Promise.all(
      [`users: ${users}`, 'token: sesame'].map((it) => serverWith(`authorization { ${it} }`)),
    );
    for (const [, nkey] of each(READABLE, `${Buffer.from(user.getSeed())}\n`)) await logIn({ nkey });
    for (const [, token] of each(AS_UTF8, 'sesame\n')) await withToken({ token: token.toString() });
    await logIn({ user: 'ada\n', pass: '\ufeff open sesame \r\n' });
    await expect(logIn({ user: 'ada', pass: 'open sesame' })).rejects.toThrow('refused the login');
  });

  test('TLS files, by option or by profile', async () => {
    const { certFile, keyFile, files } = issueCertificate(scratchFolder());
    const logIn = await serverWith(`tls { ${files} }`);
    for (const save of Object.values(READABLE)) {
      const [cert, key] = [certFile, keyFile].map((file) => saved(save(readFileSync(file, 'utf8'))));
      await logIn({ tls: { caFile: cert, certFile: cert, keyFile: key, servername: 'localhost' } });
      const overrideEnvVars = {
        JETMESH_TLS_SERVER_CA_CERT_PATH: cert,
        JETMESH_TLS_CLIENT_CERT_PATH: cert,
        JETMESH_TLS_CLIENT_KEY_PATH: key,
        JETMESH_TLS_SERVER_NAME: 'localhost',
      };
      await logIn({ tls: loadClientConnectConfig({ overrideEnvVars, disableFile: true }).connectionOptions.tls });
    }
    await expect(logIn({ tls: { caFile: saved('not a certificate') } })).rejects.toThrow(/tls.caFile.*PEM/);
  });
});

describe('workflow code', () => {
  const SOURCE = `async function name() {
  'use step';
  return \`Zoë
b\`;
}
export async function greet() {
  'use workflow';
  return name();
}
`;

  test('a source file, and a bundle', async () => {
    const { client, worker, ids } = await mesh();
    const { code } = await bundleWorkflowCode({ workflowsPath: saved(SOURCE, 'code.ts') });
    const sources = [
      { workflowsPath: saved(`\ufeff${SOURCE.replaceAll('\n', '\r\n')}`, 'code.ts') },
      { workflowBundle: { codePath: saved(READABLE['as UTF-16LE with CRLF'](code)) } },
    ];
    for (const [index, source] of sources.entries()) {
      const taskQueue = `queue-${index}`;
      await worker({ ...source, taskQueue });
      expect(await client.workflow.execute('greet', { ...ids(), taskQueue })).toBe('Zoë\nb');
    }
  });

  test.each([
    ['as Latin-1', UNREADABLE, /part.ts is not UTF-8/],
    ['as UTF-16LE with CRLF', READABLE, /part.ts is UTF-16/],
  ])('a source %s is refused by name', async (form, forms, message) => {
    const folder = scratchFolder({ 'code.ts': "export * from './part';", 'part.ts': forms[form](SOURCE) });
    await expect(bundleWorkflowCode({ workflowsPath: join(folder, 'code.ts') })).rejects.toThrow(message);
    const { address } = await mesh();
    const node = ['node', '--address', String(address), '--task-queue', 'q', '--activities', join(folder, 'part.ts')];
    expect(await jetmesh(node)).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  });
});
