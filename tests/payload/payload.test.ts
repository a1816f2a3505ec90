import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import {
  ApplicationFailure,
  arrayFromPayloads,
  BinaryPayloadConverter,
  CompositePayloadConverter,
  defaultPayloadConverter,
  fromPayloadsAtIndex,
  JsonPayloadConverter,
  mapFromPayloads,
  mapToPayloads,
  PayloadConverterError,
  toPayloads,
  UndefinedPayloadConverter,
  ValueError,
} from 'jetmesh/common';
import { unpack as standardUnpack } from 'msgpackr';
import { describe, expect, test } from 'vitest';
import { defaultConverter } from '../../src/payload/converter';
import { pack, unpack } from '../../src/payload/wire';
import { checkProperty } from '../support/property';

const roundTrip = <T>(value: T): T => defaultPayloadConverter.fromPayload(defaultPayloadConverter.toPayload(value));
const store = (value: unknown) => () => defaultConverter.toStoredList([value], 'args');
const nest = (depth: number, wrap: (inner: unknown) => unknown) => Array.from({ length: depth }).reduce(wrap, 1);

describe('the default converter', () => {
  test('gives back any value as it went in', () => {
    const text = fc.oneof(
      fc.string({ unit: fc.nat(0xffff).map((code) => String.fromCharCode(code)) }),
      fc.constantFrom('__proto__', '$t', 'v', 'toJSON', 'constructor', 'hasOwnProperty'),
    );
    const leaves = [
      text,
      fc.double(),
      fc.maxSafeInteger(),
      fc.bigInt(),
      fc.boolean(),
      fc.constantFrom(null, undefined),
      fc.date({ noInvalidDate: true }),
    ];
    const values = fc.anything({
      key: text,
      values: leaves,
      withMap: true,
      withSet: true,
      withTypedArray: true,
      maxDepth: 3,
    });
    checkProperty(
      fc.property(values, (value) => deepStrictEqual(roundTrip(value), value)),
      1000,
    );
  });

  test.each<[string, unknown]>([
    ['undefined', undefined],
    ['undefined within', [undefined, { a: undefined }]],
    ['odd numbers', [-0, NaN, -Infinity, 2 ** 53]],
    ['big integers', [0n, -1n, 7n ** 5000n, -(2n ** 64n)]],
    ['odd text', ['\ud800', `${'x'.repeat(99)}\udc00`, `\ufeff${'x'.repeat(99)}`, { '\ud800': 1 }]],
    [
      'binary',
      [
        Buffer.from('a'),
        new Uint8Array([1, 2, 3]).subarray(1),
        new Float64Array([1, 2]).subarray(1),
        new BigInt64Array([-1n]),
        new ArrayBuffer(3),
        new DataView(new ArrayBuffer(2)),
      ],
    ],
    ['a RegExp', /a\/.+/giu],
    ['a lookalike of a tag', { $t: 'Date', v: 0 }],
    ['a __proto__ key', JSON.parse('{"__proto__":{"polluted":true}}')],
    ['more keys than 16 bits count', Object.fromEntries(Array.from({ length: 70_000 }, (_, i) => [`k${i}`, i]))],
  ])('keeps %s', (_name, value) => deepStrictEqual(roundTrip(value), value));

  test('keeps an invalid Date, and the deepest nesting that it allows', () => {
    expect(roundTrip(new Date(NaN)).getTime()).toBeNaN();
    let map = roundTrip(nest(200, (inner) => new Map([[1, inner]])));
    let depth = 0;
    for (; map instanceof Map; depth++) map = map.get(1);
    expect([depth, map]).toEqual([200, 1]);
  });

  test('writes the format that stored runs depend on', () => {
    const bytes = defaultConverter.toStored({ a: [1, 'x', undefined], d: new Date(5) }, 'value') as Uint8Array;
    expect(Buffer.from(bytes).toString('hex')).toBe('82a1619301a178d40000a16482a22474a444617465a17605');
  });

  test('keeps errors', () => {
    class QuotaError extends RangeError {
      override name = 'QuotaError';
      limit = 5n;
    }
    const failure = ApplicationFailure.create({
      message: 'no',
      type: 'T',
      details: [new Date(1)],
      cause: new QuotaError('full', { cause: 'disk' }),
    });
    const original = new AggregateError([failure], 'all');
    const copy = roundTrip(original);
    expect(copy).toBeInstanceOf(AggregateError);
    expect([copy.message, copy.stack, Object.keys(copy)]).toEqual(['all', original.stack, []]);
    const [inner] = copy.errors;
    expect(inner).toBeInstanceOf(ApplicationFailure);
    expect({ ...inner }).toStrictEqual({ ...failure });
    expect(inner.cause).toBeInstanceOf(RangeError);
    expect(inner.cause).toMatchObject({ name: 'QuotaError', message: 'full', limit: 5n, cause: 'disk' });
  });

  test('turns instances into plain objects, through toJSON if they have it', () => {
    class Point {
      x = 1;
    }
    expect(roundTrip([new Point(), new URL('https://example.com/a'), { toJSON: () => 3 }])).toStrictEqual([
      { x: 1 },
      'https://example.com/a',
      3,
    ]);
  });

  test('keeps objects that really are empty', () => {
    class Marker {
      describe() {}
    }
    expect(roundTrip([new Marker(), Object.create(null)])).toStrictEqual([{}, {}]);
  });

  test('keeps headers, search parameters, and a response whose body is used or absent', async () => {
    const headers = new Headers([
      ['set-cookie', 'a=1'],
      ['set-cookie', 'b=2'],
    ]);
    const used = Object.assign(new Response('read', { status: 404, headers }), { parsed: new Date(5) });
    await used.text();
    const [back, params, response, empty] = roundTrip(
      roundTrip([headers, new URLSearchParams('a=1&a=2'), used, Response.error()] as const),
    );
    expect(back.getSetCookie()).toEqual(['a=1', 'b=2']);
    expect(params.getAll('a')).toEqual(['1', '2']);
    expect(response).toMatchObject({ status: 404, ok: false, bodyUsed: true, parsed: new Date(5) });
    await expect(response.text()).rejects.toThrow(TypeError);
    expect(empty).toMatchObject({ status: 0, type: 'error', body: null });
    // Format 1 reads this as the empty object that it would have written.
    expect(standardUnpack(defaultConverter.toStored(headers, 'value') as Uint8Array)).toMatchObject({
      $t: 'Object',
      v: [],
    });
  });

  test('shares no memory with its input, its output or later calls', () => {
    const input = new Uint8Array([1, 2, 3]);
    const stored = defaultConverter.toStored(input, 'value');
    input.fill(0);
    for (let i = 0; i < 500; i++) defaultConverter.toStored('x'.repeat(100), 'value');
    defaultConverter.fromStored<Uint8Array>(stored).fill(9);
    expect([...new Uint8Array(defaultConverter.fromStored<Uint8Array>(stored).buffer)]).toEqual([1, 2, 3]);
    expect(stored).not.toHaveProperty('dataView');
  });

  const cycle: Record<string, unknown> = {};
  cycle.self = [cycle];
  test.each<[string, unknown]>([
    ['args[0].order.items[2].callback: it is a function', { order: { items: [0, 1, { callback() {} }] } }],
    ['args[0]["a b"]: it is a symbol', { 'a b': Symbol() }],
    ['args[0].values()[0]: it is a Promise', new Map([[1, Promise.resolve()]])],
    ['args[0][0]: it is a WeakMap', [new WeakMap()]],
    ['args[0].form: it is of the class FormData', { form: new FormData() }],
    ['args[0]: it is of the class Intl.NumberFormat', new Intl.NumberFormat()],
    [
      'args[0]: it is of the class Sealed',
      new (class Sealed {
        #cents = 5;
        cents() {
          return this.#cents;
        }
      })(),
    ],
    ['args[0][0]: it is a Response whose body has yet to be read', [new Response('unread')]],
    ['args[0].self[0]: it is a circular reference', cycle],
    [
      'args[0].a: reading it threw: no',
      {
        get a() {
          throw new Error('no');
        },
      },
    ],
    ['more than 200 levels deep', nest(100_000, (inner) => [inner])],
  ])('refuses with "%s"', (message, value) => {
    expect(store(value)).toThrow(ValueError);
    expect(store(value)).toThrow(message);
  });

  test('takes an empty instance whose private members hold nothing of it', () => {
    class Receipt {
      static #count = 0;
      #next() {
        return ++Receipt.#count;
      }
      number() {
        return this.#next();
      }
    }
    expect(roundTrip(new Receipt())).toEqual({});
  });

  test('refuses more than 64 MiB, however it is made up', () => {
    const doubling = nest(60, (inner) => [inner, inner]);
    for (const value of [new Uint8Array(2 ** 26), '€'.repeat(23e6), doubling, Object.assign([], { length: 1e9 })]) {
      expect(store(value)).toThrow(/args\[0\].*64 MiB/);
    }
    expect(roundTrip(new Uint8Array(2 ** 26 - 5)).length).toBe(2 ** 26 - 5);
  });

  test("reads Temporal's encodings, and explains what it cannot read", () => {
    const temporal = new CompositePayloadConverter(
      new UndefinedPayloadConverter(),
      new BinaryPayloadConverter(),
      new JsonPayloadConverter(),
    );
    const values = [undefined, new Uint8Array([1]), { a: null }];
    expect(arrayFromPayloads(defaultPayloadConverter, toPayloads(temporal, ...values))).toStrictEqual(values);
    expect(mapFromPayloads(temporal, mapToPayloads(temporal, { at: new Date(0) }))).toEqual({
      at: '1970-01-01T00:00:00.000Z',
    });
    expect(fromPayloadsAtIndex(temporal, 1, toPayloads(temporal, 'only'))).toBeUndefined();
    expect(() => temporal.toPayload(1n)).toThrow(ValueError);
    expect(() => defaultPayloadConverter.fromPayload({ metadata: { encoding: Buffer.from('binary/x') } })).toThrow(
      /'binary\/x'.*codec/,
    );
    expect(() => defaultConverter.fromStored(Uint8Array.of(0x92, 1))).toThrow(PayloadConverterError);
  });
});

describe("the engine's records", () => {
  test('are standard MessagePack without undefined members', () => {
    const bytes = pack({ atMs: 2 ** 45, gone: undefined, none: null, args: [Uint8Array.of(7)] });
    const expected = { atMs: 2 ** 45, none: null, args: [Buffer.of(7)] };
    expect(unpack(bytes)).toStrictEqual(expected);
    expect(standardUnpack(bytes)).toStrictEqual(expected);
    expect(unpack(Buffer.from('cf0000010000000000', 'hex'))).toBe(2 ** 40);
  });

  test("keep users' keys", () => {
    const record = JSON.parse('{"memo":[{"__proto__":{"a":1},"constructor":2,"toJSON":3,"hasOwnProperty":4}]}');
    deepStrictEqual(unpack(pack(record)), record);
  });

  test.each(['', 'c1', '82a161', '0102', '7b2261223a317d'])('refuse the bytes "%s"', (hex) => {
    expect(() => unpack(Buffer.from(hex, 'hex'))).toThrow(Error);
  });
});
