import { type Database, INDEXED_COLUMNS, RANGED_COLUMNS, RANKED_COLUMNS } from './database';
import { allOf, anyOf, type Filter, type SortKey } from './filter';
import { join, raw, type Sql, sql, testSql } from './sql';

// The query planner. SQLite plans a query without knowing how common a value is, and blocks the event loop while it
// runs one. So these functions choose the index themselves, and return SQL for the ids of candidate runs. The caller
// then tests the candidates against the whole filter.

/** When index scans are compared by size, their entries are counted only up to this many. */
const COUNTED_TO_CHOOSE = 8_192;
/** Sorting this many index entries takes about as long as testing one run against a filter. */
const ENTRIES_PER_TEST = 4;
const MAX_UNION = 100;

/** A scan of one SQLite index. The index either is in the wanted order, or holds the column to sort by. */
export interface IndexScan {
  id: Sql;
  /** The `FROM` and `WHERE` clauses. */
  rows: Sql;
  orderedBy: Sql;
}

/**
 * Removes the tests of fields that no run has. A condition such as `Region = 'eu'` starts as one test for each possible
 * type, and this usually leaves a single test, which can use an index.
 */
export function prune(db: Database, filter: Filter): Filter {
  switch (filter.kind) {
    case 'and':
    case 'or':
      return (filter.kind === 'and' ? allOf : anyOf)(filter.of.map((part) => prune(db, part)));
    case 'not':
      return { kind: 'not', of: prune(db, filter.of) };
    case 'column':
      return filter;
    case 'term':
      return db.all(sql`SELECT 1 FROM terms WHERE field = ${filter.field} LIMIT 1`).length > 0 ? filter : anyOf([]);
  }
}

export function testCount(filter: Filter): number {
  if (filter.kind === 'column' || filter.kind === 'term') return 1;
  return [filter.of].flat().reduce((sum, part) => sum + testCount(part), 0);
}

/** A query for the ids of all runs that may match. Undefined if the indexes cannot narrow them to fewer than `limit`. */
export function fewCandidates(db: Database, filter: Filter, limit: number): Sql | undefined {
  return narrowest(db, filter, limit)?.ids;
}

function narrowest(db: Database, filter: Filter, limit: number): { ids: Sql; count: number } | undefined {
  if (filter.kind === 'and') {
    return filter.of.reduce<ReturnType<typeof narrowest>>(
      (best, part) => narrowest(db, part, best?.count ?? limit) ?? best,
      undefined,
    );
  }
  if (filter.kind === 'or') {
    if (filter.of.length > MAX_UNION) return undefined;
    const parts = [raw('SELECT 0 WHERE 0')];
    let count = 0;
    for (const part of filter.of) {
      const found = narrowest(db, part, limit - count);
      if (!found) return undefined;
      parts.push(found.ids);
      count += found.count;
    }
    return { ids: join(parts, ' UNION ALL '), count };
  }
  const scan = scanOf(filter);
  if (!scan) return undefined;
  const count = sizeOf(db, scan, limit);
  return count < limit ? { ids: sql`SELECT ${scan.id} ${scan.rows}`, count } : undefined;
}

/** The smallest index scan that covers every matching run in the given order, if any index supports that order. */
export function orderedScan(db: Database, filter: Filter, { by }: SortKey, wanted: number): IndexScan | undefined {
  if (!('column' in by)) return undefined;
  const whole = { id: raw('id'), rows: raw(`FROM runs INDEXED BY by_${by.column} WHERE 1`), orderedBy: raw(by.column) };
  if (by.column !== 'rank') return by.column === 'startedAt' ? whole : undefined;

  const parts = filter.kind === 'and' ? filter.of : [filter];
  const ranked = parts.filter(isRanked).map((part) => scanOf(part)!);
  // A range is read in full at each step of the search, but only from its index, which is far cheaper than testing
  // runs.
  const ranges = parts.filter((part) => holdsRanks(part) && !isRanked(part)).flatMap((part) => scanOf(part) ?? []);
  let [shortest, least] = [ranked[0] ?? whole, COUNTED_TO_CHOOSE];
  if (ranked.length <= 1 && ranges.length === 0) return shortest;
  const consider = (scan: IndexScan, limit: number): void => {
    const size = sizeOf(db, scan, limit);
    if (size < limit) [shortest, least] = [scan, size];
  };
  for (const scan of ranges) consider(scan, Math.min(least, longestUsefulRange(db, wanted)));
  for (const scan of ranked) consider(scan, least);
  return shortest;
}

/**
 * The size above which a range is not worth scanning. A larger range holds such a share of all runs that walking all
 * runs in order soon finds `wanted` matches.
 */
function longestUsefulRange(db: Database, wanted: number): number {
  const [[runsAtMost]] = db.all<[number | null]>(raw('SELECT max(id) FROM runs'));
  return Math.ceil(Math.sqrt(ENTRIES_PER_TEST * wanted * (runsAtMost ?? 0)));
}

function holdsRanks(filter: Filter): boolean {
  if (filter.kind !== 'column') return filter.kind === 'term';
  return RANKED_COLUMNS.includes(filter.column) || RANGED_COLUMNS.includes(filter.column);
}

function isRanked(filter: Filter): boolean {
  if (filter.kind !== 'term' && (filter.kind !== 'column' || !RANKED_COLUMNS.includes(filter.column))) return false;
  return filter.test.op === 'in' && filter.test.values.length === 1;
}

function scanOf(filter: Filter): IndexScan | undefined {
  const orderedBy = raw('rank');
  // An index does not help with a glob pattern, which may have to be tried on every value before one matches.
  if (!('test' in filter) || filter.test.op === 'glob') return undefined;
  if (filter.kind === 'term') {
    const test = testSql(raw('value'), filter.test);
    const rows = sql`FROM terms INDEXED BY terms_by_value WHERE field = ${filter.field} AND ${test}`;
    return { id: raw('run'), rows, orderedBy };
  }
  if (!INDEXED_COLUMNS.includes(filter.column)) return undefined;
  const column = raw(filter.column);
  const rows = sql`FROM runs INDEXED BY by_${column} WHERE ${column} IS NOT NULL AND ${testSql(column, filter.test)}`;
  return { id: raw('id'), rows, orderedBy };
}

function sizeOf(db: Database, scan: IndexScan, limit: number): number {
  return db.all<[number]>(sql`SELECT count(*) FROM (SELECT 1 ${scan.rows} LIMIT ${limit})`)[0][0];
}
