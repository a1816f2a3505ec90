// What a plain NATS client can do. It is one file, so that the other tests run during the wait of a signal with no run.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import Ajv from 'ajv';
import { Client, Connection, natsPermissions, Worker } from 'jetmesh';
import { createHttpApi } from 'jetmesh/http';
import { DefaultLogger, type LogEntry } from 'jetmesh/worker';
import * as wf from 'jetmesh/workflow';
import { expect, test } from 'vitest';
import { backUp } from '../../mesh-node/backup/backup';
import { restore } from '../../mesh-node/backup/restore';
import { asyncApiDocument } from '../../mesh-node/http/asyncapi';
import { toStartRequest } from '../../src/access/start-message';
import { PendingStarts } from '../../src/node/intake/pending-starts';
import { defaultPayloadConverter } from '../../src/payload/payload-converter';
import earlier from '../audit/earlier-permissions.json';
import { entriesOf } from '../audit/support';
import { busClient } from '../support/bus';
import { startNats } from '../support/cluster';
import { latch, openMesh, rejection } from '../support/mesh';
import { CLI, envOf } from '../support/processes';
import { echo, eventually, type Scene, statusOf, useScenes } from '../support/scene';
import { storedMessages } from '../support/stored';

const { scenario } = useScenes();
const TRACE = '00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01';

/** Returns what it was sent, at the signal `end`. */
async function collect() {
  const got: unknown[] = [];
  let hasEnded = false;
  wf.setHandler(wf.defineSignal<[unknown]>('add'), (value) => void got.push(value));
  wf.setHandler(wf.defineSignal('end'), () => void (hasEnded = true));
  wf.setHandler(wf.defineQuery('got'), () => got);
  wf.setHandler(wf.defineUpdate<number, [unknown]>('push'), (value) => got.push(value), {
    validator(value) {
      if (value === 'bad') throw new Error('Not that');
    },
  });
  await wf.condition(() => hasEnded);
  return got;
}
const workflows = {
  collect,
  echo,
  fails: () => Promise.reject(wf.ApplicationFailure.create({ message: 'No stock', type: 'Stock' })),
  hooked: async (token: string) => await wf.createHook({ token }),
  large: async () => 'x'.repeat(1_100_000),
};

const upTo = (count: number) => Array.from({ length: count }, (_, index) => index);
const add = (workflowId: string, value: unknown, id?: string) => ({ workflowId, name: 'add', args: [value], id });
const end = (workflowId: string) => ({ workflowId, name: 'end' });
const open = (scene: Scene) => busClient(scene, scene.onFinished);
const recordsOf = ({ connection, namespace }: Pick<Scene, 'connection' | 'namespace'>) =>
  connection.openMesh(namespace);

/** Leaves the namespace with its streams, and no node. */
async function prepare(scene: Pick<Scene, 'worker'>) {
  await (await scene.worker({ workflows })).stop();
}

scenario('a signal that is invalid or finds no run becomes a dead letter, and holds up no other', async (scene) => {
  const { deadLetters, workflow } = scene.client;
  const [{ ask }, worker] = await Promise.all([open(scene), scene.worker({ workflows })]);
  // The first signal is not done with until the others have arrived, however slow the machine.
  const othersArrived = latch();
  const { deadLetters: stored } = worker.node!.actors!.context.mesh;
  const file = stored.file.bind(stored);
  stored.file = async (name, letter: any) => (letter.workflowId && (await othersArrived.opened), file(name, letter));
  await scene.start('collect', { workflowId: 'there' });
  for (const body of [add('never', 1), '{oops', { workflowId: 'there', name: 7 }, add('there', 2), end('there')])
    await ask('signal', body);
  expect(await workflow.result('there')).toEqual([2]);
  othersArrived.open();

  await eventually(async () => (await deadLetters.list({ kind: 'signal' })).length === 3);
  const letters = await deadLetters.list();
  const letterFor = (reason: RegExp) => letters.find((letter) => reason.test(letter.reason))!;
  expect(letterFor(/not JSON/).body).toBe('{oops');
  expect(letterFor(/no open run/)).toMatchObject({ workflowId: 'never', body: JSON.stringify(add('never', 1)) });

  await scene.start('collect', { workflowId: 'never' });
  await deadLetters.retry(letterFor(/no open run/).id);
  await deadLetters.retry(letterFor(/name: /).id, { body: end('never') });
  expect(await workflow.result('never')).toEqual([1]);
  const { signals } = await recordsOf(scene);
  await eventually(async () => (await signals.count('>')) === 0);
});

