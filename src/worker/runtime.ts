import type { Cancel } from '../model/clock';
import { IllegalStateError } from '../model/errors';
import type { Logger, LogLevel } from '../model/logger';
import { knownOptions } from '../model/option-checks';
import { DefaultLogger } from './logger';

export interface RuntimeOptions {
  logger?: Logger;
  /** The signals that shut every worker down: SIGINT, SIGTERM, SIGQUIT and SIGUSR2 by default. */
  shutdownSignals?: NodeJS.Signals[];
  /** Has no meaning here: there is no native core to configure. */
  telemetryOptions?: object;
}

/** Gives a filter for `telemetryOptions.logging`, which has no meaning here. */
export function makeTelemetryFilterString({ core, other = 'ERROR' }: { core: LogLevel; other?: LogLevel }): string {
  return `${other},core=${core}`;
}

const checkOptions = knownOptions('Runtime.install()', ['logger', 'shutdownSignals', 'telemetryOptions']);

/** What all the workers of a process share. */
export class Runtime {
  private static current: Runtime | undefined;
  readonly logger: Logger;
  private readonly signals: NodeJS.Signals[];
  private readonly listeners = new Set<() => void>();

  private constructor(readonly options: RuntimeOptions) {
    this.logger = options.logger ?? new DefaultLogger();
    this.signals = options.shutdownSignals ?? ['SIGINT', 'SIGTERM', 'SIGQUIT', 'SIGUSR2'];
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

  static instance(): Runtime {
    return (this.current ??= new Runtime({}));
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
