// Runs searches and counts on the index, in small steps so that the event loop is never blocked for long.
import { STALE_FIELD } from './activity-terms';
import { fewCandidates, type IndexScan, orderedScan, prune, testCount } from './candidates';
import type { Database } from './database';
import { GROUP_FIELDS, GROUP_ID_LENGTH } from './failure-terms';
import { allOf, anyOf, type Column, type Filter, type Scalar, type SortKey } from './filter';
import type { Position, RemoteDatabase, Selection } from './questions';
import { unpackStored } from './shard-feed';
import { afterSql, filterSql, join, list, raw, sortValueSql, type Sql, sql } from './sql';

/** How many tests, of one run against one condition, are made before the event loop gets a turn. */
const TESTS_AT_ONCE = 30_000;
/** Failures of further causes are not counted. */
const MAX_GROUPS_COUNTED = 10_000;
const MAX_GROUPS = 100;

/** Open runs by their start, then closed ones by their close, newest first. */
export const DEFAULT_ORDER: SortKey[] = [{ by: { column: 'rank' }, isDescending: true }];

export type { Position, Selection };

/** An index in this process, or a node's. */
export type Searchable = Database | RemoteDatabase;

export interface Found<Body> {
  body: Body;
  position: Position;
}

type Hit = [id: number, ...position: (number | Buffer | null)[]];

function asBlob(value: Sql): Sql {
  return sql`iif(typeof(${value}) = 'text', CAST(${value} AS BLOB), ${value})`;
}

function fromBlob(value: number | Buffer | null): Scalar | null {
  return typeof value === 'object' && value !== null ? value.toString() : value;
}

function runsAtOnce(filter: Filter): number {
  return Math.ceil(TESTS_AT_ONCE / (testCount(filter) + 2));
}

/** Splits all runs into ranges of `size` ids, and yields to the event loop between ranges. */
async function* slices(db: Database, size: number): AsyncGenerator<Sql> {
  for (let from = 0; ; await db.yieldToEventLoop()) {
    const [next] = db.all<[number]>(sql`SELECT id FROM runs WHERE id >= ${from} ORDER BY id LIMIT 1`);
    if (!next) return;
    from = next[0] + size;
    yield sql`id >= ${next[0]} AND id < ${from}`;
  }
}

/** The first `limit` rows that match the filter, in order. */
export async function select<Body>(db: Searchable, selection: Selection): Promise<Found<Body>[]> {
  if ('send' in db) return db.send({ select: selection });
  const hits = await new Selector(db, selection).run();
  const ids = JSON.stringify(hits.map(([id]) => id));
  const bodies = new Map(
    db.all<[number, Uint8Array]>(sql`SELECT id, body FROM runs WHERE id IN (SELECT value FROM json_each(${ids}))`),
  );
  return hits.flatMap(([id, ...position]) =>
    bodies.has(id) ? { body: unpackStored<Body>(bodies.get(id)!), position: position.map(fromBlob) } : [],
  );
}

class Selector {
  private readonly filter: Filter;
  private readonly keys: SortKey[];
  private readonly most: number;

  constructor(
    private readonly db: Database,
    private readonly selection: Selection,
  ) {
    this.filter = prune(db, selection.filter);
    this.keys = [...selection.order, { by: { column: 'runId' }, isDescending: false }];
    this.most = runsAtOnce(this.filter);
  }

  run(): Promise<Hit[]> {
    const scan = orderedScan(this.db, this.filter, this.keys[0], this.selection.limit);
    return scan ? this.walk(scan) : this.sortAll();
  }

  /**
   * Walking an index in order soon finds enough matches for a common condition, while a rare condition has few enough
   * candidates to sort. Which case applies is not known, so this tries both with a growing budget, and costs about as
   * much as the better one.
   */
  private async walk({ id, rows, orderedBy }: IndexScan): Promise<Hit[]> {
    const { db, filter, most } = this;
    const { limit, after } = this.selection;
    const [onward, back, direction] = (this.keys[0].isDescending ? ['<', '>', 'DESC'] : ['>', '<', 'ASC']).map(raw);
    const hits: Hit[] = [];
    let ahead = after ? sql`${orderedBy} ${onward}= ${after[0]}` : raw('1');
    for (let [budget, walked] = [Math.min(limit, most), 0]; ;) {
      const few = fewCandidates(db, filter, Math.min(4 * budget, most));
      if (few) return this.best(sql`id IN (${few})`, limit);

      const rest = sql`${rows} AND ${ahead}`;
      const [edge] = db.all<[number]>(
        sql`SELECT ${orderedBy} ${rest} ORDER BY ${orderedBy} ${direction} LIMIT 1 OFFSET ${budget}`,
      );
      const window = edge ? sql`${rest} AND ${orderedBy} ${back}= ${edge[0]}` : rest;
      hits.push(...this.best(sql`id IN (SELECT ${id} ${window})`, limit - hits.length));
      if (!edge || hits.length === limit) return hits;
      ahead = sql`${orderedBy} ${onward} ${edge[0]}`;
      walked += budget;
      // Twice the number of rows that the remaining matches should need, at the match rate so far.
      const expected = Math.ceil((2 * walked * (limit - hits.length)) / hits.length);
      budget = Math.min(4 * budget, Math.max(expected, limit), most);
      await db.yieldToEventLoop();
    }
  }

