import type { Client } from '../../sdk/client';
import { unqualify } from '../../sdk/graph-jobs/job/protocol';
import { BUCKET, bucketMsOf, FACETS, type Selection, type StatsQuery } from '../../sdk/graph-jobs/job/stats';
import type { Graph } from '../../sdk/graph-jobs/manifest/model';

const MAX_SEGMENTS = 10_000;
const MAX_IDS = 1_000_000;

interface Counts {
  /** How many jobs. */
  count: number;
  measures: { target: string; type: 'count'; value: number }[];
}

/** What `app.getStats()` gives: the counts for the whole range, and for each time bucket. */
export interface JobStats extends Counts {
  key: string;
  granularity: string;
  range?: string;
  end: string;
  /** One for each time bucket, empty ones too. `time` is when it begins, as an ISO time. */
  segments?: (Counts & { time: string })[];
}

/** What `app.getIds()` gives: the jobs that are filed under each facet. */
export interface JobIds {
  key: string;
  facets: string[];
  counts: { facet: string; count: number }[];
  /** The time buckets that have jobs, oldest first. */
  segments: { time: string; measures: { target: string; count: number; ids: string[] }[] }[];
}

class Tally {
  private count = 0;
  private readonly byFacet = new Map<string, number>();

  add(facets: string[]): void {
    this.count++;
    for (const facet of facets) this.byFacet.set(facet, (this.byFacet.get(facet) ?? 0) + 1);
  }

  get counts(): Counts {
    const measures = sorted(this.byFacet).map(([target, value]) => ({ target, type: 'count' as const, value }));
    return { count: this.count, measures };
  }
}

function sorted<Key, Value>(map: Map<Key, Value>): [Key, Value][] {
  return [...map].sort(([a], [b]) => (a < b ? -1 : 1));
}

function memberOf<Key, Value>(map: Map<Key, Value>, key: Key, make: () => Value): Value {
  if (!map.has(key)) map.set(key, make());
  return map.get(key)!;
}

async function* eachJob(
  client: Client,
  { query }: Selection,
  kind: keyof typeof FACETS,
): AsyncGenerator<{ workflowId: string; bucketMs: number; facets: string[] }> {
  for await (const { workflowId, searchAttributes } of client.workflow.list({ query })) {
    const facets = (searchAttributes[FACETS[kind]] ?? []) as string[];
    yield { workflowId, bucketMs: Number(searchAttributes[BUCKET]![0]), facets };
  }
}

export async function countJobs(
  client: Client,
  graph: Graph,
  selection: Selection,
  { range, end = 'NOW', sparse }: StatsQuery,
): Promise<JobStats> {
  const total = new Tally();
  const buckets = new Map<number, Tally>();
  for await (const { bucketMs, facets } of eachJob(client, selection, 'count')) {
    total.add(facets);
    memberOf(buckets, bucketMs, () => new Tally()).add(facets);
  }
  const stats = { key: selection.key, granularity: graph.stats.granularity, range, end, ...total.counts };
  if (sparse) return stats;

  const stepMs = bucketMsOf(graph);
  const { lastMs, firstMs = sorted(buckets)[0]?.[0] ?? lastMs } = selection;
  if ((lastMs - firstMs) / stepMs >= MAX_SEGMENTS) {
    throw new RangeError(`The query spans more than ${MAX_SEGMENTS} time buckets. Shorten its range, or set sparse.`);
  }
  const segments: JobStats['segments'] = [];
  for (let ms = firstMs; ms <= lastMs; ms += stepMs) {
    segments.push({ time: new Date(ms).toISOString(), ...(buckets.get(ms) ?? new Tally()).counts });
  }
  return { ...stats, segments };
}

/** Finds job ids by facet. With no `facets`, it gives every facet that a job is indexed under. */
export async function findJobs(client: Client, graph: Graph, selection: Selection, facets: string[]): Promise<JobIds> {
  const buckets = new Map<number, Map<string, Set<string>>>();
  let idCount = 0;
  for await (const job of eachJob(client, selection, 'index')) {
    for (const facet of job.facets.filter((it) => facets.length === 0 || facets.includes(it))) {
      if (++idCount > MAX_IDS) throw new RangeError(`The query finds more than ${MAX_IDS} ids. Shorten its range.`);
      const bucket = memberOf(buckets, job.bucketMs, () => new Map<string, Set<string>>());
      memberOf(bucket, facet, () => new Set<string>()).add(unqualify(graph.app.id, job.workflowId));
    }
  }
  const totals = new Map(facets.map((facet) => [facet, 0]));
  const segments = sorted(buckets).map(([ms, bucket]) => ({
    time: new Date(ms).toISOString(),
    measures: sorted(bucket).map(([target, ids]) => {
      totals.set(target, (totals.get(target) ?? 0) + ids.size);
      return { target, count: ids.size, ids: [...ids].sort() };
    }),
  }));
  const counts = sorted(totals).map(([facet, count]) => ({ facet, count }));
  return { key: selection.key, facets: counts.map(({ facet }) => facet), counts, segments };
}
