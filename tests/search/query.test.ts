import fc from 'fast-check';
import { randomInt } from 'node:crypto';
import { defineSearchAttributeKey, InvalidQueryError } from 'jetmesh/client';
import { expect, test } from 'vitest';
import { parseQuery } from '../../src/search/parser';
import { all } from '../support/lists';
import { rejection, useServer } from '../support/mesh';
import { idsOf } from './support';

const mesh = useServer();
const seed = Number(process.env.SEED ?? randomInt(2 ** 31));
console.log(`Replay with SEED=${seed}`);

type Value = string | number | boolean | Date;
/** A run as plain data: each name holds its values, of which there may be none. */
type Facts = Record<string, Value[]>;

const text = fc
  .array(fc.constantFrom('a', 'b', 'A', '%', '_', "'", '\\', '\0', 'é', '\uffff', '😀', '\u{10ffff}'), { maxLength: 2 })
  .map((characters) => characters.join(''));
const number = fc.constantFrom(-1.5, 0, 1, 2, 10, 1e15);
const date = fc.integer({ min: 0, max: 4 }).map((step) => new Date(Date.UTC(2030, 0, 1) + step * 500));
const LITERALS: Record<string, fc.Arbitrary<Value>> = {
  WorkflowId: text,
  WorkflowType: fc.constantFrom('x', 'y', 'z'),
  HistoryLength: fc.integer({ min: 0, max: 3 }),
  ParentWorkflowId: text,
  Tags: text,
  Size: number,
  Flag: fc.boolean(),
  Due: date,
};

function write(value: Value) {
  if (value instanceof Date) return `"${value.toISOString()}"`;
  return typeof value === 'string' ? `'${value.replace(/['\\]/g, '\\$&')}'` : `${value}`;
}

function compare(one: Value, other: Value) {
  return typeof one === 'string' ? Buffer.compare(Buffer.from(one), Buffer.from(`${other}`)) : +one - +other;
}

interface Case {
  text: string;
  holds(run: Facts): boolean;
}

const condition: fc.Arbitrary<Case> = fc.constantFrom(...Object.keys(LITERALS)).chain((name) =>
  fc.tuple(LITERALS[name], LITERALS[name]).chain(([a, b]) => {
    const some = (text: string, passes: (value: Value) => boolean): Case => ({
      text: `${name} ${text}`,
      holds: (run) => run[name].some(passes),
    });
    const none = (text: string, { holds }: Case): Case => ({
      text: `${name} ${text}`,
      holds: (run) => run[name].length > 0 && !holds(run),
    });
    const equal = some(`= ${write(a)}`, (value) => compare(value, a) === 0);
    const [pair, bounds] = [`(${write(a)}, ${write(b)})`, `${write(a)} AND ${write(b)}`];
    const among = some(`in ${pair}`, (value) => compare(value, a) === 0 || compare(value, b) === 0);
    const between = some(`BETWEEN ${bounds}`, (value) => compare(value, a) >= 0 && compare(value, b) <= 0);
    const prefix = some(`STARTS_WITH ${write(a)}`, (value) => `${value}`.startsWith(`${a}`));
    return fc.constantFrom(
      equal,
      equal,
      equal,
      among,
      between,
      none(`!= ${write(a)}`, equal),
      none(`NOT IN ${pair}`, among),
      none(`NOT BETWEEN ${bounds}`, between),
      ...(typeof a === 'string' ? [prefix, none(`NOT STARTS_WITH ${write(a)}`, prefix)] : []),
      some(`< ${write(a)}`, (value) => compare(value, a) < 0),
      some(`<= ${write(a)}`, (value) => compare(value, a) <= 0),
      some(`> ${write(a)}`, (value) => compare(value, a) > 0),
      some(`>= ${write(a)}`, (value) => compare(value, a) >= 0),
      some('IS NOT NULL', () => true),
      { text: `\`${name}\` is null`, holds: (run) => run[name].length === 0 },
    );
  }),
);

