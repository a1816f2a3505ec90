// Plain JSON may reach a node of any task queue, and must be stored as the task queue of its run would store it.
import { jetstreamManager } from '@nats-io/jetstream';
import { Client } from 'jetmesh';
import { AesGcmCodec, CompressionCodec, DefaultFailureConverter } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, test, vi } from 'vitest';
import { loadConverter } from '../../src/payload/converter';
import { fingerprintOf } from '../../src/payload/fingerprint';
import { readConverterRecord } from '../../src/storage/converter-records';
import { StoreError } from '../../src/storage/store';
import { busClient } from '../support/bus';
import { UNHURRIED } from '../support/mesh';
import { call, echo, eventually, type Scene, useScenes } from '../support/scene';
import { storedMessages } from '../support/stored';

const { scenario } = useScenes();

const aes = (byte: number) => new AesGcmCodec({ keys: { k1: Buffer.alloc(32, byte) }, currentKeyId: 'k1' });
const sealed = (byte: number) => ({
  payloadCodecs: [aes(byte)],
  failureConverter: new DefaultFailureConverter({ encodeCommonAttributes: true }),
});

/** A user's codec, whose instances differ in nothing that can be seen. */
class OwnCodec {
  readonly #inner: AesGcmCodec;
  constructor(byte: number) {
    this.#inner = aes(byte);
  }
  encode = (payloads) => this.#inner.encode(payloads);
  decode = (payloads) => this.#inner.decode(payloads);
}
const ownCodec = (byte: number) => ({ ...sealed(byte), payloadCodecs: [new OwnCodec(byte)] });

/** Reads nothing but its own format. */
const hex = {
  toPayload: (value) => ({
    metadata: { encoding: Buffer.from('hex') },
    data: Buffer.from(Buffer.from(JSON.stringify([value])).toString('hex')),
  }),
  fromPayload: ({ data }) => JSON.parse(Buffer.from(Buffer.from(data).toString(), 'hex').toString())[0],
};

/** Gives a value a meaning, and refuses one. */
class Money {
  constructor(readonly cents: number) {}
}
const money = {
  toPayload(value) {
    if (value === 'refused') throw new Error('Not that');
    return hex.toPayload(value instanceof Money ? { $money: value.cents } : value);
  },
  fromPayload(payload) {
    const value = hex.fromPayload(payload);
    return value?.$money === undefined ? value : new Money(value.$money);
  },
};

const workflows = {
  async isMoney() {
    return (await new Promise((resolve) => wf.setHandler(wf.defineSignal<[unknown]>('add'), resolve))) instanceof Money;
  },
  async tour(first: string) {
    const got = [first];
    wf.setHandler(wf.defineSignal<[string]>('add'), (value) => void got.push(value));
    wf.setHandler(wf.defineUpdate<void, [string]>('push'), (value) => void got.push(value));
    wf.setHandler(wf.defineQuery<void, [string]>('check'), (value) => {
      if (value !== 'hush query') throw new Error('Misread');
    });
    await wf.condition(() => got.length === 4);
    got.push(await wf.createHook<string>({ token: 'door' }));
    const { work } = call({ taskQueue: 'polled', retry: { maximumAttempts: 2 } });
    got.push(await work('hush input'));
    got.push(await work('hush input').catch(({ cause }) => cause.message));
    return got;
  },
  once: (value: string) => call({ taskQueue: 'polled', retry: { maximumAttempts: 1 } }).work(value),
  async signalled() {
    const value = await new Promise((resolve) => wf.setHandler(wf.defineSignal<[string]>('add'), resolve));
    return value;
  },
};

/** The node of the task queue `other` takes every request and signal, and the runs are on `work`. */
async function open(scene: Scene, ofRun: object | undefined, ofOther: object | undefined) {
  const other = await scene.worker({ taskQueue: 'other', workflows: { echo }, dataConverter: ofOther });
  await eventually(() => other.node!.actors!.duty.isHeld);
  async function startOwner() {
    const owner = await scene.worker({ workflows, dataConverter: ofRun });
    await owner.node!.service.stop();
    await owner.node!.actors!.context.mesh.store.flush();
    return owner;
  }
  const { connection, namespace } = scene;
  const client = new Client({ connection, namespace, dataConverter: ofRun });
  const start = (type: string, ...args: unknown[]) =>
    client.workflow.start(type, { taskQueue: 'work', workflowId: type, args });
  const bus = await busClient(scene, scene.onFinished);
  const take = async () => (await bus.ask('task.polled.poll', { timeout: '45s' })).task;
  /** Resolves to a way to publish to a trigger of the other task queue, whose subject ends in the workflow id. */
  async function trigger(options: object) {
    const stream = namespace.toUpperCase();
    await (await jetstreamManager(bus.nats)).streams.add({ name: stream, subjects: [`${stream}.>`] });
    const common = { name: 't', stream, taskQueue: 'other', signal: 'add', workflowId: '{subject.2}' };
    await client.triggers.create({ ...common, ...options });
    return (id: string, value: unknown) => bus.nats.request(`${stream}.${id}`, JSON.stringify(value), UNHURRIED);
  }
  return { ...bus, trigger, client, start, take, startOwner, owner: await startOwner() };
}

