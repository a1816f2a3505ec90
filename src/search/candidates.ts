import { type Database, INDEXED_COLUMNS, RANGED_COLUMNS, RANKED_COLUMNS } from './database';
import { allOf, anyOf, type Filter, type SortKey } from './filter';
import { join, raw, type Sql, sql, testSql } from './sql';

// SQLite plans a query without knowing how common a value is, and runs it without a pause. So the plan is made here:
// these are the ways to name the runs worth testing, as SQL that gives their ids.

const COUNTED_TO_CHOOSE = 8_192;
/** About as many entries of an index can be sorted in the time that it takes to test one run. */
const ENTRIES_PER_TEST = 4;
const MAX_UNION = 100;

/** Runs that an index gives in the order wanted, or with all that is needed to put them in it. */
export interface Lane {
  id: Sql;
  /** `FROM` and `WHERE`. */
  rows: Sql;
  orderedBy: Sql;
}

/** Leaves out the fields that no run has. What remains of `Region = 'eu'` is then mostly one test, with an index. */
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

/** A set of fewer than `limit` runs that holds all those which pass, if the indexes give one. */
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
  const lane = laneOf(filter);
  if (!lane) return undefined;
  const count = sizeOf(db, lane, limit);
  return count < limit ? { ids: sql`SELECT ${lane.id} ${lane.rows}`, count } : undefined;
}

/** The shortest lane that holds all the runs which pass, if any index is in this order. */
export function orderedLane(db: Database, filter: Filter, { by }: SortKey, wanted: number): Lane | undefined {
  if (!('column' in by)) return undefined;
  const whole = { id: raw('id'), rows: raw(`FROM runs INDEXED BY by_${by.column} WHERE 1`), orderedBy: raw(by.column) };
  if (by.column !== 'rank') return by.column === 'startedAt' ? whole : undefined;

  const parts = filter.kind === 'and' ? filter.of : [filter];
  const ranked = parts.filter(isRanked).map((part) => laneOf(part)!);
  // A range is read whole at each step, but from its index alone, which is far cheaper than testing runs.
  const ranges = parts.filter((part) => holdsRanks(part) && !isRanked(part)).flatMap((part) => laneOf(part) ?? []);
  let [shortest, least] = [ranked[0] ?? whole, COUNTED_TO_CHOOSE];
  if (ranked.length <= 1 && ranges.length === 0) return shortest;
  const consider = (lane: Lane, limit: number): void => {
    const size = sizeOf(db, lane, limit);
    if (size < limit) [shortest, least] = [lane, size];
  };
  for (const lane of ranges) consider(lane, Math.min(least, longestUsefulRange(db, wanted)));
  for (const lane of ranked) consider(lane, least);
  return shortest;
}

/** A longer range holds so many of the runs that a walk through all of them soon meets as many as are wanted. */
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

function laneOf(filter: Filter): Lane | undefined {
  const orderedBy = raw('rank');
  // A pattern may have to be tried on every value before one passes.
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

function sizeOf(db: Database, lane: Lane, limit: number): number {
  return db.all<[number]>(sql`SELECT count(*) FROM (SELECT 1 ${lane.rows} LIMIT ${limit})`)[0][0];
}
