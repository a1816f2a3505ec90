import fc from 'fast-check';
import { pack } from 'msgpackr';
import { expect, test } from 'vitest';
import { countJsonValues, weighKey } from '../../src/base/json';
import { MAX_STORED_VALUES } from '../../src/base/value-limit';
import { countPackedValues } from '../../src/payload/count-values';
import { unpackValue } from '../../src/payload/msgpack';
import { checkProperty } from '../support/property';

/** In MessagePack only an object's first key is weighed. */
function weigh(value: unknown, keysWeighed: number): number {
  if (typeof value !== 'object' || value === null) return 0.25;
  const members = Object.values(value);
  return members.reduce<number>(
    (sum, member) => sum + weigh(member, keysWeighed),
    Array.isArray(value)
      ? 1
      : 1 + members.length + Math.max(0, ...Object.keys(value).slice(0, keysWeighed).map(weighKey)),
  );
}

test('JSON and MessagePack are counted as the value that they hold', () => {
  const long = fc.oneof(fc.string({ size: 'large' }), fc.array(fc.maxSafeInteger(), { size: 'medium' }));
  checkProperty(
    fc.property(fc.array(fc.oneof(fc.jsonValue(), long)), (given) => {
      const text = JSON.stringify(given, null, 1);
      const value: unknown = JSON.parse(text);
      expect(countJsonValues(text, Infinity)).toBe(weigh(value, Infinity));
      expect(countPackedValues(pack(value), Infinity)).toBe(weigh(value, 1));
    }),
  );
});

test.each([
  ['bytes that look like maps', pack(Buffer.alloc(70_000, 0x80)), 1],
  ['text that looks like maps', pack('\u0080'.repeat(70_000)), 0.25],
  ['a numbered key, which reserves room for those below it', pack({ 400: 0 }), 104.25],
  ['a length that is cut off', Buffer.from([0x91, 0xdd, 0]), 1],
])('%s', (_, bytes, count) => expect(countPackedValues(bytes, Infinity)).toBe(count));

test('a payload with fewer bytes than the limit is refused if its numbered keys take it over', () => {
  const bytes = pack(Array(Math.ceil(MAX_STORED_VALUES / 250)).fill({ 1023: 0 }));
  expect(bytes.length).toBeLessThan(MAX_STORED_VALUES);
  expect(() => unpackValue(bytes)).toThrow(/holds over \d+ values/);
});

test.each([
  ['after another key', '{"a":0,"400":0}', true, 105.5],
  ['after a lower one, and an object', '{"8":{},"400":0}', true, 106.25],
  ['in stored text, where it takes no room', '{"400":0}', false, 2.25],
])('a numbered key of JSON %s', (_, text, isWeighed, count) =>
  expect(countJsonValues(text, Infinity, isWeighed)).toBe(count),
);