const PAIRS: [string, object | undefined, object | undefined][] = [
  ['a plain queue, through a node that encrypts', undefined, sealed(1)],
  ['a queue that encrypts, through a plain node', sealed(1), undefined],
  ['a queue that has another key under the same id', sealed(1), sealed(2)],
  ["a queue that has another key in the user's codec", ownCodec(1), ownCodec(2)],
  ['a queue that has its own format', { ...sealed(1), payloadConverter: hex }, undefined],
  ['a plain queue, through a node that has its own format', undefined, { payloadConverter: hex }],
];

for (const [name, ofRun, ofOther] of PAIRS)
  scenario(`JSON reaches ${name}`, async (scene) => {
    const { ask, trigger, client, start, take } = await open(scene, ofRun, ofOther);
    const publish = await trigger({});
    const handle = await start('tour', 'hush start');
    const run = { workflowId: 'tour' };
    const succeeds = async (subject: string, body: object) =>
      expect(await ask(subject, body)).toMatchObject({ ok: true });

    await succeeds('api.query', { ...run, name: 'check', args: ['hush query'] });
    await succeeds('api.update', { ...run, name: 'push', args: ['hush update'] });
    await ask('signal', { ...run, name: 'add', args: ['hush signal'] });
    await publish('tour', 'hush trigger');
    await eventually(() => client.hooks.get('door').catch(() => false));
    await succeeds('api.resume', { token: 'door', payload: 'hush hook' });

    const first = await take();
    await succeeds('task.polled.heartbeat', { token: first.token, details: 'hush half' });
    await succeeds('task.polled.fail', { token: first.token, message: 'hush busy' });
    const second = await take();
    expect([first.args, second.attempt, second.heartbeatDetails]).toEqual([['hush input'], 2, 'hush half']);
    await succeeds('task.polled.complete', { token: second.token, result: 'hush result' });
    await succeeds('task.polled.fail', { token: (await take()).token, message: 'hush failure', nonRetryable: true });

    const sources = ['failure', 'hook', 'result', 'signal', 'start', 'trigger', 'update'];
    expect((await handle.result()).toSorted()).toEqual(sources.map((source) => `hush ${source}`));
    // A signal message lies in its stream as it was sent.
    const stored = (await storedMessages(scene)).filter(({ subject }) => !subject.endsWith('.signal'));
    expect(stored.some(({ data }) => data.includes('hush'))).toBe(ofRun === undefined);
  });

scenario('what a queue must encrypt waits while it has no node, and uses up no attempt', async (scene) => {
  const { ask, start, take, owner, startOwner } = await open(scene, sealed(1), undefined);
  const [waiting, working] = [await start('signalled'), await start('once', 'hush input')];
  await eventually(async () => (await working.describe()).pendingActivities.length > 0);
  await owner.stop();
  const logged = (what: string) => eventually(() => scene.logs.some(({ message }) => message.includes(what)));

  const taking = take();
  await ask('signal', { workflowId: 'signalled', name: 'add', args: ['hush signal'] });
  await Promise.all([logged("read an activity's input"), logged('deliver a signal message')]);
  const refusal = { ok: false, code: 'unavailable', error: expect.stringContaining("'work' has another data conv") };
  expect(await ask('api.query', { workflowId: 'signalled', name: 'any', args: [1] })).toMatchObject(refusal);
  const again = await startOwner();
  const { token, args, attempt } = await taking;
  expect([args, attempt, await waiting.result()]).toEqual([['hush input'], 1, 'hush signal']);

  await again.stop();
  expect(await ask('task.polled.complete', { token, result: 'hush result' })).toMatchObject(refusal);
  await startOwner();
  expect(await ask('task.polled.complete', { token, result: 'hush result' })).toEqual({ ok: true });
  expect(await working.result()).toBe('hush result');
});

