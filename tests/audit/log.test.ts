import { join } from 'node:path';
import { Client, Connection } from 'jetmesh';
import { TestWorkflowEnvironment } from 'jetmesh/testing';
import { expect, onTestFinished, test } from 'vitest';
import { actingAs } from '../../src/access/acting';
import { audited } from '../../src/storage/audit/audited';
import type { Action } from '../../src/storage/audit/records';
import { plainClient, until } from '../quorum/helpers';
import { outsider, serve, spyOnWarnings } from '../storage/helpers';
import { latch, openMesh, rejection, type TestMesh, useServer, UNHURRIED } from '../support/mesh';
import { envOf, jetmesh, scratchFolder } from '../support/processes';
import { entriesOf, SECRET, workflows } from './support';

const mesh = useServer();
const record = (client: Client, action: Action) => client.core.act(action, async () => {});
const start = ({ client, taskQueue }: TestMesh, workflowId: string) =>
  client.workflow.start('waits', { taskQueue, workflowId });

async function streamOf({ address, namespace }: TestMesh) {
  const { api, nats } = await outsider({ servers: address });
  const name = `jetmesh_${namespace}_audit`;
  const edit = async (changes: object, stream = name) => {
    const { config } = await api(`STREAM.INFO.${stream}`);
    expect((await api(`STREAM.UPDATE.${stream}`, { ...config, ...changes })).error).toBeUndefined();
  };
  return { api, nats, name, edit };
}

test('an entry is stored before its action begins, and says how it ended', async () => {
  const { client } = await mesh();
  const [begun, release] = [latch(), latch()];
  const acting = client.core.act({ action: 'drain' }, () => (begun.open(), release.opened));
  await begun.opened;
  expect(await entriesOf(client)).toMatchObject([{ action: 'drain', outcome: 'unknown' }]);
  release.open();
  await acting;
  await rejection(client.workflow.getHandle('nobody').terminate());
  await rejection(client.core.act({ action: 'deploy' }, () => Promise.reject(new RangeError(SECRET))));

  const entries = await entriesOf(client);
  expect(entries).toMatchObject([
    { outcome: 'done' },
    { target: 'nobody', outcome: 'failed', error: 'WorkflowNotFoundError' },
    { outcome: 'failed', error: 'RangeError' },
  ]);
  expect(JSON.stringify(entries)).not.toContain(SECRET);
});

test.each(['nats', 'memory'])('filters and pages give each match once, newest first (%s)', async (kind) => {
  const environment = kind === 'memory' ? await TestWorkflowEnvironment.createTimeSkipping() : undefined;
  onTestFinished(() => environment?.teardown());
  const { client } = environment ?? (await mesh());
  expect(await client.audit.listPage()).toEqual({ entries: [] });
  expect(await client.audit.status()).toBeUndefined();
  const actions = ['terminate', 'schedule.pause', 'schedule.delete'];
  const all = Array.from({ length: 700 }, (_, n) => ({
    action: actions[n % 3],
    target: `t ${n % 300}`,
    details: { n },
  }));
  // They all begin before any ends, so the endings lie far from their entries.
  await Promise.all(
    all.map((action, n) => actingAs({ identity: n % 100 === 0 ? 'ada' : 'bo' }, () => record(client, action))),
  );
  const numbers = async (filter: object) => (await entriesOf(client, filter)).map(({ details }) => details.n);

  const everything = await entriesOf(client);
  expect(everything).toMatchObject(all.map((action) => ({ ...action, outcome: 'done' })));
  expect(await numbers({ target: 't 7' })).toEqual([7, 307, 607]);
  expect(await numbers({ identity: 'ada', action: 'schedule' })).toEqual([100, 200, 400, 500]);
  expect(await numbers({ identity: 'ada', action: 'schedule.delete' })).toEqual([200, 500]);
  const { time } = everything[350];
  const [earlier, later] = await Promise.all([numbers({ until: time }), numbers({ since: time })]);
  expect([...earlier, ...later]).toEqual(all.map(({ details }) => details.n));
  expect(later).toContain(350);

  const first = await client.audit.listPage({ target: 't 7', pageSize: 2 });
  await record(client, { action: 'cancel', target: 't 7' });
  const second = await client.audit.listPage({ target: 't 7', pageSize: 2, pageToken: first.nextPageToken });
  expect([first, second]).toMatchObject([
    { entries: [{ details: { n: 607 } }, { details: { n: 307 } }] },
    { entries: [{ details: { n: 7 } }], nextPageToken: undefined },
  ]);
});

