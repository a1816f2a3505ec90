// The parsed form of a search query's conditions, which `sql.ts` turns into SQL.
import type { SearchAttributeType, StoredSearchAttributes } from '../model/values';

/** What SQLite compares: booleans are 0 and 1, and times are ms since the epoch. */
export type Scalar = string | number;

export interface Bound {
  value: Scalar;
  isIncluded: boolean;
}

export type Test =
  | { op: 'in'; values: Scalar[] }
  | { op: 'range'; low?: Bound; high?: Bound }
  | { op: 'glob'; pattern: string }
  | { op: 'present' };

export type Column =
  | 'workflowId'
  | 'runId'
  | 'type'
  | 'taskQueue'
  | 'status'
  | 'version'
  | 'startedAt'
  | 'executionAt'
  | 'closedAt'
  | 'duration'
  | 'historyLength'
  | 'historySize'
  | 'parentWorkflowId'
  | 'parentRunId'
  | 'rootWorkflowId'
  | 'rootRunId'
  | 'paused'
  | 'pausedByOperator'
  | 'builtIn';

/**
 * A condition on a run. It is always true or false, never SQL's "unknown". A `term` is true if any of the run's values
 * in that field passes the test. An empty `and` is always true, and an empty `or` is always false.
 */
export type Filter =
  | { kind: 'and' | 'or'; of: Filter[] }
  | { kind: 'not'; of: Filter }
  | { kind: 'column'; column: Column; test: Test }
  | { kind: 'term'; field: string; test: Test };

/** Runs that lack the value come last, in either direction. */
export interface SortKey {
  by: { column: Column | 'rank' } | { fields: string[] };
  isDescending: boolean;
}

/**
 * Custom attributes have no declared type, so the index keeps each value under a field that combines the attribute's
 * name with the type that the run gave it.
 */
const TERM_TYPES = ['keyword', 'text', 'word', 'number', 'boolean', 'time', 'null', 'container'] as const;
export type TermType = (typeof TERM_TYPES)[number];
export type Term = [field: string, value: Scalar];

export function fieldOf(type: TermType, name: string): string {
  return TERM_TYPES.indexOf(type) + name;
}

export function allOf(filters: Filter[]): Filter {
  const of = filters.flatMap((filter) => (filter.kind === 'and' ? filter.of : [filter]));
  return of.length === 1 ? of[0] : { kind: 'and', of };
}

export function anyOf(filters: Filter[]): Filter {
  const of = filters.flatMap((filter) => (filter.kind === 'or' ? filter.of : [filter]));
  return of.length === 1 ? of[0] : { kind: 'or', of };
}

export function columnIs(column: Column, value: Scalar): Filter {
  return { kind: 'column', column, test: { op: 'in', values: [value] } };
}

export function hasAnyTerm(name: string): Filter {
  const types = TERM_TYPES.filter((type) => type !== 'word');
  return anyOf(types.map((type) => ({ kind: 'term', field: fieldOf(type, name), test: { op: 'present' } })));
}

export function comparison(operator: '<' | '<=' | '>' | '>=', value: Scalar): Test {
  const bound = { value, isIncluded: operator.length === 2 };
  return operator[0] === '<' ? { op: 'range', high: bound } : { op: 'range', low: bound };
}

/**
 * A prefix test, written as a range. Unlike LIKE, a range can use an index and has no wildcard characters to escape.
 */
export function startingWith(prefix: string): Test {
  const low = { value: prefix, isIncluded: true };
  const points = Array.from(prefix, (character) => character.codePointAt(0)!);
  while (points.at(-1) === 0x10ffff) points.pop();
  const last = points.pop();
  if (last === undefined) return { op: 'range', low };
  points.push(last === 0xd7ff ? 0xe000 : last + 1);
  const value = points.map((point) => String.fromCodePoint(point)).join('');
  return { op: 'range', low, high: { value, isIncluded: false } };
}

const MAX_WORDS = 1_000;

export function wordsOf(text: string): string[] {
  return [...new Set(text.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu))].slice(0, MAX_WORDS);
}

const TYPES: Record<SearchAttributeType, TermType> = {
  TEXT: 'text',
  KEYWORD: 'keyword',
  KEYWORD_LIST: 'keyword',
  INT: 'number',
  DOUBLE: 'number',
  BOOL: 'boolean',
  DATETIME: 'time',
};

export function attributeTerms(attributes: StoredSearchAttributes | undefined): Term[] {
  const terms: Term[] = [];
  for (const [name, attribute] of Object.entries(attributes ?? {})) {
    if (!Array.isArray(attribute?.values)) continue;
    for (const value of attribute.values) {
      terms.push([fieldOf(TYPES[attribute.type], name), typeof value === 'string' ? value : Number(value) || 0]);
      if (attribute.type !== 'TEXT') continue;
      for (const word of wordsOf(String(value))) terms.push([fieldOf('word', name), word]);
    }
  }
  return terms;
}
