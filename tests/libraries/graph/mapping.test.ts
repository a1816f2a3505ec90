import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MappingCompiler } from '../../../src/sdk/graph-jobs/mapping/compile';
import { FUNCTIONS } from '../../../src/sdk/graph-jobs/mapping/functions';
import { checkProperty } from '../../support/property';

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