test('bad filters and limits are refused with their cause', async () => {
  const { audit } = (await mesh()).client;
  await expect(audit.listPage({ action: 'a b' })).rejects.toThrow(/action must be a name/);
  await expect(audit.listPage({ since: new Date(NaN) })).rejects.toThrow(/since must be a valid Date/);
  await expect(audit.listPage({ pageToken: 'x' })).rejects.toThrow(/page token does not belong/);
  await expect(audit.configure({ retention: 0 })).rejects.toThrow(/from a second/);
  await expect(audit.configure({ maxBytes: 10 })).rejects.toThrow(/maxBytes must be/);
});

test('the server lets nobody remove an entry, and the oldest go at the limits', async () => {
  const opened = await mesh();
  const { client, namespace } = opened;
  await record(client, { action: 'erase', target: SECRET, hidesTarget: true });
  const { api, nats, name } = await streamOf(opened);
  expect((await api(`STREAM.PURGE.${name}`)).error).toBeDefined();
  expect((await api(`STREAM.MSG.DELETE.${name}`, { seq: 1 })).error).toBeDefined();
  await nats.request(`jetmesh.${namespace}.audit.began.x.0`, 'junk', UNHURRIED);
  expect(await entriesOf(client)).toMatchObject([
    { target: expect.stringMatching(/^sha256:/) },
    { action: 'unreadable' },
  ]);
  expect(await entriesOf(client, { target: SECRET })).toHaveLength(1);

  await client.audit.configure({ maxBytes: 65_536 });
  for (let n = 0; n < 80; n++) await record(client, { action: 'cancel', reason: 'x'.repeat(100_000), details: { n } });
  const kept = await entriesOf(client);
  expect(kept.length).toBeGreaterThan(40);
  expect(kept[0].details.n).toBeGreaterThan(0);
  expect(kept.at(-1)!.details.n).toBe(79);
  expect((await client.audit.status())!.bytes).toBeLessThanOrEqual(65_536);

  await client.audit.configure({ retention: '1s' });
  await until(async () => expect(await entriesOf(client)).toEqual([]));
});

test('an action that the stream does not take is kept as a spare, and one that nothing takes is loud', async () => {
  const opened = await mesh({ identity: 'ada' });
  const { client, connection, namespace } = opened;
  const runs = await Promise.all(['a', 'b', 'c', 'd', 'e'].map((id) => start(opened, id)));
  await runs[0].terminate();
  const { edit } = await streamOf(opened);
  const warn = spyOnWarnings();

  await edit({ max_msg_size: 1 });
  await runs[1].terminate();
  expect(warn).not.toHaveBeenCalled();

  await edit({ max_msg_size: 1 }, `KV_jetmesh_${namespace}_mesh`);
  await runs[2].terminate('the way out');
  expect((await runs[2].describe()).status.name).toBe('TERMINATED');
  expect(warn.mock.calls).toEqual([
    [expect.stringMatching(/not in the audit log.*"c".*"ada".*the way out/), { code: 'JETMESH_UNAUDITED' }],
  ]);
  const command = await jetmesh(['cancel', 'e'], { env: envOf(opened) });
  expect(command).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^warning: This action is not in the audit/),
  });

  const strict = new Client({ connection, namespace, requireAudit: true });
  await expect(strict.workflow.getHandle('d').terminate()).rejects.toThrow(/was not tried, since the audit log/);
  expect(await jetmesh(['terminate', 'd', '--require-audit'], { env: envOf(opened) })).toMatchObject({ code: 1 });
  expect((await runs[3].describe()).status.name).toBe('RUNNING');

  // An action that makes room is recorded afterwards.
  await client.core.call((call) => audited(call, { action: 'repair' }, () => edit({ max_msg_size: -1 })));
  const pages = [];
  for (let page; (page = await client.audit.listPage({ pageSize: 1, pageToken: pages.at(-1)?.nextPageToken }));)
    if (pages.push(page) && !page.nextPageToken) break;
  expect(pages.flatMap(({ entries }) => entries)).toMatchObject([
    { action: 'repair', outcome: 'done' },
    { target: 'b', outcome: 'done', spare: true },
    { target: 'a', spare: undefined },
  ]);
  expect(warn).toHaveBeenCalledOnce();
});

test("the log does not take an account's last stream", async () => {
  const account = 'jetstream { max_streams: 2 }, users: [{ user: a, password: a }]';
  const { address } = await serve({ config: `accounts { small { ${account} } }` });
  const connection = await Connection.connect({ address, user: 'a', pass: 'a' });
  onTestFinished(() => connection.close());
  const client = new Client({ connection });

  await client.quorum.deploy({ version: 'v1', workflowBundle: { code: 'exports.workflows = { x() {} }' } });

  expect(await entriesOf(client)).toMatchObject([{ action: 'deploy', outcome: 'done', spare: true }]);
});

