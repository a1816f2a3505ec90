import type { Logger } from '../../base/logger';
import type { Priority } from '../../engine/options/priority';
import type { MetricSample } from '../../model/metric-meter';
import type { RetryPolicy } from '../../model/retry';
import type { WorkflowExecution } from '../../model/values';

/** What an attempt knows of itself, its activity and its workflow. */
export interface Info {
  /** The same for every attempt. With the run's id it makes an idempotency key. */
  readonly activityId: string;
  readonly activityType: string;
  /** From 1. */
  readonly attempt: number;
  readonly workflowExecution: WorkflowExecution;
  readonly workflowType: string;
  readonly namespace: string;
  /** The same as `namespace`, as is `workflowNamespace`. */
  readonly activityNamespace: string;
  readonly workflowNamespace: string;
  readonly taskQueue: string;
  /** Names this attempt, for a client to complete it. */
  readonly taskToken: Uint8Array;
  readonly base64TaskToken: string;
  /** What the last heartbeat of an earlier attempt said. */
  readonly heartbeatDetails: any;
  readonly isLocal: boolean;
  /** Always true: only workflows start activities. */
  readonly inWorkflow?: boolean;
  /** When the workflow scheduled the activity, in ms since the epoch. */
  readonly scheduledTimestampMs: number;
  /** When this attempt fell due, in ms since the epoch. */
  readonly currentAttemptScheduledTimestampMs: number;
  /** 0 when there is no limit. The same goes for `scheduleToCloseTimeoutMs`. */
  readonly startToCloseTimeoutMs: number;
  readonly scheduleToCloseTimeoutMs: number;
  readonly heartbeatTimeoutMs?: number;
  readonly retryPolicy?: RetryPolicy;
  readonly priority?: Priority;
}

export type CancelReason = 'CANCELLED' | 'TIMED_OUT' | 'NOT_FOUND' | 'WORKER_SHUTDOWN';

/** What a node needs of the `Context` that an activity's code sees. */
export interface AttemptContext {
  readonly info: Info;
  readonly cancellationSignal: AbortSignal;
  readonly cancelled: Promise<never>;
  readonly cancelReason: CancelReason | undefined;
  readonly source: ContextSource;
  cancel(reason: CancelReason): void;
  /** Calls `fn` with this as the current context. */
  enter<T>(fn: () => T): T;
  extension(name: string): unknown;
}

/** What a context is backed by: a worker's attempt, or a test's mock. Most activities ask for none of it. */
export interface ContextSource {
  /** @internal The attempt's entry with the lease thread. */
  readonly hold?: object;
  describe(): Info;
  heartbeat(details: unknown): void;
  /** @internal Says that the function has returned a body that must be read. The signal aborts in place of a timeout. */
  beginReading?(): AbortSignal;
  logger(): Logger;
  recordMetric(sample: MetricSample): void;
  client(): NodeClient;
  /** What the feature of this name keeps for the attempt. */
  extension(name: string): unknown;
}

/** What a node's built-in steps need of a `Client`. */
export interface NodeClient {
  readonly workflow: { list(options: { query: string }): AsyncIterable<{ workflowId: string }> };
}