scenario(
  'signals that were stored with no node up follow their starts, in order and once for each id',
  async (scene) => {
    await prepare(scene);
    const { ask, publish } = await open(scene);
    const ids = ['a', 'b.* c'];
    for (const workflowId of ids) publish('start.work', { workflowType: 'collect', workflowId, memo: null });
    publish('start.unserved', { workflowType: 'collect', workflowId: 'elsewhere' });
    publish('signal', add('elsewhere', 1));
    for (const index of upTo(12))
      for (const id of ids) for (const key of [index, 0]) publish('signal', add(id, index, `key-${key}`));
    for (const id of ids) await ask('signal', end(id));

    await Promise.all([scene.worker({ workflows }), scene.worker({ workflows })]);
    for (const id of ids) expect(await scene.client.workflow.result(id)).toEqual(upTo(12));
    const { signals } = await recordsOf(scene);
    await ask('signal', add('a', 'after the close', 'key-3'));
    await eventually(async () => (await signals.count('>')) === 0);
    const { events } = await scene.client.workflow.getHandle('elsewhere').fetchHistory();
    expect(events.map(({ type }) => type)).toEqual(['started', 'signaled']);
    expect(await scene.client.deadLetters.list()).toEqual([]);
  },
);

scenario('a reader that ended before it removed its messages causes no repeat', async (scene) => {
  const [{ ask }, first] = await Promise.all([open(scene), scene.worker({ workflows })]);
  const { signals } = first.node!.actors!.context.mesh;
  signals.purge = signals.remove = async () => {};
  const handle = await scene.start('collect', { workflowId: 'w' });
  for (const index of upTo(3)) await ask('signal', add('w', index));
  await eventually(async () => (await handle.query<unknown[]>('got')).length === 3);
  await first.stop();
  expect(await (await recordsOf(scene)).signals.count('>')).toBe(3);
  await ask('signal', end('w'));
  await scene.worker({ workflows });
  expect(await handle.result()).toEqual(upTo(3));
});

scenario('a signal that one reader set aside and the next delivered is not repeated by a retry', async (scene) => {
  await prepare(scene);
  const [{ ask }, { signals, deadLetters }] = await Promise.all([open(scene), recordsOf(scene)]);
  const handle = await scene.start('collect', { workflowId: 'w' });
  await ask('signal', add('w', 1));
  const [{ key, value: body, revision, storedAtMs }] = await signals.scan('>', 0, 1);
  const letter = { kind: 'signal', taskQueue: 'work', reason: 'No run', atMs: Date.now(), key, body } as const;
  await deadLetters.file(`signal-${revision}-${storedAtMs}`, letter);
  await scene.client.deadLetters.retry((await scene.client.deadLetters.list())[0].id);
  await ask('signal', end('w'));
  await scene.worker({ workflows });
  expect(await handle.result()).toEqual([1]);
});

scenario("a dead start's signal arrives once, though its retry is stored twice and has nulls", async (scene) => {
  await prepare(scene);
  const [{ ask }, { starts, deadLetters }] = await Promise.all([open(scene), recordsOf(scene)]);
  const nested = { retry: { maximumAttempts: null }, priority: { fairnessKey: null }, entity: { kind: null } };
  const message = { workflowType: 'collect', workflowId: 'w', ...nested, signal: { name: 'add', args: [1], id: null } };
  const body = Buffer.from(JSON.stringify(message));
  await deadLetters.file('start-1-1', { kind: 'start', taskQueue: 'work', reason: '', atMs: 1, key: 'work', body });
  await scene.client.deadLetters.retry((await scene.client.deadLetters.list())[0].id);
  await ask('start.work', Buffer.from((await starts.scan('>', 0, 1))[0].value).toString());
  await ask('start.work', { ...message, signal: { name: 'end', args: null } });
  await scene.worker({ workflows });
  expect(await scene.client.workflow.result('w')).toEqual([1]);
});

