import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { deflateSync } from 'node:zlib';
import {
  AesGcmCodec,
  ApplicationFailure,
  CompressionCodec,
  createCodecHandler,
  DefaultFailureConverter,
  defaultPayloadConverter,
} from 'jetmesh/common';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { defaultConverter, loadConverter } from '../../src/payload/converter';
import { pack, unpack } from '../../src/payload/wire';

const keys = { old: randomBytes(16), new: randomBytes(32) };
const aes = new AesGcmCodec({ keys, currentKeyId: 'new' });
const payload = defaultPayloadConverter.toPayload('secret');

describe('codecs over a record', () => {
  const failureConverter = new DefaultFailureConverter({ encodeCommonAttributes: true });
  const converter = loadConverter({ failureConverter, payloadCodecs: [new CompressionCodec(), aes] });
  const secret = converter.toStored('secret', 'value');

  test('reach every payload, and change only a copy', async () => {
    const record = {
      events: [
        { args: [secret, converter.toStored('secret'.repeat(9999), 'value')] },
        { result: secret },
        { value: secret },
      ],
      outcome: { result: { failure: converter.toFailure(ApplicationFailure.retryable('secret', 'T', 'secret')) } },
      lastResult: secret,
      heartbeat: secret,
      lastHeartbeatDetails: secret,
      memo: { headers: secret, ['__proto__']: secret, deleted: null },
    };
    const before = pack(record);
    const stored = Buffer.from(pack(await converter.encode(record)));
    expect(stored.includes('secret')).toBe(false);
    expect(stored.length).toBeLessThan(9999);
    expect(pack(record)).toEqual(before);
    expect(pack(await converter.decode(unpack(stored)))).toEqual(before);
    expect(await defaultConverter.encode(record)).toBe(record);
  });

  test('leave headers, search attributes and other bytes alone', async () => {
    const record = { headers: { value: secret }, searchAttributes: { value: secret }, token: secret, heartbeat: true };
    expect(await converter.encode(record)).toEqual(record);
  });

  test('must not drop payloads', async () => {
    const lossy = loadConverter({ payloadCodecs: [{ encode: async () => [], decode: async () => [] }] });
    await expect(lossy.encode({ result: secret })).rejects.toThrow('one payload for each');
  });
});

describe('AesGcmCodec', () => {
  test('reads what a retired key wrote, and what was never encrypted', async () => {
    const before = new AesGcmCodec({ keys: { old: keys.old }, currentKeyId: 'old' });
    const [first, second] = await before.encode([payload, payload]);
    expect(first.data).not.toEqual(second.data);
    expect(await aes.decode([first, payload])).toEqual([payload, payload]);
    await expect(before.decode(await aes.encode([payload]))).rejects.toThrow("without key 'new'");
  });

  test('notices a change to any byte, and a cut', async () => {
    const [{ metadata, data }] = await aes.encode([payload]);
    for (let at = 0; at < data!.length; at++) {
      await expect(aes.decode([{ metadata, data: data!.with(at, data![at] ^ 1) }])).rejects.toThrow('altered');
      await expect(aes.decode([{ metadata, data: data!.subarray(0, at) }])).rejects.toThrow('altered');
    }
  });

  test('refuses a bad key or key id', () => {
    expect(() => new AesGcmCodec({ keys: { a: randomBytes(5) }, currentKeyId: 'a' })).toThrow('16, 24 or 32');
    expect(() => new AesGcmCodec({ keys, currentKeyId: 'other' })).toThrow("'other'");
  });
});

test('CompressionCodec skips what it would not shrink, and bounds what it inflates', async () => {
  const codec = new CompressionCodec();
  const inputs = ['x'.repeat(1000), randomBytes(5000), 'x'.repeat(5000)].map((value) =>
    defaultPayloadConverter.toPayload(value),
  );
  const outputs = await codec.encode(inputs);
  expect(outputs.map((output, index) => output === inputs[index])).toEqual([true, true, false]);
  const oversized = { ...outputs[2], data: deflateSync(Buffer.alloc(65 * 2 ** 20), { level: 1 }) };
  await expect(codec.decode([oversized])).rejects.toThrow('64 MiB');
});

