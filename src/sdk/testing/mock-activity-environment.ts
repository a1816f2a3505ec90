import { EventEmitter } from 'node:events';
import { IllegalStateError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import type { Logger } from '../../base/logger';
import type { ActivityStreams } from '../../features/streams/chunks';
import type { MetricMeter, MetricSample } from '../../model/metric-meter';
import type { CancelReason, Info } from '../../node/activities/context';
import { Context } from '../activity/context';
import type { Client } from '../client/client';
import { Runtime } from '../worker/runtime';

/** What an activity finds in the context of a `MockActivityEnvironment`. */
export interface MockActivityEnvironmentOptions {
  /** The `Runtime`'s by default. */
  logger?: Logger;
  /** The `Runtime`'s by default. */
  metricMeter?: MetricMeter;
  /** What `getClient()` gives. */
  client?: Client;
}

const TOKEN = Buffer.from('test');

/** The `activityInfo()` of a `MockActivityEnvironment`, apart from the fields that it is given. */
export const defaultActivityInfo: Info = {
  activityId: 'test',
  activityType: 'unknown',
  attempt: 1,
  workflowExecution: { workflowId: 'test', runId: 'test' },
  workflowType: 'test',
  namespace: 'default',
  activityNamespace: 'default',
  workflowNamespace: 'default',
  taskQueue: 'test',
  taskToken: TOKEN,
  base64TaskToken: TOKEN.toString('base64'),
  heartbeatDetails: undefined,
  isLocal: false,
  inWorkflow: true,
  scheduledTimestampMs: 1,
  currentAttemptScheduledTimestampMs: 1,
  startToCloseTimeoutMs: 1_000,
  scheduleToCloseTimeoutMs: 1_000,
};

const checkOptions = lenientOptions('MockActivityEnvironment', ['logger', 'metricMeter', 'client']);

/**
 * Runs an activity's function with a context, and with no server, conversion or retry. It emits every `heartbeat`,
 * and every `chunk` with its stream's name.
 */
export class MockActivityEnvironment extends EventEmitter {
  readonly context: Context;

  constructor(info: Partial<Info> = {}, options: MockActivityEnvironmentOptions = {}) {
    super();
    checkOptions(options);
    this.context = new Context({
      describe: () => ({ ...defaultActivityInfo, ...info }),
      heartbeat: (details) => void this.emit('heartbeat', details),
      extension: (): ActivityStreams => ({
        open: (name) => ({
          write: async (value) => void this.emit('chunk', value, name),
          resume: async () => ({ count: 0, last: undefined }),
        }),
      }),
      logger: () => options.logger ?? Runtime.instance().logger,
      recordMetric: (sample) => recordWith(options.metricMeter ?? Runtime.instance().metricMeter, sample),
      client() {
        if (options.client) return options.client;
        throw new IllegalStateError(
          'This activity needs a client. Pass one: new MockActivityEnvironment({}, { client }).',
        );
      },
    });
  }

  /** Calls `fn` as the environment's one attempt, and settles as it does. */
  async run<Args extends any[], Result>(fn: (...args: Args) => Result, ...args: Args): Promise<Awaited<Result>> {
    return await this.context.enter(() => fn(...args));
  }

  /** Cancels the attempt. `reason` is `CANCELLED` by default. */
  readonly cancel = (reason: CancelReason = 'CANCELLED'): void => this.context.cancel(reason);
}

function recordWith(meter: MetricMeter, { metric, value, tags }: MetricSample): void {
  const { kind, name, valueType, unit, description } = metric;
  if (kind === 'counter') meter.createCounter(name, unit, description).add(value, tags);
  else if (kind === 'up-down-counter') meter.createUpDownCounter(name, unit, description).add(value, tags);
  else if (kind === 'gauge') meter.createGauge(name, valueType, unit, description).set(value, tags);
  else meter.createHistogram(name, valueType, unit, description).record(value, tags);
}
