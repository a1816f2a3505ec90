import type { EntityDescription } from '../../sdk/client';
import type { Duration, RetryPolicy } from '../../sdk/common';
import type { WorkerOptions } from '../../sdk/worker';

export type AnyFunction = (...args: any[]) => unknown;
export type ArgsOf<F> = F extends (...args: infer Args) => unknown ? Args : never;
export type ResultOf<F> = F extends (...args: any[]) => infer Result ? Awaited<Result> : never;

type FixedByTopic = 'taskQueue' | 'connection' | 'address' | 'namespace' | 'dataConverter' | 'roles';

/**
 * The options of `calls.connect()`. Any other option is that of the topic's worker. The functions in `workflows` can
 * run as threads of a record.
 */
export interface ConnectOptions extends Omit<WorkerOptions, FixedByTopic> {
  /** The function is workflow code: it is replayed, and may use all of `jetmesh/workflow`, and `once`. */
  durable?: boolean;
  /** Merged into the default: 3 attempts, 1 s apart at first, doubling up to 30 s. Not for a durable function. */
  retry?: RetryPolicy;
  /** How long one attempt may take. 10 minutes by default. Not for a durable function. */
  startToCloseTimeout?: Duration;
}

/** What `calls.connect()` gives. */
export interface ConnectedFunction {
  readonly topic: string;
  /** Takes no more calls in this process, and resolves once those under way have ended or been handed over. */
  disconnect(): Promise<void>;
}

/** The options of `calls.start()` and `executeCall()`. */
export interface StartCallOptions {
  /**
   * Calls of one topic with one id share an execution, and its cached result, whatever their arguments. It may take 690
   * bytes.
   */
  id?: string;
  /** How long the result is cached, from when the function returns. `'infinity'` is until a flush. Needs `id`. */
  ttl?: Duration;
  /** First discards the id's running execution or cached result. Needs `id`. */
  flush?: boolean;
  /** The first document of the record, if this call makes one. Needs `id`. */
  document?: object;
}

/** The options of `calls.call()`. */
export interface CallOptions extends StartCallOptions {
  /** How long the caller waits; the call itself goes on. 30 s by default, or `'infinity'`. */
  timeout?: Duration;
}

/** The options of `calls.cron()`. */
export interface CronOptions {
  /** Names the cron within its topic, for `interrupt()`. */
  id: string;
  /** The time from the end of one cycle to the start of the next. Give this or `expression`. */
  interval?: Duration;
  /** Five fields, or six with the seconds first. */
  expression?: string;
  /** The IANA time zone of `expression`. UTC by default. */
  timezone?: string;
  /** No cycle starts before this has passed. */
  delay?: Duration;
  /** No limit by default. A failed cycle counts. */
  maxCycles?: number;
  /** Ends the cron when a cycle fails for good. By default the next one runs all the same. */
  stopOnFailure?: boolean;
}

/** The document of a call that has an `id`. */
export interface CallRecord<Document = Record<string, any>> extends EntityDescription<Document> {
  id: string;
}

/** A page of the records that match a search. */
export interface CallRecordPage<Document = Record<string, any>> {
  records: CallRecord<Document>[];
  /** Unset on the last page. */
  nextPageToken?: string;
}
