// Metrics of users' own. The types follow those of Temporal's `@temporalio/common`.
import { ValueError } from '../base/errors';
import { show } from '../base/show';

export type MetricTags = Record<string, string | number | boolean>;
export type MetricKind = 'counter' | 'histogram' | 'gauge' | 'up-down-counter';
export type NumericMetricValueType = 'int' | 'float';

export interface Metric {
  name: string;
  unit?: string;
  description?: string;
  kind: MetricKind;
  valueType: NumericMetricValueType;
}

export interface MetricCounter extends Metric {
  kind: 'counter';
  valueType: 'int';
  add(value: number, extraTags?: MetricTags): void;
  withTags(tags: MetricTags): MetricCounter;
}

export interface MetricUpDownCounter extends Metric {
  kind: 'up-down-counter';
  valueType: 'int';
  add(value: number, extraTags?: MetricTags): void;
  withTags(tags: MetricTags): MetricUpDownCounter;
}

export interface MetricHistogram extends Metric {
  kind: 'histogram';
  record(value: number, extraTags?: MetricTags): void;
  withTags(tags: MetricTags): MetricHistogram;
}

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

export const noopMetricMeter: MetricMeter = meterFrom(() => {});
