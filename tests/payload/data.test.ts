import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { heartbeat } from 'jetmesh/activity';
import { AesGcmCodec, DefaultFailureConverter, METADATA_ENCODING_KEY } from 'jetmesh/common';
import { decode, encode } from 'jetmesh/common/lib/encoding';
import { temporal } from 'jetmesh/proto';
import * as wf from 'jetmesh/workflow';
import { expect } from 'vitest';
import { rejection } from '../support/mesh';
import { call, echo, eventually, pauseOf, recorded, useScenes } from '../support/scene';
import { storedMessages } from '../support/stored';

const { scenario, replayed } = useScenes();

replayed('values come back as they went in', async ({ run }) => {
  const args = [
    undefined,
    null,
    new Date(5),
    2n ** 70n,
    new Map([[1, new Set(['a'])]]),
    Uint8Array.of(1),
    { a: undefined },
  ];
  const main = (...given) => Promise.all(given.map((value) => call().echo(value)));
  expect(await run(main, { activities: { echo } }, { args })).toStrictEqual(args);
});

scenario('a value that cannot be stored is refused with its path', async ({ start, launch }) => {
  expect((await rejection(start('any', { args: [1, { pay: [() => {}] }] }))).message).toMatch(/args\[1\]\.pay\[0\]/);
  const handle = await launch(async () => ({ callback() {} }));
  expect((await pauseOf(handle)).failure.message).toMatch(/result\.callback/);
});

const calls: string[] = [];
const { Payload } = temporal.api.common.v1;
const nesting = (name) => ({
  encode: async (payloads) =>
    payloads.map((payload) => {
      calls.push(`encode ${name}`);
      return { metadata: { [METADATA_ENCODING_KEY]: encode(name) }, data: Payload.encode(payload).finish() };
    }),
  decode: async (payloads) =>
    payloads.map(
      ({ metadata, data }) => (calls.push(`${name} reads ${decode(metadata.encoding)}`), Payload.decode(data)),
    ),
});
scenario(
  'codecs encode in list order and decode in reverse',
  async ({ run }) => {
    expect(await run(echo, {}, { args: [new Date(5)] })).toEqual(new Date(5));
    expect([...new Set(calls)]).toEqual(['encode a', 'encode b', 'b reads b', 'a reads a']);
  },
  { dataConverter: { payloadCodecs: [nesting('a'), nesting('b')] } },
);

/** Leaves a marked value in every place where the engine stores one, and resolves to the marks that can be read. */
async function readableMarks(scene) {
  const mark = (place) => `secret-${place}-`;
  async function failing() {
    heartbeat(mark('heartbeat'));
    throw wf.ApplicationFailure.retryable(mark('message'), 'Refused', mark('detail'));
  }
  async function child(round) {
    if (round !== mark('continued')) await wf.continueAsNew(mark('continued'));
    return mark('childResult');
  }
  async function main() {
    wf.setHandler(wf.defineUpdate<any>('change'), () => mark('updateResult'));
    const validator = () => raise(mark('rejection'));
    wf.setHandler(wf.defineUpdate<any>('refused'), () => {}, { validator });
    wf.setHandler(wf.defineQuery('large'), () => mark('answer').repeat(50_000));
    wf.upsertMemo({ added: mark('upsert') });
    wf.sideEffect(() => mark('sideEffect'));
    void call({ retry: { initialInterval: '1h' } }).failing(mark('retrying'));
    void call({ taskQueue: 'nobody' }).echo(mark('queued').repeat(50_000));
    void wf.getExternalWorkflowHandle('bug').signal('note', mark('external'));
    await wf.proxyLocalActivities({ startToCloseTimeout: '1m' }).echo(mark('local'));
    const error = await rejection(call({ retry: { maximumAttempts: 1 } }).failing(mark('dead')));
    const results = [
      error.cause.message,
      error.cause.details,
      await wf.executeChild(child, { args: [mark('childArgument')] }),
    ];
    wf.setHandler(wf.defineQuery('results'), () => results);
    await wf.sleep('1h');
  }
  const bug = async () => raise(mark('bug'));
  await scene.worker({ workflows: { main, child, bug }, activities: { echo, failing } });
  expect((await pauseOf(await scene.start(bug, { workflowId: 'bug' }))).failure.message).toBe(mark('bug'));
  const handle = await scene.start(main, { args: [mark('argument')], memo: { note: mark('memo') } });
  await handle.signal('note', mark('signal'));
  expect(await handle.executeUpdate('change', { args: [mark('update')] })).toBe(mark('updateResult'));
  expect((await rejection(handle.executeUpdate('refused'))).cause.message).toBe(mark('rejection'));
  await handle.query('large');
  await recorded(handle, 'timerStarted');
  expect(await handle.query('results')).toEqual([mark('message'), [mark('detail')], mark('childResult')]);
  await eventually(async () => (await handle.describe()).pendingActivities[0].heartbeatDetails === mark('heartbeat'));
  const stored = (await storedMessages(scene)).map(({ data }) => data.toString('latin1')).join();
  return [...new Set(Array.from(stored.matchAll(/secret-(\w+)-/g), ([, place]) => place))].sort();
}