scenario(
  'the index of waiting starts is whole while it is rebuilt, and after a server lost messages',
  async (scene) => {
    const { context } = (await scene.worker({ workflows })).node!.actors!;
    const entryOf = (revision: number, workflowId: string) => {
      const value = Buffer.from(JSON.stringify({ workflowType: 'echo', workflowId }));
      return { key: 'work', revision, storedAtMs: revision, value };
    };
    let [epoch, entries] = ['first', [entryOf(1, 'a'), entryOf(2, 'b'), entryOf(3, 'lost')]];
    const starts = {
      survey: async () => ({ epoch, lastRevision: entries.length }),
      scan: async (_: string, after: number) => entries.slice(after, after + 1),
    };
    const applied: string[] = [];
    const sender = { submit: async (_: string, { workflowId }) => applied.push(workflowId) };
    const { clock, format } = context.mesh;
    const { runtime, converters, features, storeRetry, logger } = context;
    const mesh = { starts, clock, format };
    const pending = new PendingStarts({ mesh, sender, runtime, converters, features, storeRetry, logger } as any);
    await pending.catchUp(() => false);

    epoch = 'second';
    await pending.catchUp(({ revision }) => revision >= 1);
    await pending.apply('b');
    expect(applied).toEqual(['b']);

    entries = [...entries.slice(0, 2), entryOf(3, 'c')];
    pending.distrust();
    await pending.catchUp(() => false);
    await pending.apply('c');
    expect(applied).toEqual(['b', 'c']);
  },
);

scenario('a node answers a request only to an inbox', async (scene) => {
  const [{ ask, nats }] = await Promise.all([open(scene), scene.worker({ workflows })]);
  const reply = `elsewhere.${scene.namespace}`;
  const elsewhere = nats.subscribe(reply);
  for (const verb of ['other', 'cancel']) nats.publish(`jetmesh.${scene.namespace}.api.${verb}`, '{}', { reply });
  expect(await ask('api.cancel', {})).toMatchObject({ code: 'invalid' });
  expect(elsewhere.getReceived()).toBe(0);
});

scenario(
  "erasure finds a start message without an id, though its stream's time of creation has moved",
  async (scene) => {
    const [{ ask }, worker, { starts }] = await Promise.all([
      open(scene),
      scene.worker({ workflows }),
      recordsOf(scene),
    ]);
    await ask('start.unserved', { workflowType: 'collect', args: ['secret'] });
    const [entry] = await starts.scan('>', 0, 1);
    const { context } = worker.node!.actors!;
    const request = toStartRequest(context, context.runtime.converter, 'unserved', entry);
    await context.sender.submit('unserved', request, context.storeRetry);
    const survey = starts.survey.bind(starts);
    starts.survey = async () => ({ ...(await survey()), epoch: new Date(entry.storedAtMs! + 1).toISOString() });
    await scene.client.workflow.getHandle(request.workflowId).terminate();
    await scene.client.workflow.erase(request.workflowId);
    expect(await starts.count('>')).toBe(0);
  },
);

scenario('a start message takes every option, and its trace goes on', async (scene) => {
  const [{ ask }] = await Promise.all([open(scene), scene.worker({ workflows })]);
  const options = {
    memo: { by: 'Ada' },
    searchAttributes: { Region: ['eu'] },
    priority: { priorityKey: 1 },
    startDelay: '1h',
    workflowExecutionTimeout: '3h',
    workflowRunTimeout: 7_200_000,
    retry: { maximumAttempts: 2 },
    entity: { kind: 'order' },
  };
  await ask('start.work', { workflowType: 'collect', workflowId: 'w', ...options }, { Traceparent: TRACE });
  await ask('signal', add('w', 1), { traceparent: TRACE });
  const handle = scene.client.workflow.getHandle('w');
  expect(await handle.describe()).toMatchObject({ memo: { by: 'Ada' }, searchAttributes: { Region: ['eu'] } });
  await eventually(async () => (await handle.fetchHistory()).events.length > 1);
  const [started, signaled] = (await handle.fetchHistory()).events as any[];
  const spec = started.spec ?? started;
  expect(spec).toMatchObject({
    startDelayMs: 3_600_000,
    executionTimeoutMs: 10_800_000,
    runTimeoutMs: 7_200_000,
    retry: { maximumAttempts: 2 },
  });
  for (const { headers } of [spec, signaled])
    expect(defaultPayloadConverter.fromPayload(headers['_tracer-data'])).toEqual({ traceparent: TRACE });

  await ask('start.work', {
    workflowType: 'echo',
    workflowId: 'w',
    workflowIdConflictPolicy: 'TERMINATE_EXISTING',
    args: [5],
  });
  await eventually(async () => (await handle.describe()).type === 'echo');
  expect(await handle.result()).toBe(5);
  const refused = { workflowIdReusePolicy: 'REJECT_DUPLICATE', signal: { name: 'add' } };
  await ask('start.work', { workflowType: 'echo', workflowId: 'w', ...refused });
  await ask('start.work', { workflowType: 'echo', retry: { maximumAttempts: 'two' } });
  await eventually(async () => (await scene.client.deadLetters.list()).length === 2);
  expect((await scene.client.deadLetters.list()).map(({ reason }) => reason).sort()).toEqual([
    expect.stringMatching(/refused the start, and its signal/),
    expect.stringMatching(/retry\.maximumAttempts/),
  ]);
});

