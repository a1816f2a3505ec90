import type { Cancel } from '../../base/clock';
import { IllegalStateError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import type { Logger, LogLevel } from '../../base/logger';
import { meterFrom, type MetricMeter } from '../../model/metric-meter';
import { serveMetrics } from '../../node/metrics/exporter';
import { Metrics } from '../../node/metrics/metrics';
import { checkTags, parseBindAddress, type TelemetryOptions } from '../../node/metrics/options';
import { DefaultLogger } from './logger';

/** The options of `Runtime.install()`. */
export interface RuntimeOptions {
  /** For the workers that are given none. By default a `DefaultLogger`, which prints from `INFO` up on stderr. */
  logger?: Logger;
  /** The signals that shut every worker down: SIGINT, SIGTERM, SIGQUIT and SIGUSR2 by default. */
  shutdownSignals?: NodeJS.Signals[];
  /** Turns metrics on. */
  telemetryOptions?: TelemetryOptions;
}

/** Gives a filter for `telemetryOptions.logging`, which has no meaning here. */
export function makeTelemetryFilterString({ core, other = 'ERROR' }: { core: LogLevel; other?: LogLevel }): string {
  return `${other},core=${core}`;
}

const checkOptions = lenientOptions('Runtime.install()', ['logger', 'shutdownSignals', 'telemetryOptions']);

/** What all the workers of a process share. */
export class Runtime {
  private static current: Runtime | undefined;
  readonly logger: Logger;
  /** For metrics of your own, outside workflows and activities. */
  readonly metricMeter: MetricMeter = meterFrom((sample) => this.metrics?.record(sample));
  /** Set if metrics are served. It resolves to their port, which is of use when `bindAddress` asks for port 0. */
  readonly metricsPort: Promise<number> | undefined;
  /** @internal */
  readonly metrics: Metrics | undefined;
  private readonly signals: NodeJS.Signals[];
  private readonly listeners = new Set<() => void>();

  private constructor(readonly options: RuntimeOptions) {
    this.logger = options.logger ?? new DefaultLogger();
    this.signals = options.shutdownSignals ?? ['SIGINT', 'SIGTERM', 'SIGQUIT', 'SIGUSR2'];
    const { prometheus, globalTags = {}, otel } = options.telemetryOptions?.metrics ?? {};
    if (otel) this.logger.warn('metrics.otel is ignored. Use metrics.prometheus, and have your collector scrape it.');
    if (!prometheus) return;
    const address = prometheus.bindAddress === undefined ? undefined : parseBindAddress(prometheus.bindAddress);
    this.metrics = new Metrics(checkTags(globalTags), this.logger);
    if (!address) return;
    this.metricsPort = serveMetrics(address, () => this.scrape());
    // `Worker.create()` reports a failure to listen.
    this.metricsPort.catch(() => {});
  }

  /** Call it once, before any worker is created. */
  static install(options: RuntimeOptions): Runtime {
    checkOptions(options);
    if (this.current) {
      throw new IllegalStateError(
        'The Runtime is already in use. Call Runtime.install() once, before creating any worker.',
      );
    }
    return (this.current = new Runtime(options));
  }

  /** The installed runtime. If there is none yet, this installs one with the defaults. */
  static instance(): Runtime {
    return (this.current ??= new Runtime({}));
  }

  /** The metrics of this process's workers, in Prometheus's text format. */
  async scrape(): Promise<string> {
    if (this.metrics) return this.metrics.scrape();
    throw new IllegalStateError(
      'Metrics are off. Call Runtime.install({ telemetryOptions: { metrics: { prometheus: {} } } }) first.',
    );
  }

  /** @internal Only while a worker runs do the signals lose their usual effect. */
  onShutdownSignal(listener: () => void): Cancel {
    if (this.listeners.size === 0) for (const signal of this.signals) process.on(signal, this.notify);
    this.listeners.add(listener);
    return () => {
      if (!this.listeners.delete(listener) || this.listeners.size > 0) return;
      for (const signal of this.signals) process.off(signal, this.notify);
    };
  }

  private readonly notify = (): void => {
    for (const listener of this.listeners) listener();
  };
}
