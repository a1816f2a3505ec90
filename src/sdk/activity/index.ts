// The API of activity code. It follows the interface of Temporal's `@temporalio/activity`.
import type { Duration } from '../../base/duration';
import { type Logger, loggerFrom } from '../../base/logger';
import { meterFrom, type MetricMeter } from '../../model/metric-meter';
import type { Info } from '../../node/activities/context';
import type { Client } from '../client/client';
import { type ActivityCancellationDetails, Context } from './context';

export type { ActivityFunction, UntypedActivities } from '../../model/definitions';
export { CompleteAsyncError } from '../../base/errors';
export { ApplicationFailure, CancelledFailure } from '../../model/failures';
export type { StreamWriter } from '../../features/streams/chunks';
export { getStream } from '../../features/streams/get-stream';
export { getWritable } from '../../features/streams/get-writable';
export { FatalError, RetryableError } from '../../model/step-errors';
export { type CircuitBreaker, type CircuitBreakerOptions, defineCircuitBreaker } from './circuit-breaker';
export { type ActivityDeclaration, defineActivity, type DefinedActivity } from './define';
export { postpone } from './postpone';
export { type ActivityCancellationDetails, Context, type Info };

/** The current attempt's number, ids and timeouts, and the last heartbeat of the attempt before it. */
export function activityInfo(): Info {
  return Context.current().info;
}

/** Writes to the worker's logger, with the attempt's ids. */
export const log: Logger = loggerFrom((level, message, meta) => Context.current().log.log(level, message, meta));

/** Metrics with the attempt's namespace, task queue and activity type as tags. */
export const metricMeter: MetricMeter = meterFrom((sample) => Context.current().source.recordMetric(sample));

/** Waits in real time, and rejects with `CancelledFailure` if the attempt is cancelled. */
export function sleep(duration: Duration): Promise<void> {
  return Context.current().sleep(duration);
}

/**
 * Says that the attempt is alive. The last `details` reach the next attempt as `heartbeatDetails`. They are stored at
 * most once in 0.8 times `heartbeatTimeout`, or by default once in 30 s without that.
 */
export function heartbeat(details?: unknown): void {
  Context.current().heartbeat(details);
}

/** Rejects with `CancelledFailure` when the attempt is cancelled. Never resolves. */
export function cancelled(): Promise<never> {
  return Context.current().cancelled;
}

/**
 * Aborts when the attempt is cancelled or times out. Neither can stop a function, so pass this to whatever it waits
 * for.
 */
export function cancellationSignal(): AbortSignal {
  return Context.current().cancellationSignal;
}

/** Why the attempt was cancelled. Undefined until it is. */
export function cancellationDetails(): ActivityCancellationDetails | undefined {
  return Context.current().cancellationDetails;
}

/** A client on the worker's connection. */
export function getClient(): Client {
  return Context.current().client;
}