describe('the codec server', () => {
  const origin = 'https://ops.example.com';
  const server = createServer(
    createCodecHandler({
      codecs: [aes],
      allowedOrigins: [origin],
      authorize({ headers }) {
        if (headers.authorization === 'broken') throw new Error('The key server is down');
        return headers.authorization === 'yes';
      },
      maxBodyBytes: 1000,
    }),
  );
  beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening').then(() => {}));
  afterAll(() => void server.close());
  const call = (path: string, init: RequestInit) =>
    fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`, {
      method: 'POST',
      headers: { authorization: 'yes' },
      ...init,
    });
  const plain = { payloads: [{ metadata: { encoding: btoa('json/plain') }, data: btoa('"hello"') }] };

  test('encodes and decodes', async () => {
    const encoded = await (await call('/encode', { body: JSON.stringify(plain) })).text();
    expect(atob(JSON.parse(encoded).payloads[0].metadata.encoding)).toBe('binary/aes-gcm');
    expect(await (await call('/codec/decode?x=1', { body: encoded })).json()).toEqual(plain);
  });

  test('tells its operator, and not the caller, why authorize has thrown', async () => {
    const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
    onTestFinished(() => warn.mockRestore());
    const response = await call('/decode', { headers: { authorization: 'broken' } });
    expect([response.status, await response.json()]).toEqual([500, { error: 'The codec server failed.' }]);
    expect(warn.mock.calls).toEqual([[expect.stringContaining('The key server is down'), expect.anything()]]);
  });

  test("answers a browser's preflight", async () => {
    const { status, headers } = await call('/decode', { method: 'OPTIONS', headers: { origin } });
    expect([status, headers.get('access-control-allow-origin')]).toEqual([204, origin]);
  });

  test.each<[number, string, RequestInit]>([
    [400, '/decode', { body: '{' }],
    [400, '/decode', { body: '{"payloads":[{"data":"not base64"}]}' }],
    [401, '/decode', { headers: {} }],
    [403, '/decode', { headers: { authorization: 'yes', origin: 'https://other.example.com' } }],
    [404, '/other', {}],
    [405, '/decode', { method: 'GET' }],
    [413, '/decode', { body: 'x'.repeat(200_000) }],
  ])('refuses with %i', async (status, path, init) => {
    const response = await call(path, init);
    expect([response.status, await response.json()]).toEqual([status, { error: expect.any(String) }]);
  });
});

describe('loadConverter', () => {
  const dir = mkdtempSync(join(tmpdir(), 'jetmesh-converter-'));
  afterAll(() => rmSync(dir, { recursive: true }));
  const file = (name: string, text: string) => (writeFileSync(join(dir, name), text), join(dir, name));
  const shouting = '{ toPayload: (v) => ({ data: Buffer.from(v) }), fromPayload: (p) => String(p.data).toUpperCase() }';
  file('shouting.ts', `export const shouting: object = ${shouting};`);

  test.each([
    ['a.cjs', `exports.payloadConverter = ${shouting};`],
    ['b.mjs', `export const payloadConverter = ${shouting};`],
    ['c.ts', "export { shouting as payloadConverter } from './shouting';"],
  ])('loads %s', (name, text) => {
    const converter = loadConverter({ payloadConverterPath: file(name, text) });
    expect(converter.fromStoredMap(converter.toStoredMap({ a: 'hi' }, 'memo'))).toEqual({ a: 'HI' });
    expect(() => converter.toStoredList(['ok', 5], 'args')).toThrow('Cannot store args[1]');
  });

  test('says what is wrong', () => {
    expect(() => loadConverter({ payloadConverterPath: join(dir, 'absent.ts') })).toThrow(
      /payloadConverterPath.*absent/,
    );
    expect(() => loadConverter({ failureConverterPath: file('empty.cjs', '') })).toThrow(
      "export named 'failureConverter'",
    );
    expect(() => loadConverter({ payloadCodecs: [{} as never] })).toThrow('payloadCodecs[0]');
    expect(() => loadConverter({ payloadCodec: [] } as never)).toThrow("no option 'payloadCodec'");
  });
});