test('orders on the quorum subject are recorded with the identity that they claim', async () => {
  const { client, worker, address, namespace } = await mesh();
  await worker({ workflows });
  const { send } = await plainClient(address, namespace);

  await send({ type: 'throttle', taskQueue: 'work', throttle: -1, identity: 'pager', reason: 'outage' });
  await send({ type: 'throttles' });
  await send({ type: 'unthrottle', taskQueue: 'work' });
  await send({ type: 'deploy', version: 'v1', code: `exports.workflows = { x: () => '${SECRET}' }` });
  expect(await send({ type: 'activate', version: 'v9' })).toMatchObject({ ok: false });
  expect(await send({ type: 'throttles', identity: 7 })).toMatchObject({ ok: false });

  const entries = await entriesOf(client);
  expect(entries).toMatchObject([
    { action: 'throttle', target: 'work', identity: 'pager', reason: 'outage', details: { throttle: -1 } },
    { action: 'unthrottle', identity: 'anonymous', verified: false, via: 'quorum', outcome: 'done' },
    { action: 'deploy', target: 'v1' },
    { action: 'activate', target: 'v9', outcome: 'failed' },
  ]);
  expect(JSON.stringify(entries)).not.toContain(SECRET);
});

test("a history names each request's sender, and a reset keeps the senders of what it copies", async () => {
  const opened = await mesh({ identity: 'shop' });
  const { connection, namespace, worker } = opened;
  const as = (identity: string, runId?: string) =>
    new Client({ connection, namespace, identity }).workflow.getHandle('a', runId);
  const senders = async (runId?: string) =>
    (await as('reader', runId).fetchHistory()).events.flatMap(({ type, identity }) =>
      identity ? `${type} ${identity}` : [],
    );

  // These two are applied by their senders, and the others by the node.
  const { firstExecutionRunId } = await start(opened, 'a');
  await as('bo').signal('other');
  await worker({ workflows });
  await as('cy').executeUpdate('touch');
  await as('di').reset({ eventId: 'first' });
  await as('ed').cancel();
  await rejection(as('reader').result());

  expect(await senders(firstExecutionRunId)).toEqual([
    'started shop',
    'signaled bo',
    'updateRequested cy',
    'closed di',
  ]);
  expect(await senders()).toEqual(['started shop', 'signaled bo', 'cancelRequested ed']);
});

test('commands are recorded and listed, and the log comes back from a backup', async () => {
  const opened = await mesh();
  const run = (...args: string[]) => jetmesh(args, { env: envOf(opened) });
  await Promise.all([start(opened, 'a'), start(opened, 'b')]);
  await run('terminate', 'a', '--reason', 'placed\ntwice', '--identity', 'ada');
  await run('throttle', '--pause', '--reason', 'outage');
  const file = join(scratchFolder(), 'backup');

  const [status, listed, json, unitless] = await Promise.all([
    run('audit', '--status'),
    run('audit', '--by', 'ada', '--since', '1h'),
    run('audit', '--limit', '1', '--json'),
    run('audit', '--since', '30'),
    run('backup', file),
  ]);

  expect(status.stdout).toMatch(/Retention +365 days\nSize .* of 64 MiB/);
  expect(listed.stdout).toMatch(/^TIME.*\n\S+ +claimed: ada +cli +terminate +a +done +placed\\ntwice +runId=\S+\n$/);
  const identity = expect.stringMatching(/^\D.*@/);
  expect(JSON.parse(json.stdout)).toMatchObject([{ action: 'throttle', reason: 'outage', identity }]);
  expect(json.stderr).toMatch(/--page-token [\w-]+/);
  expect(unitless.stderr).toContain('or a duration such as 2h');

  const copy = await openMesh((await serve()).address, { namespace: opened.namespace });
  expect(await jetmesh(['restore', file, '--reason', 'lost disk'], { env: envOf(copy) })).toMatchObject({ code: 0 });
  expect(await entriesOf(copy.client)).toEqual([
    ...(await entriesOf(opened.client)),
    expect.objectContaining({ action: 'restore', reason: 'lost disk', outcome: 'done' }),
  ]);
  const { api, name } = await streamOf(copy);
  expect((await api(`STREAM.PURGE.${name}`)).error).toBeDefined();
});
