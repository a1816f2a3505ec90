// What a client asks of a node's index, and the checks that a node makes before any of it becomes SQL.
import type { Column, Filter, Scalar, SortKey, Test } from './filter';
import { MAX_PAGE_SIZE } from './page-size';

/** Where a row stands in an order: its value for each key, and then its run id. */
export type Position = (Scalar | null)[];

export interface Selection {
  filter: Filter;
  order: SortKey[];
  after?: Position;
  limit: number;
}

export type Search = { select: Selection } | { count: Filter; groupBy?: Column } | { failures: Filter };

/** Whether the activities of all changed runs must be read before a search, or those of a bounded number. */
export type ActivityNeed = boolean | 'some';

export interface Question {
  /** The `kind` of the index. */
  kind: string;
  needsActivities: ActivityNeed;
  search: Search;
}

/** Stands in for a database, and has each search run by a node. */
export interface RemoteDatabase {
  send<Result>(search: Search): Promise<Result>;
  yieldToEventLoop(): Promise<void>;
}

/** Far deeper than a query may nest. */
const MAX_DEPTH = 200;
const COLUMNS: Record<Column | 'rank', true> = {
  rank: true,
  workflowId: true,
  runId: true,
  type: true,
  taskQueue: true,
  status: true,
  version: true,
  startedAt: true,
  executionAt: true,
  closedAt: true,
  duration: true,
  historyLength: true,
  historySize: true,
  parentWorkflowId: true,
  parentRunId: true,
  rootWorkflowId: true,
  rootRunId: true,
  paused: true,
  pausedByOperator: true,
  builtIn: true,
};

const isColumn = (name: unknown): boolean => typeof name === 'string' && Object.hasOwn(COLUMNS, name);
const isScalar = (value: unknown): boolean => typeof value === 'string' || typeof value === 'number';
const isListOf = <T>(list: T[], check: (item: T) => boolean): boolean => Array.isArray(list) && list.every(check);

function isTest(test: Test): boolean {
  if (test?.op === 'in') return isListOf(test.values, isScalar);
  if (test?.op === 'glob') return typeof test.pattern === 'string';
  if (test?.op !== 'range') return test?.op === 'present';
  const bounds = [test.low, test.high].filter((bound) => bound !== undefined);
  return bounds.length > 0 && bounds.every((bound) => isScalar(bound?.value));
}

function isFilter(filter: Filter, depth = 0): boolean {
  if (depth > MAX_DEPTH) return false;
  switch (filter?.kind) {
    case 'and':
    case 'or':
      return isListOf(filter.of, (operand) => isFilter(operand, depth + 1));
    case 'not':
      return isFilter(filter.of, depth + 1);
    case 'column':
      return isColumn(filter.column) && isTest(filter.test);
    case 'term':
      return typeof filter.field === 'string' && isTest(filter.test);
    default:
      return false;
  }
}

function isSortKey(key: SortKey): boolean {
  const by = Object(key?.by) as SortKey['by'];
  return 'column' in by ? isColumn(by.column) : isListOf(by.fields, isScalar);
}

/** False for a search that no client of this release makes. A later release may know more columns. */
export function isSearch(given: Search): boolean {
  const search = Object(given) as Search;
  if ('failures' in search) return isFilter(search.failures);
  if ('count' in search) return isFilter(search.count) && (search.groupBy === undefined || isColumn(search.groupBy));
  const { filter, order, after, limit } = Object(search.select) as Selection;
  const isLimit = Number.isInteger(limit) && limit >= 1 && limit <= MAX_PAGE_SIZE + 1;
  if (!isLimit || !isFilter(filter) || !isListOf(order, isSortKey)) return false;
  return after === undefined || (isListOf(after, (it) => it === null || isScalar(it)) && after.length > order.length);
}