scenario('a client that keeps asking just after a start was stored finds every run, and no other', async (scene) => {
  const [{ ask }] = await Promise.all([open(scene), scene.worker({ workflows })]);
  const { workflow } = scene.client;
  async function startAndAsk(index: number) {
    const workflowId = `w${index}`;
    await ask('start.work', { workflowType: index === 7 ? 'fails' : 'echo', workflowId, args: [index] });
    if (index % 5 === 0) expect((await workflow.getHandle(workflowId).describe()).type).toBe('echo');
    return workflow.result(workflowId).catch((error) => error.cause.message);
  }
  for (const round of [0, 10]) {
    const indexes = upTo(10).map((index) => round + index);
    expect(await Promise.all(indexes.map(startAndAsk))).toEqual(
      indexes.map((index) => (index === 7 ? 'No stock' : index)),
    );
  }
  expect((await rejection(workflow.result('none'))).name).toBe('WorkflowNotFoundError');
});

scenario('starts with a signal keep their order, though two nodes compete for them', async (scene) => {
  const [{ ask, publish }] = await Promise.all([open(scene), scene.worker({ workflows }), scene.worker({ workflows })]);
  const start = (index: number) => ({
    workflowType: 'collect',
    workflowId: 'w',
    signal: { name: 'add', args: [index], id: `${index}` },
  });
  for (const index of upTo(40)) publish('start.work', start(index));
  await ask('start.work', start(0));
  await ask('signal', end('w'));
  expect((await ask('api.result', { workflowId: 'w', timeout: '45s' })).result).toEqual(upTo(40));
});

scenario('a key makes a signal safe to repeat, in the client, over HTTP and from the command line', async (scene) => {
  const { workflow } = scene.client;
  const withStart = { taskQueue: 'work', workflowId: 'w', signal: 'add', signalArgs: ['first'], idempotencyKey: 'k' };
  const handle = workflow.getHandle('w');
  const send = (value: unknown, idempotencyKey?: string) =>
    handle.signalWithOptions<unknown[]>('add', { args: [value], idempotencyKey });
  expect((await rejection(send('early', 'k'))).name).toBe('WorkflowNotFoundError');
  const { signaledRunId } = await workflow.signalWithStart<any, any>('collect', withStart);
  await send('with no node', 'k');
  const worker = await scene.worker({ workflows });
  // Enough to move the first receipt out of the head, for a node that has never seen it.
  const { connection, namespace } = scene;
  await Promise.all(upTo(50).map(() => new Client({ connection, namespace }).workflow.getHandle('w').signal('add', 0)));
  await worker.stop();
  await scene.worker({ workflows });
  await Promise.all([send('again', 'k'), send('second', 'k2'), send('again', 'k2')]);

  const api = createHttpApi({ client: scene.client });
  scene.onFinished(() => api.close());
  const post = async (path: string, body: object, more = {}) => {
    const init = {
      method: 'POST',
      body: JSON.stringify(body),
      headers: { 'content-type': 'application/json', ...more },
    };
    return (await api.fetch(new Request(`http://localhost/api/v1/workflows${path}`, init))).status;
  };
  expect([
    await post('/w/signals/add', { args: ['third'] }, { 'idempotency-key': 'k3' }),
    await post('/w/signals/add', { args: ['again'], id: 'k3' }),
    await post('', { workflowType: 'collect', taskQueue: 'work', workflowId: 'w', signal: { name: 'add', id: 'k3' } }),
    await post('/w/signals/add', { id: 'k4' }, { 'idempotency-key': 'k5' }),
  ]).toEqual([200, 200, 201, 400]);
  const { stdout } = await promisify(execFile)(
    process.execPath,
    [CLI, 'signal', 'w', 'add', '--idempotency-key', 'k'],
    { env: { ...envOf(scene), JETMESH_CACHE_DIR: 'none' } },
  );
  expect(stdout).toMatch(/Sent add/);
  await handle.signal('end');
  expect(await handle.result()).toEqual(['first', ...upTo(50).fill(0), 'second', 'third']);

  await send('after the close', 'k2');
  expect((await workflow.signalWithStart<any, any>('collect', withStart)).signaledRunId).toBe(signaledRunId);
  expect((await rejection(send('new', 'k6'))).name).toBe('WorkflowNotFoundError');
  expect(await statusOf(handle)).toBe('COMPLETED');
});

