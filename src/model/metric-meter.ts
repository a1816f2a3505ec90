// Metrics of users' own. The types follow those of Temporal's `@temporalio/common`.
import { ValueError } from '../base/errors';
import { show } from '../base/show';

/** The labels of a metric's value. A value may have 32. */
export type MetricTags = Record<string, string | number | boolean>;
/** The kinds of metric that a `MetricMeter` makes. */
export type MetricKind = 'counter' | 'histogram' | 'gauge' | 'up-down-counter';
/** Says whether a metric's values are meant to be whole numbers. `int` by default. */
export type NumericMetricValueType = 'int' | 'float';

/** What every kind of metric has. */
export interface Metric {
  name: string;
  unit?: string;
  description?: string;
  kind: MetricKind;
  valueType: NumericMetricValueType;
}

/** A total that only grows. */
export interface MetricCounter extends Metric {
  kind: 'counter';
  valueType: 'int';
  /** Throws `ValueError` for a negative value. */
  add(value: number, extraTags?: MetricTags): void;
  withTags(tags: MetricTags): MetricCounter;
}

/** A total that may grow and shrink. */
export interface MetricUpDownCounter extends Metric {
  kind: 'up-down-counter';
  valueType: 'int';
  add(value: number, extraTags?: MetricTags): void;
  withTags(tags: MetricTags): MetricUpDownCounter;
}

/** The distribution of some values, in 16 fixed buckets from 0.001 to 3,600,000. */
export interface MetricHistogram extends Metric {
  kind: 'histogram';
  /** Throws `ValueError` for a negative value. */
  record(value: number, extraTags?: MetricTags): void;
  withTags(tags: MetricTags): MetricHistogram;
}

/** A value of which the latest counts. */
export interface MetricGauge extends Metric {
  kind: 'gauge';
  set(value: number, extraTags?: MetricTags): void;
  withTags(tags: MetricTags): MetricGauge;
}

/** Makes metrics that are served with the worker's own. While metrics are off, their values go nowhere. */
export interface MetricMeter {
  createCounter(name: string, unit?: string, description?: string): MetricCounter;
  createUpDownCounter(name: string, unit?: string, description?: string): MetricUpDownCounter;
  createHistogram(name: string, type?: NumericMetricValueType, unit?: string, description?: string): MetricHistogram;
  createGauge(name: string, type?: NumericMetricValueType, unit?: string, description?: string): MetricGauge;
  /** A meter that adds these tags to every value of its metrics. */
  withTags(tags: MetricTags): MetricMeter;
}

/** One value of a metric. It is plain data, so that it can come from another process. */
export interface MetricSample {
  metric: Metric;
  value: number;
  tags: MetricTags;
}

export type RecordMetric = (sample: MetricSample) => void;

const METHODS = { counter: 'add', 'up-down-counter': 'add', histogram: 'record', gauge: 'set' } as const;

/** A meter whose metrics give each value to `record`. */
export function meterFrom(record: RecordMetric, meterTags: MetricTags = {}): MetricMeter {
  function create<T extends Metric>(metric: Metric, tags: MetricTags): T {
    if (typeof metric.name !== 'string' || metric.name === '')
      throw new TypeError(`A metric needs a name, but got ${show(metric.name)}.`);
    const take = (value: number, extraTags?: MetricTags): void => {
      const isSigned = metric.kind === 'gauge' || metric.kind === 'up-down-counter';
      if (!Number.isFinite(value) || (value < 0 && !isSigned)) {
        const expected = isSigned ? 'a finite number' : 'a finite number, 0 or more';
        throw new ValueError(`The ${metric.kind} ${show(metric.name)} takes ${expected}, but got ${show(value)}.`);
      }
      record({ metric, value, tags: { ...tags, ...extraTags } });
    };
    const withTags = (more: MetricTags): T => create(metric, { ...tags, ...more });
    return { ...metric, [METHODS[metric.kind]]: take, withTags } as Metric as T;
  }
  return {
    createCounter: (name, unit, description) =>
      create({ name, unit, description, kind: 'counter', valueType: 'int' }, meterTags),
    createUpDownCounter: (name, unit, description) =>
      create({ name, unit, description, kind: 'up-down-counter', valueType: 'int' }, meterTags),
    createHistogram: (name, valueType = 'int', unit, description) =>
      create({ name, unit, description, kind: 'histogram', valueType }, meterTags),
    createGauge: (name, valueType = 'int', unit, description) =>
      create({ name, unit, description, kind: 'gauge', valueType }, meterTags),
    withTags: (more) => meterFrom(record, { ...meterTags, ...more }),
  };
}

/** A meter that drops every value. */
export const noopMetricMeter: MetricMeter = meterFrom(() => {});
