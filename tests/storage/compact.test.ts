import { deepStrictEqual } from 'node:assert';
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { unpack } from 'msgpackr';
import { expect, test } from 'vitest';
import { Name, NAMES, Tag, WORDS } from '../../src/storage/compact/codes';
import { CorruptRecordError, decode, encodeSmall } from '../../src/storage/records';
import { checkProperty } from '../support/property';

const compact = (value: object) => encodeSmall(value, { current: 2 });
const ID = '0f8fad5b-d9cb-469f-a165-70867728950e';
const NOW = 1_800_000_000_000;

const text = fc.oneof(
  fc.string({ maxLength: 80, size: 'max' }),
  fc.string({ unit: 'binary' }),
  fc.uuid(),
  fc.constantFrom(...WORDS, ID, ID.toUpperCase(), ID.replace('f', 'g'), ID.replace('-', '0'), ID.replace('f', 'Ŧ')),
);
const name = fc.oneof(text, fc.constantFrom(...NAMES.slice(0, 8), '__proto__'), fc.constantFrom(...NAMES));
const number = fc.oneof(
  fc.maxSafeInteger(),
  fc.nat(70_000),
  fc.double({ min: 0.1 }),
  fc.integer({ min: NOW - 200, max: NOW + 200 }),
  fc.constantFrom(2 ** 32 - 1, 2 ** 32, 2 ** 48 - 1, 2 ** 48, Infinity, -Infinity),
);
const bytes = fc
  .tuple(fc.constantFrom(0, 1, 17, 128, 65_536), fc.nat(1))
  .map(([length, last]) => Buffer.alloc(length, 7).fill(last, Math.max(0, length - 1)));
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(text, fc.boolean(), fc.constant(null), number, bytes),
    fc.array(tie('value'), { maxLength: 20, size: 'max' }),
    fc.array(fc.tuple(name, tie('value')), { maxLength: 4 }).map(Object.fromEntries),
  ),
}));

test('compact records come back as they went in, also after later ones were written', () => {
  checkProperty(
    fc.property(fc.array(fc.record({ value }, { noNullPrototype: true }), { maxLength: 4 }), (records) => {
      deepStrictEqual(
        records.map(compact).map((written) => decode(written, 'It')),
        records,
      );
    }),
  );
});

test('a record that is cut short is damaged, and one with a changed byte is read or is damaged', () => {
  const sound = compact({ runId: ID, chainId: ID, atMs: NOW, args: [Buffer.from('ab'), Buffer.from('ab')], é: [0.5] });
  for (let at = 3; at < sound.length; at++) {
    expect(() => decode(sound.subarray(0, at), 'It')).toThrow(CorruptRecordError);
    for (let byte = 0; byte < 256; byte++) {
      try {
        decode(Buffer.from(sound).fill(byte, at, at + 1), 'It');
      } catch (error) {
        if (!(error instanceof CorruptRecordError)) throw error;
      }
    }
  }
});

test('the encoding is part of the format', () => {
  const payload = Buffer.from([1, 2]);
  const record = {
    type: 'closed',
    runId: ID,
    chainId: ID,
    alarms: [NOW, NOW, NOW + 5],
    seq: 300,
    x: 'y',
    gone: undefined,
  };
  expect(Buffer.from(compact({ ...record, args: [payload, payload, payload] })).toString('hex')).toBe(
    '9202c600000038ec02a213e70f8fad5bd9cb469fa16570867728950e14e83af3e401a3185c5000e6e50552e1012c018178817946f3ea020102ebea02010200',
  );
  expect(createHash('sha256').update(`${NAMES};${WORDS}`).digest('hex').slice(0, 16)).toBe('fd78db5d1440b305');
  expect([new Set(NAMES).size, new Set(WORDS).size]).toEqual([NAMES.length, WORDS.length]);
  expect(Name.FIRST + NAMES.length).toBeLessThanOrEqual(256);
  expect(Tag.WORD + WORDS.length).toBeLessThanOrEqual(Tag.NULL);
});

test('an older release can read the format of a compact record, and is given none while it may be running', () => {
  expect(unpack(compact({ runId: ID }))).toEqual([2, expect.any(Uint8Array)]);
  expect(unpack(encodeSmall({ runId: ID }, { current: 1 }))).toEqual([1, { runId: ID }]);
});

test('a record that was refused spoils no other', () => {
  expect(() => compact({ runId: ID, bad: 1n })).toThrow('cannot hold a bigint');
  expect(decode(compact({ runId: ID, kept: [undefined] }), 'It')).toStrictEqual({ runId: ID, kept: [null] });
});
