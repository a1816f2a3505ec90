import fc from 'fast-check';
import { pack } from 'msgpackr';
import { expect, test } from 'vitest';
import { countJsonValues, weighFirstKey } from '../../src/base/json';
import { countPackedValues } from '../../src/payload/count-values';

function weigh(value: unknown): number {
  if (typeof value !== 'object' || value === null) return 0.25;
  const members = Object.values(value);
  return members.reduce<number>(
    (sum, member) => sum + weigh(member),
    Array.isArray(value) ? 1 : 1 + members.length + weighFirstKey(Object.keys(value)[0]),
  );
}

test('JSON and MessagePack are counted as the value that they hold', () => {
  const long = fc.oneof(fc.string({ size: 'large' }), fc.array(fc.maxSafeInteger(), { size: 'medium' }));
  fc.assert(
    fc.property(fc.array(fc.oneof(fc.jsonValue(), long)), (given) => {
      const text = JSON.stringify(given, null, 1);
      const value: unknown = JSON.parse(text);
      expect(countJsonValues(text, Infinity)).toBe(weigh(value));
      expect(countPackedValues(pack(value), Infinity)).toBe(weigh(value));
    }),
  );
});

test.each([
  ['bytes that look like maps', pack(Buffer.alloc(70_000, 0x80)), 1],
  ['text that looks like maps', pack('\u0080'.repeat(70_000)), 0.25],
  ['a numbered key, which reserves room for those below it', pack({ 400: 0 }), 104.25],
  ['a length that is cut off', Buffer.from([0x91, 0xdd, 0]), 1],
])('%s', (_, bytes, count) => expect(countPackedValues(bytes, Infinity)).toBe(count));