function raise(message: string): never {
  throw new Error(message);
}

scenario('with no codec, every stored value can be read from the streams', async (scene) => {
  expect((await readableMarks(scene)).join(' ')).toBe(
    'answer argument bug childArgument childResult continued dead detail external heartbeat local memo message queued ' +
      'rejection retrying sideEffect signal update updateResult upsert',
  );
});

scenario('with a codec, none can', async (scene) => expect(await readableMarks(scene)).toEqual([]), {
  dataConverter: {
    payloadCodecs: [new AesGcmCodec({ keys: { one: randomBytes(32) }, currentKeyId: 'one' })],
    failureConverter: new DefaultFailureConverter({ encodeCommonAttributes: true }),
  },
});

replayed('requests and responses come back whole, and their owners can still read them', async ({ run }) => {
  const request = new Request('https://shop.example/a?b', { method: 'PUT', headers: { a: '1' }, body: 'order' });
  const respond = async (given: Request) => ({
    responses: [
      new Response(given.body, { status: 201, statusText: 'Made', headers: given.headers }),
      Response.json(given.url),
    ],
  });
  async function main(given: Request) {
    const { responses } = await call().respond(given);
    return [given.method, await responses[1].json(), responses[0]];
  }
  const [method, url, response] = await run(main, { activities: { respond } }, { args: [request] });
  expect([method, url, await request.text()]).toEqual(['PUT', 'https://shop.example/a?b', 'order']);
  expect(response).toBeInstanceOf(Response);
  expect([response.status, response.statusText, response.headers.get('a')]).toEqual([201, 'Made', '1']);
  expect(await new Response(response.body).text()).toBe('order');
});

scenario('a result that cannot be stored fails its activity for good', async ({ run }) => {
  const results = {
    method: () => ({ refund() {} }),
    broken: () => new Response(new ReadableStream({ pull: (controller) => controller.error(new Error('reset')) })),
    endless: () =>
      new Response(
        new ReadableStream({
          pull: (controller) => controller.enqueue(chunk),
          cancel: () => void cancelled.push('endless'),
        }),
      ),
    stalled: () => new Response(new ReadableStream({ cancel: () => void cancelled.push('stalled') })),
  };
  const cancelled: string[] = [];
  const chunk = new Uint8Array(2 ** 24);
  const charged: string[] = [];
  const charge = async (kind: string) => (charged.push(kind), results[kind]());
  async function main() {
    const local = wf.proxyLocalActivities({ startToCloseTimeout: '1m' });
    return [
      await local.charge('method').catch((error) => error.message),
      await call()
        .charge('broken')
        .catch((error) => error.cause.message),
      await call()
        .charge('endless')
        .catch((error) => error.cause.message),
      await wf
        .proxyActivities({ startToCloseTimeout: '2s' })
        .charge('stalled')
        .catch((error) => error.cause.message),
    ];
  }
  expect(await run(main, { activities: { charge } })).toEqual([
    expect.stringMatching(/result\.refund: it is a function.* not retried/),
    expect.stringMatching(/body .*: reset/),
    expect.stringMatching(/over the payload limit/),
    expect.stringMatching(/did not end in time.* not retried/),
  ]);
  expect(charged).toEqual(Object.keys(results));
  expect(cancelled).toEqual(['endless', 'stalled']);
});

scenario("a response of node-fetch's kind, whose body is a Node stream, arrives whole", async ({ run }) => {
  const fields = { url: '', status: 201, statusText: '', headers: new Headers(), [Symbol.toStringTag]: 'Response' };
  const charge = async () => Object.create({ ...fields, body: Readable.from([Buffer.from('pa'), Buffer.from('id')]) });
  const main = async () => (await call().charge()).text();
  expect(await run(main, { activities: { charge } })).toBe('paid');
});

scenario('a workflow sees the code and the members of a failure', async ({ run }) => {
  const fail = async () => {
    throw new TypeError('fetch failed', { cause: new AggregateError([Object.assign(new Error('no'), { code: 'E' })]) });
  };
  const main = () =>
    call({ retry: { maximumAttempts: 1 } })
      .fail()
      .catch((error) => error.cause.cause.errors[0].code);
  expect(await run(main, { activities: { fail } })).toBe('E');
});
