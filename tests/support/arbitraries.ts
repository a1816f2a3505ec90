// Generators of awkward input, for property tests.
import fc from 'fast-check';

const awkward = fc.constantFrom(...'.*> %~/\\?#=_-aA0\t\r\né😀');
export const name = fc.oneof(fc.string({ unit: awkward, minLength: 1 }), fc.string({ unit: 'binary', minLength: 1 }));
export const json = fc.jsonValue({ stringUnit: 'binary' }).map((value) => JSON.stringify(value));

/** Bytes, any JSON, and objects with the right keys and wrong values. */
export function bodies(fields: Record<string, fc.Arbitrary<unknown>>) {
  const loose = Object.entries(fields).map(([key, right]) => [key, fc.oneof(right, right, fc.jsonValue())]);
  const record = fc.record(Object.fromEntries(loose), { requiredKeys: [] }).map((value) => JSON.stringify(value));
  return fc.oneof(
    fc.uint8Array(),
    fc.oneof(json, record, record).map((text) => Buffer.from(text)),
  );
}
