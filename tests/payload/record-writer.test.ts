import { deepStrictEqual } from 'node:assert';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { pack, unpack } from '../../src/payload/wire';
import { checkProperty } from '../support/property';

const text = fc.oneof(fc.string({ maxLength: 80, size: 'max' }), fc.string({ unit: 'binary' }));
const { record } = fc.letrec((tie) => ({
  record: fc.oneof(
    { maxDepth: 3 },
    fc.oneof(text, fc.boolean(), fc.constant(null), fc.maxSafeInteger(), fc.nat(70_000), fc.double({ min: 0.1 })),
    fc.constantFrom(0, 1, 255, 256, 65_535, 65_536).map((length) => Buffer.alloc(length, length)),
    fc.array(tie('record'), { maxLength: 20, size: 'max' }),
    fc.dictionary(text, tie('record'), { noNullPrototype: true, maxKeys: 4 }),
  ),
}));

test('records come back as they went in, also after later ones were packed', () => {
  checkProperty(
    fc.property(fc.array(record, { maxLength: 4 }), (records) => {
      deepStrictEqual(
        records.map((one) => pack(one)).map((bytes) => unpack(bytes)),
        records,
      );
    }),
  );
});

test('undefined members are left out, and a record that was refused spoils no other', () => {
  expect(() => pack({ before: 'x', bad: 1n })).toThrow('cannot hold a bigint');
  expect(unpack(pack({ kept: [undefined], dropped: undefined }))).toStrictEqual({ kept: [null] });
});
