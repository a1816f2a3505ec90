// A job's stats are search attributes of its run, so the search index counts and finds them.
import { quote } from '../manifest/faults';
import { GRANULARITIES, type Graph } from '../manifest/model';
import type { Scope } from '../mapping/compile';
import { compactTime } from '../mapping/dates';
import { textOf } from './addressing';
import { qualify } from './protocol';
import { payloadScope, type World } from './scope';

export const KEY = 'GraphKey';
export const BUCKET = 'GraphBucket';
export const FACETS = { count: 'GraphCounts', index: 'GraphIndexes' } as const;

const RANGE = /^(\d+)\s*([mhd])$/i;
const UNIT_MS: Record<string, number> = { m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Chooses jobs by their `stats.key` and by time. */
export interface StatsQuery {
  /** A sample payload, from which the trigger's `stats.key` is computed. */
  data: unknown;
  /** Such as `30m`, `2h` or `1d`: back from `end`, or on from `start`. */
  range?: string;
  /** ISO times. */
  start?: string;
  /** May be `'NOW'`, which is the default. */
  end?: string;
  /** Leaves out the segments. */
  sparse?: boolean;
}

/** The jobs that a query means: those of one key, in the buckets from `firstMs` to `lastMs`. */
export interface Selection {
  key: string;
  firstMs: number | undefined;
  lastMs: number;
  /** For `client.workflow.list`. */
  query: string;
}

export function bucketMsOf(graph: Graph): number {
  return GRANULARITIES[graph.stats.granularity] * 60_000;
}

export function bucketOf(graph: Graph, timeMs: number): number {
  return timeMs - (timeMs % bucketMsOf(graph));
}

export function bucketName(graph: Graph, timeMs: number): string {
  return bucketMsOf(graph) === Infinity ? '0' : compactTime(bucketOf(graph, timeMs)).slice(0, 12);
}

export function statsAttributes(
  graph: Graph,
  scope: Scope,
  key: string,
  createdMs: number,
): Record<string, string[] | number[]> {
  const facets = (kind: 'count' | 'index'): string[] =>
    graph.stats.measures
      .filter(({ measure }) => measure === kind)
      .map(({ field, target }) => `${field}:${String(target(scope))}`);
  return {
    [KEY]: [key],
    [BUCKET]: [bucketOf(graph, createdMs)],
    [FACETS.count]: facets('count'),
    [FACETS.index]: facets('index'),
  };
}

const literal = (text: string): string => `'${text.replace(/['\\]/g, '\\$&')}'`;

export function select(
  graph: Graph,
  { data, range, start, end }: StatsQuery,
  world: World,
  facets: string[] = [],
): Selection {
  const key = textOf(graph.stats.key?.(payloadScope(graph, data, world)), 'The key');
  if (key === undefined) throw new TypeError(`The graph ${quote(graph.topic)} finds no stats.key in the query's data.`);
  const timeOf = (given: string): number => {
    const ms = given === 'NOW' ? world.now() : new Date(given).getTime();
    if (Number.isNaN(ms)) throw new TypeError(`${quote(given)} is not an ISO time or 'NOW'.`);
    return ms;
  };
  const [, count, unit] = RANGE.exec(range ?? '') ?? [];
  if (range && !unit) throw new TypeError(`A range is written as 30m, 2h or 1d, and not ${quote(range)}.`);
  const rangeMs = unit ? Number(count) * UNIT_MS[unit.toLowerCase()] : undefined;
  const endMs = start && !end && rangeMs !== undefined ? timeOf(start) + rangeMs : timeOf(end ?? 'NOW');
  const startMs = start ? timeOf(start) : rangeMs === undefined ? undefined : endMs - rangeMs;
  const firstMs = startMs === undefined ? undefined : bucketOf(graph, startMs);
  const lastMs = bucketOf(graph, endMs);
  const tests = [
    `WorkflowType = ${literal(qualify(graph.app.id, graph.topic))}`,
    `${KEY} = ${literal(key)}`,
    `${BUCKET} BETWEEN ${firstMs ?? 0} AND ${lastMs}`,
    "ExecutionStatus != 'ContinuedAsNew'",
    ...(facets.length > 0 ? [`${FACETS.index} IN (${facets.map(literal).join(', ')})`] : []),
  ];
  return { key, firstMs, lastMs, query: tests.join(' AND ') };
}

/** Narrows a selection to running jobs, since only those can receive a signal. */
export function runningOf({ query }: Selection): string {
  return `${query} AND ExecutionStatus = 'Running'`;
}
