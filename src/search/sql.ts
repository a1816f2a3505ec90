import type { Filter, Scalar, SortKey, Test } from './filter';

export type Parameter = Scalar | Uint8Array | null;

/** Operands up to this deep are tested in the order written. */
const SHALLOW = 3;

/** SQL text with its parameters. Users' text only ever goes into the parameters, and must never be passed to `raw`. */
export class Sql {
  constructor(
    readonly text: string,
    readonly parameters: Parameter[],
  ) {}
}

export function raw(text: string): Sql {
  return new Sql(text, []);
}

/** A template tag that splices in `Sql` fragments, and binds every other value as a parameter. */
export function sql(texts: TemplateStringsArray, ...parts: (Sql | Parameter)[]): Sql {
  const fragments = parts.map((part) => (part instanceof Sql ? part : new Sql('?', [part])));
  return new Sql(
    texts.map((text, index) => text + (fragments[index]?.text ?? '')).join(''),
    fragments.flatMap(({ parameters }) => parameters),
  );
}

export function join(fragments: Sql[], separator: string): Sql {
  return new Sql(
    fragments.map(({ text }) => text).join(separator),
    fragments.flatMap(({ parameters }) => parameters),
  );
}

export function list(values: Parameter[]): Sql {
  return new Sql(`(${values.map(() => '?').join()})`, values);
}

export function testSql(subject: Sql, test: Test): Sql {
  switch (test.op) {
    case 'present':
      return sql`${subject} IS NOT NULL`;
    case 'in':
      return sql`${subject} IN ${list(test.values)}`;
    case 'glob':
      return sql`${subject} GLOB ${test.pattern}`;
    case 'range': {
      const { low, high } = test;
      const bounds = [
        low && sql`${subject} ${raw(low.isIncluded ? '>=' : '>')} ${low.value}`,
        high && sql`${subject} ${raw(high.isIncluded ? '<=' : '<')} ${high.value}`,
      ].filter((bound) => bound !== undefined);
      return join(bounds, ' AND ');
    }
  }
}

/** True for the rows of `runs` that pass. */
export function filterSql(filter: Filter): Sql {
  switch (filter.kind) {
    case 'and':
    case 'or':
      return sql`(${operandsSql(filter)})`;
    case 'not':
      // NOT would keep SQL's "unknown" for a column that is null.
      return sql`(${filterSql(filter.of)} IS NOT 1)`;
    case 'column':
      return sql`(${testSql(raw(filter.column), filter.test)})`;
    case 'term': {
      // The unary plus keeps SQLite from using the index on `value`. It then reads the run's few values, instead of
      // looking up each item of a long IN list.
      const test = testSql(raw('+value'), filter.test);
      return sql`EXISTS (SELECT 1 FROM terms WHERE run = runs.id AND field = ${filter.field} AND ${test})`;
    }
  }
}

/**
 * Joins the operands of an AND or an OR. SQLite's parser has a stack of only 100 entries, so deep operands go first and
 * needless parentheses are left out, which uses the least of that stack.
 */
function operandsSql({ kind, of }: Extract<Filter, { of: Filter[] }>): Sql {
  if (of.length === 0) return raw(kind === 'and' ? '1' : '0');
  const weight = (filter: Filter): number => Math.max(depthOf(filter), SHALLOW);
  const operands = [...of].sort((one, other) => weight(other) - weight(one));
  const write = (operand: Filter): Sql => (operand.kind === 'and' ? operandsSql(operand) : filterSql(operand));
  return join(operands.map(write), ` ${kind} `);
}

function depthOf(filter: Filter): number {
  return 'of' in filter ? 1 + Math.max(0, ...[filter.of].flat().map(depthOf)) : 0;
}

export function sortValueSql({ by, isDescending }: SortKey): Sql {
  if ('column' in by) return raw(by.column);
  const first = raw(isDescending ? 'max(+value)' : 'min(+value)');
  return sql`(SELECT ${first} FROM terms WHERE run = runs.id AND +field IN ${list(by.fields)})`;
}

/** True for the rows that `keys` put after the one with these values. */
export function afterSql([key, ...keys]: SortKey[], [value, ...values]: (Scalar | null)[]): Sql {
  if (!key) return raw('0');
  const subject = sortValueSql(key);
  const tied = sql`${subject} IS ${value} AND ${afterSql(keys, values)}`;
  if (value === null) return sql`(${tied})`;
  return sql`(coalesce(${subject} ${raw(key.isDescending ? '<' : '>')} ${value}, 1) OR ${tied})`;
}
