import { ambient } from '../../base/ambient';
import { type Duration, toMs } from '../../base/duration';
import { IllegalStateError } from '../../base/errors';
import type { Logger } from '../../base/logger';
import { CancelledFailure } from '../../model/failures';
import { meterFrom, type MetricMeter } from '../../model/metric-meter';
import type { CancelReason, ContextSource, Info } from '../../node/activities/context';
import type { Client } from '../client/client';

/** Why an attempt was cancelled. Exactly one field is true. */
export interface ActivityCancellationDetails {
  /** The activity was asked to stop. */
  readonly cancelRequested: boolean;
  readonly timedOut: boolean;
  /** Its run no longer waits for this attempt. */
  readonly notFound: boolean;
  readonly workerShutdown: boolean;
  /** Always false: a pause lets a running attempt go on. */
  readonly paused: boolean;
  /** Always false. */
  readonly reset: boolean;
}

const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

/** One attempt of an activity, as its code sees it. */
export class Context {
  readonly #source: ContextSource;
  #info: Info | undefined;
  #log: Logger | undefined;
  #controller: AbortController | undefined;
  #cancelled: Promise<never> | undefined;
  #reason: CancelReason | undefined;

  /** @internal */
  constructor(source: ContextSource) {
    this.#source = source;
  }

  /**
   * The context of the attempt that the caller is part of.
   *
   * @throws {IllegalStateError} Outside an activity.
   */
  static current(): Context {
    const context = ambient.getStore()?.activityContext;
    if (context) return context as Context;
    throw new IllegalStateError(
      'Activity context not initialized: this may only be used in a running activity. In a test, use MockActivityEnvironment.',
    );
  }

  get info(): Info {
    return (this.#info ??= this.#source.describe());
  }

  /** The worker's logger, with the attempt's ids. */
  get log(): Logger {
    return (this.#log ??= this.#source.logger());
  }

  set log(logger: Logger) {
    this.#log = logger;
  }

  /** Metrics with the attempt's namespace, task queue and activity type as tags. */
  get metricMeter(): MetricMeter {
    return meterFrom((sample) => this.#source.recordMetric(sample));
  }

  /** A client on the worker's connection. */
  get client(): Client {
    return this.#source.client() as Client;
  }

  /** Aborts when the attempt is cancelled. Its reason is a `CancelledFailure`. */
  get cancellationSignal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Rejects with `CancelledFailure` when the attempt is cancelled. Never resolves. */
  get cancelled(): Promise<never> {
    if (!this.#cancelled) {
      const signal = this.cancellationSignal;
      this.#cancelled = new Promise((_, reject) => {
        if (signal.aborted) reject(signal.reason);
        else signal.addEventListener('abort', () => reject(signal.reason), { once: true });
      });
      this.#cancelled.catch(() => {});
    }
    return this.#cancelled;
  }

  /** Why the attempt was cancelled. Undefined until it is. */
  get cancellationDetails(): ActivityCancellationDetails | undefined {
    const reason = this.#reason;
    return (
      reason && {
        cancelRequested: reason === 'CANCELLED',
        timedOut: reason === 'TIMED_OUT',
        notFound: reason === 'NOT_FOUND',
        workerShutdown: reason === 'WORKER_SHUTDOWN',
        paused: false,
        reset: false,
      }
    );
  }

  /** Says that the attempt is alive. The last `details` reach the next attempt, on any worker. */
  readonly heartbeat = (details?: unknown): void => this.#source.heartbeat(details);

  /** Waits in real time, and rejects if the attempt is cancelled. */
  readonly sleep = (duration: Duration): Promise<void> =>
    new Promise((resolve, reject) => {
      const signal = this.cancellationSignal;
      signal.throwIfAborted();
      const onAbort = (): void => {
        clearTimeout(timer);
        reject(signal.reason);
      };
      const onTime = (): void => {
        signal.removeEventListener('abort', onAbort);
        resolve();
      };
      const timer = setTimeout(onTime, Math.min(toMs(duration, 'duration of sleep()'), LONGEST_TIMEOUT_MS));
      signal.addEventListener('abort', onAbort, { once: true });
    });

  /** @internal */
  extension(name: string): unknown {
    return this.#source.extension(name);
  }

  /** @internal */
  get cancelReason(): CancelReason | undefined {
    return this.#reason;
  }

  /** @internal */
  cancel(reason: CancelReason): void {
    if (this.#reason) return;
    this.#reason = reason;
    (this.#controller ??= new AbortController()).abort(new CancelledFailure(reason));
  }

  /** @internal */
  get source(): ContextSource {
    return this.#source;
  }

  /** @internal */
  enter<T>(fn: () => T): T {
    return ambient.run({ activityContext: this }, fn);
  }
}
