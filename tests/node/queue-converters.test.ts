// Plain JSON may reach a node of any task queue, and must be stored as the task queue of its run would store it.
import { jetstreamManager } from '@nats-io/jetstream';
import { Client } from 'jetmesh';
import { AesGcmCodec, CompressionCodec, DefaultFailureConverter } from 'jetmesh/common';
import * as wf from 'jetmesh/workflow';
import { expect, test, vi } from 'vitest';
import { loadConverter } from '../../src/payload/converter';
import { fingerprintOf } from '../../src/payload/fingerprint';
import { busClient } from '../support/bus';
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

const workflows = {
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
  return { ...bus, client, start, take, startOwner, owner: await startOwner() };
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
    const { ask, nats, client, start, take } = await open(scene, ofRun, ofOther);
    const stream = scene.namespace.toUpperCase();
    await (await jetstreamManager(nats)).streams.add({ name: stream, subjects: [`${stream}.>`] });
    await client.triggers.create({ name: 't', stream, taskQueue: 'other', signal: 'add', workflowId: '{subject.2}' });
    const handle = await start('tour', 'hush start');
    const run = { workflowId: 'tour' };
    const succeeds = async (subject: string, body: object) =>
      expect(await ask(subject, body)).toMatchObject({ ok: true });

    await succeeds('api.query', { ...run, name: 'check', args: ['hush query'] });
    await succeeds('api.update', { ...run, name: 'push', args: ['hush update'] });
    await ask('signal', { ...run, name: 'add', args: ['hush signal'] });
    await nats.request(`${stream}.tour`, '"hush trigger"', { timeout: 30_000 });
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

scenario('a signal too large to pass between nodes becomes a dead letter', async (scene) => {
  const { ask, nats, client, start } = await open(scene, sealed(1), undefined);
  const handle = await start('signalled');
  // Each of these takes more bytes as MessagePack than as JSON.
  const large = Array.from({ length: nats.info!.max_payload / 8 }, () => 0.1);
  for (const value of [large, 'small']) await ask('signal', { workflowId: 'signalled', name: 'add', args: [value] });
  expect(await handle.result()).toBe('small');
  expect(await client.deadLetters.list()).toMatchObject([
    { kind: 'signal', reason: expect.stringContaining('too large to pass between') },
  ]);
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
