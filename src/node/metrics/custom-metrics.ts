import type * as Prom from 'prom-client';
import type { Logger } from '../../base/logger';
import type { Metric, MetricSample } from '../../model/metric-meter';
import { safeLabel } from './labels';

const MAX_METRICS = 500;
const MAX_SERIES = 20_000;
const MAX_TAGS = 32;
const MAX_TEXT_LENGTH = 200;
const MAX_WARNINGS = 100;
/** A histogram's unit is the user's, so these span a millisecond in seconds as well as an hour in milliseconds. */
const BUCKETS = [0.001, 0.01, 0.1, 0.5, 1, 5, 10, 50, 100, 500, 1_000, 2_500, 10_000, 60_000, 600_000, 3_600_000];
const TYPES = { counter: 'counter', 'up-down-counter': 'gauge', gauge: 'gauge', histogram: 'histogram' } as const;

type Labels = Record<string, string>;

interface Series {
  labels: Labels;
  /** For a histogram, the sum. */
  value: number;
  /** For each bucket and then for infinity, how many values were no greater. */
  counts?: number[];
}

interface Family {
  kind: Metric['kind'];
  series: Map<string, Series>;
}

/**
 * Holds what is recorded through `metricMeter`. prom-client's own classes want every label named beforehand, which
 * Temporal's interface does not ask of its callers, so prom-client only prints these.
 */
export class CustomMetrics {
  private readonly families = new Map<string, Family>();
  private readonly warnings = new Set<string>();
  private seriesCount = 0;

  constructor(
    private readonly registry: Prom.Registry,
    private readonly logger: Logger,
  ) {}

  /** A value that cannot be kept is dropped with a warning, since a metric must not fail the work that it measures. */
  record({ metric, value, tags }: MetricSample): void {
    const name = toName(metric.name);
    const family = this.families.get(name) ?? this.addFamily(name, metric);
    if (!family) return;
    if (family.kind !== metric.kind) return this.warn(name, `it is a ${family.kind} already`);
    const pairs = Object.entries(tags).filter(([, tag]) => tag !== undefined && tag !== null);
    if (pairs.length > MAX_TAGS) return this.warn(name, `it has more than ${MAX_TAGS} tags`);
    const labels = Object.fromEntries(pairs.map(toLabel).toSorted(([a], [b]) => (a < b ? -1 : 1)));
    const key = JSON.stringify(labels);
    let series = family.series.get(key);
    if (!series) {
      if (this.seriesCount >= MAX_SERIES) return this.warn(name, `there are ${MAX_SERIES} sets of tags already`);
      this.seriesCount++;
      family.series.set(key, (series = { labels, value: 0 }));
    }
    const amount = metric.valueType === 'int' ? Math.trunc(value) : value;
    series.value = metric.kind === 'gauge' ? amount : series.value + amount;
    if (metric.kind !== 'histogram') return;
    series.counts = [...BUCKETS, Infinity].map(
      (bound, index) => (series.counts?.[index] ?? 0) + Number(amount <= bound),
    );
  }

  private addFamily(name: string, { kind, description }: Metric): Family | void {
    if (this.registry.getSingleMetric(name)) return this.warn(name, 'the worker has a metric of that name');
    if (this.families.size >= MAX_METRICS) return this.warn(name, `there are ${MAX_METRICS} metrics already`);
    const family: Family = { kind, series: new Map() };
    const help = (typeof description === 'string' ? description : name).slice(0, MAX_TEXT_LENGTH);
    const get = (): object => {
      const values = [...family.series.values()].flatMap((series) => valuesOf(name, series));
      return { name, help, type: TYPES[kind], values };
    };
    this.registry.registerMetric({ name, get } as unknown as Prom.Metric);
    this.families.set(name, family);
    return family;
  }

  private warn(name: string, reason: string): void {
    if (this.warnings.has(name) || this.warnings.size >= MAX_WARNINGS) return;
    this.warnings.add(name);
    this.logger.warn(`Values of the metric ${name} are dropped, since ${reason}.`);
  }
}

function toName(text: string): string {
  return text
    .slice(0, MAX_TEXT_LENGTH)
    .replace(/\W/g, '_')
    .replace(/^(?=\d|$)/, '_');
}

/** Prometheus keeps `le` and names that begin with two underscores for itself. */
function toLabel([name, value]: [string, unknown]): [string, string] {
  return [toName(name).replace(/^(?=le$|__)/, 'tag_'), safeLabel(String(value).slice(0, MAX_TEXT_LENGTH))];
}

/** The labels are copies, since prom-client adds the global tags to them. */
function valuesOf(name: string, { labels, value, counts }: Series): object[] {
  if (!counts) return [{ labels: { ...labels }, value }];
  const line = (suffix: string, amount: number, more?: object): object => ({
    metricName: `${name}_${suffix}`,
    labels: { ...labels, ...more },
    value: amount,
  });
  const buckets = counts.map((count, index) => line('bucket', count, { le: BUCKETS[index] ?? '+Inf' }));
  return [...buckets, line('sum', value), line('count', counts.at(-1)!)];
}