scenario('a key that was used in format 1 still holds after the upgrade', async (scene) => {
  const handle = await scene.start('collect');
  const { format } = await recordsOf(scene);
  let current = 1;
  Object.defineProperty(format, 'current', { get: () => current, set() {} });
  const send = () => handle.signalWithOptions<unknown[]>('add', { args: [1], idempotencyKey: 'k' });
  for (current of [1, 1, 2]) await send();
  expect((await handle.fetchHistory()).events.filter(({ type }) => type === 'signaled')).toHaveLength(1);
});

scenario('every verb answers as the AsyncAPI document says, and actions are audited', async (scene) => {
  const [bus] = await Promise.all([open(scene), scene.worker({ workflows })]);
  const document: any = asyncApiDocument(scene.namespace);
  const ajv = new Ajv({ strict: false, validateFormats: false });
  async function api(verb: string, body: object) {
    const reply = await bus.ask(`api.${verb}`, body);
    const { payload } = reply.ok ? document.channels[`${verb}Reply`].messages.ok : document.components.messages.refusal;
    expect(ajv.validate(payload, reply) || ajv.errors).toBe(true);
    expect(ajv.validate(document.channels[verb].messages[verb].payload, body)).toBe(reply.code !== 'invalid');
    return reply;
  }
  const w = { workflowId: 'w' };
  bus.publish('start.work', { workflowType: 'collect', ...w });
  await eventually(async () => (await api('describe', w)).status === 'RUNNING');
  const push = { ...w, name: 'push', args: ['one'], updateId: 'u' };
  for (const _ of [1, 2]) expect(await api('update', push)).toEqual({ ok: true, result: 1, updateId: 'u' });
  expect(await api('query', { ...w, name: 'got', args: null })).toEqual({ ok: true, result: ['one'] });
  const refusals: [string, object, string, RegExp][] = [
    ['result', { ...w, timeout: 1 }, 'timeout', /still running/],
    ['update', { ...w, name: 'push', args: ['bad'] }, 'updateFailed', /Not that/],
    ['query', { ...w, name: 'other' }, 'queryFailed', /other/],
    ['query', { ...w, name: 5 }, 'invalid', /name: /],
    ['cancel', { ...w, colour: 'red' }, 'invalid', /colour/],
    ['describe', { workflowId: 'none' }, 'notFound', /none/],
    ['list', { query: 'Status =' }, 'invalidQuery', /./],
    ['resume', { token: 'none' }, 'notFound', /none/],
  ];
  for (const [verb, body, code, error] of refusals)
    expect(await api(verb, body)).toMatchObject({ ok: false, code, error: expect.stringMatching(error) });
  expect((await bus.ask('api.result', { ...w, timeout: '6m' })).error).toMatch(/timeout must be/);
  expect((await bus.ask('api.result', '{oops')).error).toMatch(/not JSON/);
  expect((await bus.ask('api.other', w)).error).toMatch(/api\.result, api\.describe/);

  const waiting = api('result', w);
  expect(await api('cancel', { ...w, identity: 'ada', reason: 'Late' })).toEqual({ ok: true });
  expect(await waiting).toMatchObject({ ok: false, code: 'workflowFailed', status: 'CANCELLED' });
  await scene.start('collect', { workflowId: 't' });
  expect(await api('terminate', { workflowId: 't', reason: 'Twice' })).toEqual({ ok: true });
  expect(await entriesOf(scene.client)).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ action: 'cancel', target: 'w', identity: 'ada', reason: 'Late', via: 'nats' }),
      expect.objectContaining({ action: 'terminate', target: 't', identity: 'anonymous', reason: 'Twice' }),
    ]),
  );

  for (const type of ['fails', 'hooked', 'large']) await scene.start(type, { workflowId: type, args: ['token'] });
  expect((await api('result', { workflowId: 'fails' })).failure).toMatchObject({ message: 'No stock', type: 'Stock' });
  expect(await api('resume', { token: 'token', payload: { n: 1 }, keepFor: '1m' })).toMatchObject({ ok: true });
  expect(await api('result', { workflowId: 'hooked' })).toEqual({ ok: true, status: 'COMPLETED', result: { n: 1 } });
  expect(await api('result', { workflowId: 'large' })).toMatchObject({
    code: 'tooLarge',
    error: expect.stringMatching(/jetmesh result.*GET \/api\/v1/),
  });
  const page = await api('list', { pageSize: 3 });
  expect((await api('list', { pageToken: page.nextPageToken })).workflows).toHaveLength(2);
  expect(await api('count', { query: "ExecutionStatus = 'Completed'" })).toMatchObject({ ok: true, count: 2 });
});