for (const [name, ofRun, ofOther] of [
  ['has the same keys', sealed(1), sealed(1)],
  ["has the user's same codec", ownCodec(1), ownCodec(1)],
  ['is plain', undefined, sealed(1)],
] as const)
  scenario(`a poller needs no node of a queue that ${name}`, async (scene) => {
    const { ask, start, take, owner, startOwner } = await open(scene, ofRun, ofOther);
    const handle = await start('once', 'input');
    await eventually(async () => (await handle.describe()).pendingActivities.length > 0);
    await owner.stop();
    const { token, args } = await take();
    expect([args, await ask('task.polled.complete', { token, result: 'result' })]).toEqual([['input'], { ok: true }]);
    await startOwner();
    expect(await handle.result()).toBe('result');
  });

scenario("a start message that another queue's node sends ahead of a signal is readable", async (scene) => {
  const { ask, client, owner } = await open(scene, undefined, sealed(1));
  await owner.stop();
  await ask('start.work', { workflowType: 'tour', workflowId: 'early', args: ['first'] });
  await ask('signal', { workflowId: 'early', name: 'add', args: ['second'] });
  // A client that asked for the run would send the start itself.
  const { runs } = await scene.connection.openMesh(scene.namespace);
  await eventually(async () => (await runs.load('early')).head.run);
  const { events } = await client.workflow.getHandle('early').fetchHistory();
  expect(client.core.converter.fromStoredList((events[0] as any).spec.args)).toEqual(['first']);
});

scenario('a caller that lacks the keys of a start message leaves it to its task queue', async (scene) => {
  const { ask, client, owner, startOwner } = await open(scene, sealed(1), undefined);
  await owner.stop();
  for (const workflowId of ['asked', 'known'])
    await ask('start.work', { workflowType: 'once', workflowId, args: ['hush input'] });
  expect((await client.workflow.getHandle('known').describe()).status.name).toBe('RUNNING');

  // The second search of the start messages shows that the first has been given up.
  const { starts } = await scene.connection.openMesh(scene.namespace);
  const scan = vi.spyOn(starts, 'scan');
  const asking = [scene.client.workflow.getHandle('asked').describe(), ask('api.describe', { workflowId: 'asked' })];
  await eventually(() => scan.mock.calls.filter(([, after]) => after === 0).length > 1);
  await startOwner();
  expect(await Promise.all(asking)).toMatchObject([{ type: 'once' }, { ok: true }]);
  const stored = (await storedMessages(scene)).filter(({ subject }) => !subject.includes('.start.'));
  expect(stored.filter(({ data }) => data.includes('hush'))).toEqual([]);
});

scenario("a start message that a node of another queue is asked about keeps its queue's converter", async (scene) => {
  const { ask, client, owner } = await open(scene, undefined, sealed(1));
  await owner.stop();
  await ask('start.work', { workflowType: 'tour', workflowId: 'asked', args: ['first'] });
  expect(await ask('api.describe', { workflowId: 'asked' })).toMatchObject({ ok: true });
  const { events } = await client.workflow.getHandle('asked').fetchHistory();
  expect(client.core.converter.fromStoredList((events[0] as any).spec.args)).toEqual(['first']);
});

// It fits in a message as JSON, but not as MessagePack.
const LARGE = Array.from({ length: 2 ** 17 }, () => 0.1);

for (const [name, ofRun, ofOther, value, reason] of [
  ['is too large to pass between nodes', sealed(1), undefined, LARGE, 'too large to pass between'],
  ["is too large, and needs another key of the user's codec", ownCodec(1), ownCodec(2), LARGE, 'too large to pass'],
  ["its queue's converter refuses", { payloadConverter: money }, undefined, 'refused', 'Not that'],
] as const)
  scenario(`a signal that ${name} becomes a dead letter`, async (scene) => {
    const { ask, client, start } = await open(scene, ofRun, ofOther);
    const handle = await start('signalled');
    for (const each of [value, 'next']) await ask('signal', { workflowId: 'signalled', name: 'add', args: [each] });
    expect(await handle.result()).toBe('next');
    expect(await client.deadLetters.list()).toMatchObject([{ reason: expect.stringContaining(reason) }]);
  });