/** Parentheses are written only where precedence needs them. */
function expression(depth: number): fc.Arbitrary<Case> {
  const operand =
    depth === 0
      ? condition
      : fc.oneof(
          { arbitrary: condition, weight: 4 },
          expression(depth - 1).map(({ text, holds }) => ({ text: `(${text})`, holds })),
          expression(depth - 1).map(({ text, holds }) => ({
            text: `NOT (${text})`,
            holds: (run: Facts) => !holds(run),
          })),
        );
  const twoAtMost = { minLength: 1, maxLength: 2 };
  return fc.array(fc.array(operand, twoAtMost), twoAtMost).map((alternatives) => ({
    text: alternatives.map((parts) => parts.map(({ text }) => text).join(' AND ')).join(' or '),
    holds: (run) => alternatives.some((parts) => parts.every(({ holds }) => holds(run))),
  }));
}

const order = fc.array(fc.tuple(fc.constantFrom('WorkflowId', 'StartTime', 'CloseTime', 'Size', 'Due'), fc.boolean()), {
  maxLength: 2,
});

test('list, its pages, its order and count agree with plain JavaScript', async () => {
  const { client, taskQueue } = await mesh();
  const upToOne = (values: fc.Arbitrary<Value>) => fc.array(values, { maxLength: 1 });
  const attributes = fc.record({
    Tags: fc.array(text, { maxLength: 3 }),
    Size: upToOne(number),
    Flag: upToOne(fc.boolean()),
    Due: upToOne(date),
  });
  const samples = fc.sample(fc.tuple(text, LITERALS.WorkflowType, attributes, fc.boolean()), { seed, numRuns: 80 });
  const runs = await Promise.all(
    samples.map(async ([prefix, type, searchAttributes, isClosed], index): Promise<Facts> => {
      const options = { taskQueue, workflowId: `${prefix}${index}`, searchAttributes: searchAttributes as any };
      const handle = await client.workflow.start(`${type}`, options);
      if (isClosed) await handle.terminate();
      const run = await handle.describe();
      const times = { StartTime: [run.startTime], CloseTime: run.closeTime ? [run.closeTime] : [] };
      const names = { WorkflowId: [run.workflowId], RunId: [run.runId], WorkflowType: [type], ParentWorkflowId: [] };
      return { ...searchAttributes, ...times, ...names, HistoryLength: [run.historyLength] };
    }),
  );
  const byDefault = (one: Facts, other: Facts) =>
    one.CloseTime.length - other.CloseTime.length ||
    compare(other.CloseTime[0] ?? other.StartTime[0], one.CloseTime[0] ?? one.StartTime[0]);

  const agrees = fc.asyncProperty(expression(2), order, fc.integer({ min: 4, max: 30 }), async (query, keys, size) => {
    const byKeys = (one: Facts, other: Facts) => {
      for (const [name, isDescending] of keys) {
        const [a, b] = [one[name], other[name]];
        const sign = b.length - a.length || (a.length > 0 ? compare(a[0], b[0]) * (isDescending ? -1 : 1) : 0);
        if (sign) return sign;
      }
      return 0;
    };
    const expected = runs
      .filter(query.holds)
      .sort((one, other) => (keys.length ? byKeys : byDefault)(one, other) || compare(one.RunId[0], other.RunId[0]));
    const sorting = keys.map(([name, isDescending]) => `${name}${isDescending ? ' DESC' : ''}`).join(', ');
    const listed = await idsOf(client, `${query.text}${sorting && ` ORDER BY ${sorting}`}`, size);
    expect(listed).toEqual(expected.map((run) => run.WorkflowId[0]));
    expect((await client.workflow.count(query.text)).count).toBe(expected.length);
  });
  await fc.assert(agrees, { seed, numRuns: 150, endOnFailure: true });
});

test('any text is either a query or refused with a position in it', () => {
  const pieces = `( ) , = != < ' " \` \\ ; -- 1 1e999 -.5 x 'x' AND OR NOT IN IS NULL BETWEEN ORDER GROUP BY StartTime`;
  const soup = fc.array(fc.constantFrom(...pieces.split(' '))).map((words) => words.join(' '));
  const isReadOrRefused = fc.property(fc.oneof(soup, fc.string({ unit: 'binary' })), (query) => {
    try {
      parseQuery(query);
    } catch (error: any) {
      expect(error).toBeInstanceOf(InvalidQueryError);
      expect(error.position).toBeLessThanOrEqual(query.length);
    }
  });
  fc.assert(isReadOrRefused, { seed, numRuns: 3_000 });
});