scenario(
  'an endpoint refuses what is over its limit, and a stopping node answers what it has in hand',
  async (scene) => {
    const [{ ask }, worker] = await Promise.all([open(scene), scene.worker({ workflows })]);
    const { service } = worker.node!;
    const release = latch();
    const schema = () => ({ safeParse: (data: unknown) => ({ success: true, data }) }) as any;
    service.serve({ name: 'slow', subject: 'slow', group: 'slow', limit: 1, schema, handle: () => release.opened });
    await worker.node!.actors!.context.mesh.store.flush();
    const first = ask('slow', {});
    expect(await ask('slow', {})).toMatchObject({ ok: false, code: 'busy' });
    release.open();
    expect(await first).toEqual({ ok: true });

    await scene.start('collect', { workflowId: 'w' });
    const waiting = ask('api.result', { workflowId: 'w', timeout: '5m' });
    await eventually(() => [...service.endpoints].some(({ name, requests }) => name === 'result' && requests === 1));
    await worker.stop();
    expect(await waiting).toMatchObject({ ok: false, code: 'unavailable' });
  },
);

const flip = async (payloads: any[]) =>
  payloads.map((it) => ({ ...it, data: it.data.map((byte: number) => byte ^ 255) }));
const codec = {
  encode: async (payloads: any[]) =>
    (await flip(payloads)).map(({ metadata, data }) => ({
      metadata: { encoding: Buffer.from('binary/flipped'), was: metadata.encoding },
      data,
    })),
  decode: async (payloads: any[]) =>
    (await flip(payloads)).map(({ metadata, data }) => ({ metadata: { encoding: metadata.was }, data })),
};

scenario(
  'with a codec, runs store no plain value, and replies show one only if the node is told to',
  async (scene) => {
    const [{ ask }, worker] = await Promise.all([open(scene), scene.worker({ workflows })]);
    await ask('start.work', { workflowType: 'collect', workflowId: 'w', signal: { name: 'add', args: ['secret-1'] } });
    for (const body of [add('w', 'secret-2'), end('w')]) await ask('signal', body);
    expect(Object.keys((await ask('api.result', { workflowId: 'w' })).result)).toEqual(['$encoded']);
    await eventually(async () => !(await storedMessages(scene)).some(({ data }) => data.includes('secret')));
    await worker.stop();
    await scene.worker({ workflows, jsonApi: 'decoded' });
    expect((await ask('api.result', { workflowId: 'w' })).result).toEqual(['secret-1', 'secret-2']);
  },
  { dataConverter: { payloadCodecs: [codec] } },
);

