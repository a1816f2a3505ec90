import fc from 'fast-check';
import { expect, test } from 'vitest';
import { optionalMs, toMs } from '../../src/base/duration';
import { checkName } from '../../src/base/limits';
import { checkProperty } from '../support/property';

const DAY = 86_400_000;
const units = Object.entries({
  ms: 1,
  s: 1000,
  minutes: 60_000,
  hrs: 3_600_000,
  day: DAY,
  w: 7 * DAY,
  mo: 30 * DAY,
  month: 30 * DAY,
  months: 30 * DAY,
  y: 365.25 * DAY,
});

test('a count and a unit multiply, in any case and with or without a space', () => {
  checkProperty(
    fc.property(
      fc.integer({ min: -9999, max: 9999 }),
      fc.constantFrom(...units),
      fc.constantFrom('', ' '),
      fc.boolean(),
      (count, [unit, size], space, upper) => {
        expect(toMs(`${count}${space}${upper ? unit.toUpperCase() : unit}`)).toBe(count * size);
      },
    ),
  );
});

test.each([
  ['250', 250],
  ['2.5 hrs', 9_000_000],
  ['1.1h', 3_960_000],
  ['.5 months', 15 * DAY],
  [-5, -5],
  [0.5, 0.5],
])('%s is %s ms', (duration, expected) => {
  expect(toMs(duration)).toBe(expected);
});

test.each(['', 'soon', '1h30m', '1 fortnight', ' 1s', NaN, Infinity, null, undefined, {}, 5n])(
  '%s is refused',
  (bad) => {
    expect(() => toMs(bad as never, 'heartbeatTimeout')).toThrow(TypeError);
    expect(() => toMs(bad as never, 'heartbeatTimeout')).toThrow(/Invalid heartbeatTimeout: .*'30s'/);
  },
);

test('an optional duration is unset by 0 or nullish, and cannot be negative', () => {
  expect([0, '0s', null, undefined, '1s'].map((each) => optionalMs(each))).toEqual([
    undefined,
    undefined,
    undefined,
    undefined,
    1000,
  ]);
  expect(() => optionalMs('-1s', 'startDelay')).toThrow(/startDelay: '-1s'/);
});

test('a name is well-formed text of 1 to 1,000 bytes', () => {
  for (const name of ['a.b *>', 'x'.repeat(1000), '😀'.repeat(250)]) expect(checkName(name, 'workflowId')).toBe(name);
  for (const bad of ['', 7, undefined, 'x'.repeat(1001), '€'.repeat(334), 'a\ud800', '\ufeffa']) {
    expect(() => checkName(bad, 'workflowId')).toThrow(/^workflowId /);
  }
});
