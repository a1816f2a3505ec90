// Durations, payloads, records, queries and manifests have their properties beside their other tests.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { fromSegment, toSegment } from '../../mesh-node/http/segment';
import { parseStartMessage } from '../../src/access/start-message';
import { MappingCompiler } from '../../src/sdk/graph-jobs/mapping/compile';
import { FUNCTIONS } from '../../src/sdk/graph-jobs/mapping/functions';
import { parseJson } from '../../src/base/json';
import { isSurelyOver } from '../../src/base/size';
import { decodeText } from '../../src/payload/text';
import { idToken, queueToken, startKey } from '../../src/storage/names';
import { plainClient } from '../quorum/helpers';
import { useServer } from '../support/mesh';
import { checkAsyncProperty, checkProperty } from '../support/property';
import { READABLE } from '../support/saved-text';

const mesh = useServer();

const awkward = fc.constantFrom(...'.*> %~/\\?#=_-aA0\t\r\né😀');
const name = fc.oneof(fc.string({ unit: awkward, minLength: 1 }), fc.string({ unit: 'binary', minLength: 1 }));
const json = fc.jsonValue({ stringUnit: 'binary' }).map((value) => JSON.stringify(value));

describe('ids and names', () => {
  test.each([idToken, queueToken])('%o makes one token of a subject, which no other name has', (toToken) => {
    checkProperty(
      fc.property(name, name, (a, b) => {
        expect(toToken(a)).toMatch(/^[\w=-]{1,64}$/);
        expect(toToken(a) === toToken(b)).toBe(a === b);
        if (toToken(a) !== a) expect(toToken(toToken(a))).not.toBe(toToken(a));
      }),
    );
  });

  test("a task queue's part of the start subject has no wildcard, space or empty token, and reads back", () => {
    checkProperty(
      fc.property(name, (taskQueue) => {
        for (const token of startKey(taskQueue).split('.')) expect(token).toMatch(/^[^\s*>]+$/);
        expect(decodeURIComponent(startKey(taskQueue))).toBe(taskQueue);
      }),
    );
  });

  test('an id survives a URL as one segment', () => {
    checkProperty(
      fc.property(name, (id) => {
        const segments = new URL(`http://localhost/a/${toSegment(id)}/b`).pathname.split('/');
        expect(segments.map((segment) => fromSegment(decodeURIComponent(segment)))).toEqual(['', 'a', id, 'b']);
      }),
    );
  });
});

describe('JSON', () => {
  test('what JSON.stringify writes reads back, however it is saved', () => {
    checkProperty(
      fc.property(json, fc.constantFrom(...Object.values(READABLE)), (text, save) => {
        expect(parseJson(decodeText(save(`[${text}]\n`)), 'It', 1_000)).toEqual([JSON.parse(text)]);
      }),
    );
  });

  test('a value is never taken to be over a limit that it is within', () => {
    checkProperty(
      fc.property(json, (text) => {
        expect(isSurelyOver(Buffer.byteLength(text), JSON.parse(text))).toBe(false);
        expect(isSurelyOver(0, JSON.parse(text))).toBe(true);
      }),
    );
  });
});

/** Bytes, any JSON, and objects with the right keys and wrong values. */
function bodies(fields: Record<string, fc.Arbitrary<unknown>>) {
  const loose = Object.entries(fields).map(([key, right]) => [key, fc.oneof(right, right, fc.jsonValue())]);
  const record = fc.record(Object.fromEntries(loose), { requiredKeys: [] }).map((value) => JSON.stringify(value));
  return fc.oneof(
    fc.uint8Array(),
    fc.oneof(json, record, record).map((text) => Buffer.from(text)),
  );
}

describe("subjects' bodies", () => {
  test('a start message is read as it was sent, or refused with an example', () => {
    checkProperty(
      fc.property(bodies({ workflowType: name, workflowId: name, args: fc.array(fc.jsonValue()) }), (body) => {
        let message;
        try {
          message = parseStartMessage(body);
        } catch (error) {
          return void expect(error.message).toMatch(/^The start message .*(Send, for example|Put it in quotes)/s);
        }
        expect(typeof message.workflowType).toBe('string');
        expect(message).toEqual(JSON.parse(decodeText(body)));
      }),
    );
  });

  test('any quorum message is answered, and leaves the node serving', async () => {
    const { address, namespace, worker, client, ids, logs } = await mesh();
    await worker({ workflows: { alive: async () => true } });
    const { nats, subject } = await plainClient(address, namespace);
    const type = fc.constantFrom('throttle', 'unthrottle', 'throttles', 'activate', 'removeVersion', 'user');
    const fields = { type, taskQueue: name, throttle: fc.integer({ min: -2, max: 2 }) };
    await checkAsyncProperty(
      fc.asyncProperty(fc.oneof(bodies(fields), bodies({ type, version: name })), async (body) => {
        const reply = (await nats.request(subject, body, { timeout: 30_000 })).json<any>();
        expect(reply.ok || reply.error).toBeTruthy();
        expect(reply.error ?? '').not.toMatch(/Cannot read prop|is not a function|is not iterable/);
      }),
      150,
    );
    expect(await client.workflow.execute('alive', ids())).toBe(true);
    expect(logs.filter(({ level }) => level === 'ERROR')).toEqual([]);
  });
});

test('a mapping gives data or an error, and changes neither its input nor a prototype', () => {
  const key = fc.constantFrom('a', 'b', '0', 'length', '__proto__', 'constructor', 'prototype', 'toString');
  const path = fc.array(key, { maxLength: 3 }).map((keys) => `{${['t.output.data', ...keys].join('.')}}`);
  const call = fc.constantFrom(...FUNCTIONS.keys()).map((fn) => `{@${fn}}`);
  const objectCall = fc.constantFrom('get', 'set', 'assign', 'defineProperty').map((fn) => `{@object.${fn}}`);
  const operands = fc.array(fc.oneof(key, path, fc.integer({ min: -2, max: 40 })), { maxLength: 2 });
  const row = fc.tuple(fc.oneof(call, objectCall), operands).map(([fn, rest]) => [fn, ...rest]);
  const pipe = fc.tuple(path, operands, fc.array(row, { minLength: 1, maxLength: 3 }));
  const prototypes = () => [Object, Array, String, Function].map(({ prototype }) => Reflect.ownKeys(prototype));
  const holdsCode = (value: unknown): boolean =>
    typeof value === 'function' ||
    value === Object.prototype ||
    (typeof value === 'object' && value !== null && Object.values(value).some(holdsCode));
  const before = prototypes();
  let results = 0;

  checkProperty(
    fc.property(pipe, ([first, more, rows]) => {
      const input = () => ({ output: { data: { a: { b: [3, 1, { a: 'x' }] }, b: 'some text' } } });
      const given = input();
      const holder = { map: { '@pipe': [[first, ...more], ...rows] } };
      const mapper = new MappingCompiler({ fault() {}, reads() {} }).value([holder, 'map']);
      let result: unknown;
      try {
        result = mapper({ read: () => given, now: () => 0, random: () => 0.5 });
        results++;
      } catch (error) {
        expect(error.message).toMatch(/^\{@\w+\.\w+\} failed: /);
      }
      expect(holdsCode(result)).toBe(false);
      expect(given).toStrictEqual(input());
      expect(prototypes()).toEqual(before);
    }),
    2_000,
  );
  expect(results).toBeGreaterThan(200);
});
