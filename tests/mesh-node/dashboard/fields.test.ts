import { expect, test } from 'vitest';
import * as read from '../../../mesh-node/dashboard/lib/fields';

type Reader = (fields: read.Fields, name: string) => unknown;

const READERS = {
  name: read.readName,
  'required name': (fields, name) => read.required(read.readName, fields, name),
  duration: read.readDuration,
  time: (fields, name) => read.readTime(fields, name, 'UTC'),
  count: (fields, name) => read.readNumber(fields, name, { least: 1, most: 1_000, isWhole: true }),
  rate: (fields, name) => read.readNumber(fields, name, { above: 0 }),
  json: read.readJson,
  arguments: read.readArguments,
} satisfies Record<string, Reader>;

test.each<[keyof typeof READERS, string, unknown]>([
  ['name', 'default ', 'default'],
  ['name', '', undefined],
  ['duration', '1h30m', 5_400_000],
  ['duration', ' 1h 30m', 5_400_000],
  ['duration', '1 hour, 30 minutes', 5_400_000],
  ['duration', '1.1h', 3_960_000],
  ['duration', '250ms', 250],
  ['duration', ' ', undefined],
  ['time', '2026-03-01 9:05', '2026-03-01T09:05:00.000Z'],
  ['time', '2026-03-01', '2026-03-01T00:00:00.000Z'],
  ['time', '2026-03-01T14:30:10+02:00', '2026-03-01T12:30:10.000Z'],
  ['count', ' 12 ', 12],
  ['rate', '.5', 0.5],
  ['json', ' null ', null],
  ['json', '', undefined],
  ['arguments', '"a", { "b": 1 }', ['a', { b: 1 }]],
  ['arguments', '', []],
])('a %s typed as %j is %j', (kind, text, value) => {
  expect(READERS[kind]({ it: text }, 'it')).toEqual(value);
});

test.each<[keyof typeof READERS, string, string]>([
  ['name', '  ', 'only spaces'],
  ['required name', '', 'Fill this in'],
  ['duration', '30', 'Add a unit, such as 30s'],
  ['duration', '0', 'more than zero'],
  ['duration', '0s', 'more than zero'],
  ['duration', '1h30', 'Give a length of time'],
  ['duration', '-5m', 'Give a length of time'],
  ['duration', '1,5h', 'Give a length of time'],
  ['duration', '1M', 'Give a length of time'],
  ['duration', '3 fortnights', 'Give a length of time'],
  ['time', '2026-02-30', 'Give a date and time'],
  ['time', '03/01/2026', 'Give a date and time'],
  ['time', '2026-03-01 25:00', 'Give a date and time'],
  ['count', '1,000', 'Give a number'],
  ['count', '0x10', 'Give a number'],
  ['count', '2.5', 'a whole number'],
  ['count', '0', 'at least 1'],
  ['count', '1001', 'at most 1,000'],
  ['rate', '0', 'more than 0'],
  ['json', 'yes', 'text in double quotes'],
  ['json', '12345678901234567890', 'would round'],
  ['arguments', '1], [2', 'must be JSON'],
])('a %s typed as %j is refused beside its field: %s', (kind, text, words) => {
  const refusal = { field: 'it', message: expect.stringContaining(words) };
  expect(() => READERS[kind]({ it: text }, 'it')).toThrow(expect.objectContaining(refusal));
});