scenario('stored signals can be erased, and a restore neither loses nor repeats one', async (scene) => {
  await prepare(scene);
  const { ask } = await open(scene);
  await ask('start.work', { workflowType: 'collect', workflowId: 'w', signal: { name: 'add', args: [0] } });
  for (const body of [add('w', 1), add('erased', 'secret')]) await ask('signal', body);
  await scene.client.workflow.erase('erased');
  expect((await storedMessages(scene)).filter(({ data }) => data.includes('secret'))).toEqual([]);

  // As when a backup has read the messages, and then the state after they took effect.
  const worker = await scene.worker({ workflows, taskQueue: 'other' });
  const { signals } = worker.node!.actors!.context.mesh;
  const handle = scene.client.workflow.getHandle('w');
  await eventually(async () => (await signals.count('>')) === 0);
  signals.purge = signals.remove = async () => {};
  await ask('signal', add('w', 2));
  await eventually(async () => (await handle.fetchHistory()).events.length === 4);
  await worker.stop();
  await ask('signal', end('w'));

  const folder = mkdtempSync(join(tmpdir(), 'jetmesh-test-'));
  scene.onFinished(() => rmSync(folder, { recursive: true }));
  const file = join(folder, 'backup');
  const [server] = await Promise.all([startNats(), backUp(scene.connection, scene.namespace, file)]);
  scene.onFinished(() => server.stop());
  const restored = await openMesh(server.address, { namespace: scene.namespace }, scene.onFinished);
  await restore(restored.connection, scene.namespace, file);
  await restored.worker({ workflows });
  expect(await restored.client.workflow.result('w')).toEqual([0, 1, 2]);
  const { starts } = await recordsOf(restored);
  await eventually(async () => (await starts.count('>')) === 0);
  expect(await statusOf(restored.client.workflow.getHandle('w'))).toBe('COMPLETED');
});

test.concurrent("generated logins allow all this, and the last release's lack only discovery", async (context) => {
  const namespace = 'old';
  const logins = {
    ...Object.fromEntries((['operator', 'node'] as const).map((role) => [role, natsPermissions({ role, namespace })])),
    activities: natsPermissions({ role: 'activities', namespace, taskQueue: 'work' }),
    earlierNode: earlier.node,
    earlierClient: earlier.client,
  };
  const users = Object.entries(logins).map(([user, { permissions }]) => ({ user, password: 'secret', permissions }));
  const server = await startNats({ config: `authorization { users: ${JSON.stringify(users, null, 2)} }` });
  context.onTestFinished(() => server.stop());
  const { address } = server;
  const login = (user: string) => ({ user, pass: 'secret', inboxPrefix: logins[user].inboxPrefix });
  const busAs = (user: string) => busClient({ address, namespace }, context.onTestFinished, login(user));
  const denials: LogEntry[] = [];
  async function serveAs(user: string, code: object) {
    const connection = await Connection.connect({ address, ...login(user) });
    const logger = new DefaultLogger('WARN', (entry) => /may not/.test(entry.message) && denials.push(entry));
    const worker = await Worker.create({ connection, namespace, taskQueue: 'work', identity: user, logger, ...code });
    const running = worker.run();
    context.onTestFinished(() => (worker.shutdown(), running.then(() => connection.close())));
    await worker.ready();
    return worker.node!.id;
  }

  await serveAs('earlierNode', { workflows, activities: { echo } });
  const { ask } = await busAs('earlierClient');
  await ask('start.work', { workflowType: 'collect', workflowId: 'w' });
  for (const body of [add('w', 1), end('w')]) await ask('signal', body);
  expect(await ask('api.result', { workflowId: 'w' })).toMatchObject({ result: [1] });

  const [id] = await Promise.all([serveAs('node', { workflows }), serveAs('activities', { activities: { echo } })]);
  const { nats } = await busAs('operator');
  const pongs: any[] = [];
  for await (const pong of await nats.requestMany('$SRV.PING', '', {
    strategy: 'count',
    maxMessages: 2,
    maxWait: 30_000,
  }))
    pongs.push(pong.json());
  expect(pongs.map(({ metadata }) => metadata.identity).sort()).toEqual(['activities', 'node']);
  expect(pongs[0]).toMatchObject({
    type: 'io.nats.micro.v1.ping_response',
    name: 'jetmesh',
    version: expect.any(String),
  });
  const discover = async (verb: string) =>
    (await nats.request(`$SRV.${verb}.jetmesh.${id}`, '', { timeout: 30_000 })).json<any>();
  const endpoint = { name: 'result', subject: 'jetmesh.old.api.result', queue_group: 'api' };
  expect((await discover('INFO')).endpoints).toContainEqual({ ...endpoint, metadata: {} });
  expect((await discover('STATS')).endpoints).toContainEqual(expect.objectContaining({ ...endpoint, num_requests: 0 }));
  expect(denials).toEqual([]);
});