  private async sortAll(): Promise<Hit[]> {
    const { db, most } = this;
    const { limit } = this.selection;
    const few = fewCandidates(db, this.filter, most);
    if (few) return this.best(sql`id IN (${few})`, limit);
    let hits: Hit[] = [];
    for await (const slice of slices(db, most)) {
      const contenders = [...hits, ...this.best(slice, limit)];
      hits = this.best(sql`id IN ${list(contenders.map(([id]) => id))}`, limit);
    }
    return hits;
  }

  private best(among: Sql, limit: number): Hit[] {
    const { keys } = this;
    const { after } = this.selection;
    const position = join(keys.map(sortValueSql).map(asBlob), ', ');
    const order = keys.map((key) => sql`${sortValueSql(key)} ${raw(key.isDescending ? 'DESC' : 'ASC')} NULLS LAST`);
    return this.db.all<Hit>(sql`
      SELECT id, ${position} FROM runs NOT INDEXED
      WHERE ${among} AND ${after ? afterSql(keys, after) : raw('1')} AND ${filterSql(this.filter)}
      ORDER BY ${join(order, ', ')} LIMIT ${limit}`);
  }
}

/** Counts the matching runs for each value of `groupBy`. Without `groupBy`, all are counted under null. */
export async function count(db: Searchable, wanted: Filter, groupBy?: Column): Promise<Map<Scalar | null, number>> {
  if ('send' in db) return new Map(await db.send<[Scalar | null, number][]>({ count: wanted, groupBy }));
  const filter = prune(db, wanted);
  const few = fewCandidates(db, filter, runsAtOnce(filter));
  const [group, grouping] = groupBy ? [asBlob(raw(groupBy)), raw(`GROUP BY ${groupBy}`)] : [raw('NULL'), raw('')];
  const counts = new Map<Scalar | null, number>();
  for await (const among of few ? [sql`id IN (${few})`] : slices(db, runsAtOnce(filter))) {
    const rows = db.all<[Buffer | null, number]>(
      sql`SELECT ${group}, count(*) FROM runs NOT INDEXED WHERE ${among} AND ${filterSql(filter)} ${grouping}`,
    );
    for (const [value, size] of rows) counts.set(fromBlob(value), (counts.get(fromBlob(value)) ?? 0) + size);
  }
  return counts;
}

type GroupRow = [term: string, count: number, firstClosedAt: number | null, lastClosedAt: number | null];

export interface FailureCounts {
  groups: GroupRow[];
  hasMore: boolean;
  /** How many runs have changed since their failures were last read. */
  unread: number;
}

/** Counts the matching runs of each group of failures. Groups of open runs come first, and then the largest. */
export async function countFailures(db: Searchable, wanted: Filter): Promise<FailureCounts> {
  if ('send' in db) return db.send({ failures: wanted });
  const isFailing = anyOf(GROUP_FIELDS.map((field) => ({ kind: 'term', field, test: { op: 'present' } })));
  const filter = prune(db, allOf([wanted, isFailing]));
  // A failing run costs several times as much to count as a test does.
  const size = Math.ceil(runsAtOnce(filter) / 4);
  const few = fewCandidates(db, filter, size);
  const groups = new Map<string, GroupRow>();
  for await (const among of few ? [sql`id IN (${few})`] : slices(db, size)) {
    const rows = db.all<GroupRow>(sql`
      SELECT min(value), count(DISTINCT run), min(closedAt), max(closedAt)
      FROM (SELECT id, closedAt FROM runs NOT INDEXED WHERE ${among} AND ${filterSql(filter)})
      CROSS JOIN terms ON run = id AND field IN ${list([...GROUP_FIELDS])}
      GROUP BY substr(value, 1, ${GROUP_ID_LENGTH})`);
    for (const row of rows) {
      const id = row[0].slice(0, GROUP_ID_LENGTH);
      const known = groups.get(id);
      if (known) groups.set(id, addGroups(known, row));
      else if (groups.size < MAX_GROUPS_COUNTED) groups.set(id, row);
    }
  }
  const isClosed = ([, , closedAt]: GroupRow): number => Number(closedAt !== null);
  const sorted = [...groups.values()].sort(
    (a, b) => isClosed(a) - isClosed(b) || b[1] - a[1] || (a[0] < b[0] ? -1 : 1),
  );
  const [[unread]] = db.all<[number]>(sql`SELECT count(DISTINCT run) FROM terms WHERE field = ${STALE_FIELD}`);
  return { groups: sorted.slice(0, MAX_GROUPS), hasMore: sorted.length > MAX_GROUPS, unread };
}

function addGroups([term, size, first, last]: GroupRow, other: GroupRow): GroupRow {
  if (first === null || last === null) return [term, size + other[1], null, null];
  return [term, size + other[1], Math.min(first, other[2] ?? first), Math.max(last, other[3] ?? last)];
}