scenario("a large signal reaches a queue that has the user's same codec", async (scene) => {
  const { ask, start } = await open(scene, ownCodec(1), ownCodec(1));
  const handle = await start('signalled');
  await ask('signal', { workflowId: 'signalled', name: 'add', args: [LARGE] });
  expect(await handle.result()).toHaveLength(LARGE.length);
});

for (const [name, ofOther] of [
  ['the same', { payloadConverter: money }],
  ['more', { payloadConverter: money, payloadCodecs: [aes(1)] }],
] as const)
  scenario(`a payload converter reads JSON as it was sent, through a node that has ${name}`, async (scene) => {
    const { ask, start } = await open(scene, { payloadConverter: money }, ofOther);
    const handle = await start('isMoney');
    await ask('signal', { workflowId: 'isMoney', name: 'add', args: [{ $money: 5 }] });
    expect(await handle.result()).toBe(true);
  });

scenario("a start with a signal reaches another queue's open run", async (scene) => {
  const { ask, client, trigger } = await open(scene, undefined, sealed(1));
  const handles = await Promise.all(
    ['a', 'b'].map((workflowId) => client.workflow.start('signalled', { taskQueue: 'work', workflowId })),
  );
  await ask('start.other', { workflowType: 'echo', workflowId: 'a', signal: { name: 'add', args: ['by message'] } });
  const publish = await trigger({ workflowType: 'echo' });
  await publish('b', 'by trigger');
  expect(await Promise.all(handles.map((handle) => handle.result()))).toEqual(['by message', 'by trigger']);
});

scenario("a trigger's dead letter is retried only by a client that can encode it", async (scene) => {
  const both = { ...sealed(1), payloadConverter: hex };
  const { client, start, trigger } = await open(scene, both, undefined);
  const publish = await trigger({ waitForRun: 1 });
  await publish('signalled', 'hush letter');
  const { id } = await eventually(async () => (await client.deadLetters.list())[0]);
  const handle = await start('signalled');
  const { connection, namespace } = scene;
  for (const dataConverter of [undefined, { payloadConverter: hex }]) {
    const keyless = new Client({ connection, namespace, dataConverter });
    await expect(keyless.deadLetters.retry(id)).rejects.toThrow('another data converter than this client');
  }
  await client.deadLetters.retry(id);
  expect(await handle.result()).toBe('hush letter');
});

scenario('a worker that cannot record its converter says so, and works', async (scene) => {
  const { connection, namespace } = scene;
  const bucket = (await connection.openMesh(namespace)).store.bucket('mesh');
  const write = bucket.write.bind(bucket);
  bucket.write = (key, ...rest) =>
    key.startsWith('converter.') ? Promise.reject(new StoreError('full', 'No room.')) : write(key, ...rest);
  await scene.worker({ connection, address: undefined, workflows: { echo } });
  expect(await scene.execute('echo', { args: [1] })).toBe(1);
  expect(scene.logs.filter(({ message }) => message.includes('data converter: No room.'))).toMatchObject([
    { level: 'WARN' },
  ]);
});

scenario('a queue does not count as plain while one of its nodes encrypts', async (scene) => {
  await open(scene, sealed(1), undefined);
  await (await scene.worker({ workflows })).stop();
  const mesh = await scene.connection.openMesh(scene.namespace);
  const { digest } = fingerprintOf(loadConverter(sealed(1)));
  await eventually(async () => (await readConverterRecord(mesh, 'work'))?.digest !== '');
  expect(await readConverterRecord(mesh, 'work')).toMatchObject({ digest });
});

test.each<[string, object | undefined, object, boolean, boolean]>([
  ['no options', undefined, {}, true, true],
  ['the same keys', sealed(1), sealed(1), true, true],
  ['other keys', sealed(1), sealed(2), false, true],
  ['messages in the clear', sealed(1), { payloadCodecs: [aes(1)] }, false, true],
  [
    'another threshold',
    { payloadCodecs: [new CompressionCodec()] },
    { payloadCodecs: [new CompressionCodec({ thresholdBytes: 1 })] },
    true,
    true,
  ],
  ["the user's codec", ownCodec(1), ownCodec(2), true, false],
  ["the user's format", undefined, { payloadConverter: hex }, false, false],
])('the fingerprints of converters with %s', (_, a, b, isSame, isExact) => {
  const [first, second] = [a, b].map((options) => fingerprintOf(loadConverter(options)));
  expect([first.digest === second.digest, second.isExact]).toEqual([isSame, isExact]);
});