test('values are read as Temporal reads them', async () => {
  const { client, taskQueue } = await mesh();
  const typedSearchAttributes = [
    { key: defineSearchAttributeKey('Note', 'TEXT'), value: 'Late delivery, Zürich' },
    { key: defineSearchAttributeKey('Due', 'DATETIME'), value: new Date('2030-01-01T00:00:00.123Z') },
    { key: defineSearchAttributeKey('odd name', 'INT'), value: 7 },
  ];
  await client.workflow.start('x', { taskQueue, workflowId: 'id', typedSearchAttributes });
  const expected = {
    [`Note = 'zürich'`]: 1,
    [`Note = 'early DELIVERY'`]: 1,
    [`Note = 'deliver'`]: 0,
    [`Note != 'late'`]: 0,
    [`Due = '2030-01-01T01:00:00.123+01:00'`]: 1,
    [`Due > '2030-01-01T00:00:00.1229Z' AND Due < '2030-01-02'`]: 1,
    'Due = 1893456000123000000': 1,
    "`odd name` = '7'": 1,
    [`ExecutionStatus IN ('RUNNING', 'Cancelled', 'Timed out') AND CloseTime IS NULL`]: 1,
    'ExecutionStatus = 1 AND CloseTime IS NULL AND ExecutionDuration IS NULL': 1,
    [`WorkflowId = "id' OR 1 = 1 --"`]: 0,
    [Array.from({ length: 100 }, () => `Note != '1'`).join(' AND ')]: 1,
    [Array.from({ length: 100 }, (_, index) => `\`odd name\` = '${index}'`).join(' OR ')]: 1,
    [`Note IN (${Array.from({ length: 1_000 }, (_, index) => `'${index}'`)})`]: 0,
    [`${'NOT ('.repeat(16)}Note != 'x'${')'.repeat(16)}`]: 1,
    [`${`(Note = 'x' OR (Note != 'x' AND `.repeat(16)}Note != 'x'${'))'.repeat(16)}`]: 1,
    [`${`Note = 'x' OR Note != 'x' AND (`.repeat(32)}Note != 'x'${')'.repeat(32)}`]: 1,
    [`${`Note = 'x' OR Note != 'x' AND NOT (`.repeat(16)}Note != 'x'${')'.repeat(16)}`]: 1,
  };
  for (const [query, count] of Object.entries(expected)) {
    expect([query, (await idsOf(client, query)).length]).toEqual([query, count]);
    expect((await client.workflow.count(query)).count).toBe(count);
  }
});

test('a bad query is refused with its place and a remedy', async () => {
  const { client } = await mesh();
  const refusals: [query: string, position: number, message: string][] = [
    [`ExecutionStatus = 'Started'`, 18, `one of 'Running', 'Completed'`],
    [`ExecutionStatus = 'Paused'`, 18, 'write Paused = true'],
    [`workflowId = 'a'`, 0, 'write WorkflowId'],
    [`BuildIds = 'a'`, 0, 'does not keep BuildIds'],
    [`WorkflowId = 'a`, 13, 'never closed'],
    [`WorkflowId = 5`, 13, 'takes text in quotes'],
    [`WorkflowId LIKE 'a%'`, 11, 'STARTS_WITH'],
    [`StartTime > '2030-02-30T00:00:00Z'`, 12, 'a time such as'],
    [`CloseTime = NULL`, 12, 'Write IS NULL'],
    [`A = 1 && B = 2`, 6, 'join conditions with AND or OR'],
    [`(A = 1`, 6, 'closing parenthesis'],
    ['GROUP BY RunId', 9, 'Use one of ExecutionStatus'],
    ['GROUP BY ExecutionStatus', 0, 'a list has no groups'],
    ['('.repeat(10_000), 33, 'nested 32 deep'],
    ['A = 1 OR '.repeat(101), 900, '100 conditions'],
    [`A IN (${'1,'.repeat(1_001)})`, 2_006, '1000 values'],
    [' '.repeat(70_000), 65_536, '65536 characters'],
  ];
  for (const [query, position, message] of refusals) {
    const error = await rejection(all(client.workflow.list({ query })));
    expect(error).toMatchObject({ name: 'InvalidQueryError', position, message: expect.stringContaining(message) });
  }
});
