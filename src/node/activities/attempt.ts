import type { Cancel } from '../../base/clock';
import type { Wait, Waiter } from '../../base/coroutine';
import { CompleteAsyncError } from '../../base/errors';
import { type Logger, loggerFrom } from '../../base/logger';
import { LANE_READER } from '../../engine/lanes';
import { describePriority } from '../../engine/options/priority';
import { nextTimeoutOf, queueOf, type Task, timeoutFailure } from '../../engine/task';
import { ApplicationFailure, CancelledFailure, ensureApplicationFailure } from '../../model/failures';
import { intercept } from '../../model/interception';
import type { MetricSample } from '../../model/metric-meter';
import { describeRetryPolicy } from '../../model/retry';
import type { StoredFailure, StoredPayload, TimeoutType } from '../../model/values';
import { storeActivityResult } from '../../payload/activity-result';
import { loadHeaders } from '../../payload/headers';
import { encode } from '../../storage/records';
import type { NodeObserver } from '../observer';
import type { Hold } from './blocked-loop/hold';
import { findBuiltInStep, findFeatureActivity } from './built-in-steps';
import type { AttemptContext, CancelReason, ContextSource, Info, NodeClient } from './context';
import { describeMissing, findFunction } from './functions';
import type { ActivityHost, AttemptExtension } from './host';
import type { ActivityInterceptors } from './interceptors';

/** How an attempt ended. The payloads have been through the codecs. */
export type AttemptEnd = { result: StoredPayload; failure?: undefined } | { failure: StoredFailure };

/** The function threw `CompleteAsyncError`. A local activity has no task to wait in a queue, and so fails with this. */
export const COMPLETES_LATER: AttemptEnd = {
  failure: {
    message: 'A local activity cannot be completed by a client. Use proxyActivities for it.',
    applicationFailureInfo: { type: 'CompleteAsyncError', nonRetryable: true },
  },
};

export interface AttemptPlan {
  attempt: number;
  dueAtMs: number;
  /** The last heartbeat of an earlier attempt, as stored. */
  heartbeat?: StoredPayload;
}

/** One call of an activity's function, under its timeouts. */
export class Attempt implements ContextSource {
  readonly context: AttemptContext;
  /** Resolves when the function has returned, which can be long after a timeout has ended the attempt. */
  returned: Promise<void> | undefined;
  onHeartbeat: (() => void) | undefined;
  beatAtMs = 0;

  private interceptors: ActivityInterceptors[] = [];
  private extensions: Map<string, AttemptExtension> | undefined;
  /** The latest heartbeat's details, not yet encoded by the codecs. */
  private details: StoredPayload | undefined;
  private earlierDetails: StoredPayload | undefined;
  private startedAtMs = 0;
  private stopTimer: Cancel | undefined;
  private releaseClock: Cancel | undefined;
  /** Set while the attempt is under way. */
  private waiter: Waiter<AttemptEnd> | undefined;
  /** Set once the function has returned a value with a body that must be read. A timeout must not repeat its work. */
  private reading: AbortController | undefined;

  constructor(
    private readonly host: ActivityHost,
    private readonly task: Task,
    private readonly plan: AttemptPlan,
    readonly hold?: Hold,
  ) {
    this.context = host.createContext(this);
  }

  /** Never fails. */
  run(): Wait<AttemptEnd> {
    return (waiter) => this.begin(waiter);
  }

  cancel(reason: CancelReason): void {
    this.context.cancel(reason);
  }

  /** Call when the task's timeouts may have changed. */
  retime(): void {
    if (!this.waiter) return;
    this.stopTimer?.();
    this.hold?.retime(this.startedAtMs, this.beatAtMs);
    this.watchTime();
  }

  /** The latest heartbeat's details, encoded and ready to be stored. */
  async storedHeartbeat(): Promise<StoredPayload | undefined> {
    if (this.details === undefined) return this.plan.heartbeat;
    const encoded = await this.host.converter.encode({ heartbeat: this.details }).catch(() => this.plan);
    return encoded.heartbeat;
  }

  heartbeat(details: unknown): void {
    if (!this.waiter || this.timeOutIfDue()) return;
    this.beatAtMs = this.host.mesh.clock.now();
    this.hold?.beat(this.beatAtMs);
    if (details !== undefined) this.details = this.host.converter.toStored(details, 'details');
    this.onHeartbeat?.();
  }

  beginReading(): AbortSignal {
    return (this.reading ??= new AbortController()).signal;
  }

  client(): NodeClient {
    return this.host.client();
  }

  /** Whether the attempt may have stored records besides its outcome. */
  get hasRecords(): boolean {
    return this.extensions !== undefined;
  }

  extension(name: string): AttemptExtension {
    const extensions = (this.extensions ??= new Map());
    if (!extensions.has(name)) {
      const { host, task, plan } = this;
      const create = host.features.map(({ attemptExtensions }) => attemptExtensions?.[name]).find(Boolean)!;
      extensions.set(name, create(host, { task, attempt: plan.attempt, isOver: () => this.isOver }));
    }
    return extensions.get(name)!;
  }

  describe(): Info {
    const { task, plan, host } = this;
    const { workflowId, runId, seq, settings } = task;
    const { namespace } = host.mesh;
    const taskToken = encode({ workflowId, runId, seq, attempt: plan.attempt, taskQueue: queueOf(task) });
    return {
      activityId: task.activityId ?? String(seq),
      activityType: task.activityType,
      attempt: plan.attempt,
      workflowExecution: { workflowId, runId: task.detachedFrom ?? runId },
      workflowType: task.workflowType,
      namespace,
      activityNamespace: namespace,
      workflowNamespace: namespace,
      taskQueue: queueOf(task),
      taskToken,
      base64TaskToken: Buffer.from(taskToken).toString('base64'),
      heartbeatDetails: host.converter.fromStored(this.earlierDetails),
      isLocal: settings.local === true,
      inWorkflow: true,
      scheduledTimestampMs: task.scheduledAtMs,
      currentAttemptScheduledTimestampMs: plan.dueAtMs,
      startToCloseTimeoutMs: settings.startToCloseMs ?? settings.scheduleToCloseMs ?? 0,
      scheduleToCloseTimeoutMs: settings.scheduleToCloseMs ?? 0,
      heartbeatTimeoutMs: settings.heartbeatMs,
      retryPolicy: describeRetryPolicy(settings.retry ?? {}),
      priority: describePriority(settings) ?? {},
    };
  }

  logger(sdkComponent = 'activity'): Logger {
    const { task, host } = this;
    const attributes = {
      namespace: host.mesh.namespace,
      taskQueue: queueOf(task),
      workflowId: task.workflowId,
      workflowRunId: task.detachedFrom ?? task.runId,
      workflowType: task.workflowType,
      activityId: task.activityId ?? String(task.seq),
      activityType: task.activityType,
      attempt: this.plan.attempt,
    };
    const outbound = this.interceptors.flatMap((set) => set.outbound ?? []);
    const getAttributes = intercept(outbound, 'getLogAttributes', (given) => given);
    return loggerFrom((level, message, meta) =>
      host.logger.log(level, message, { ...getAttributes(attributes), sdkComponent, ...meta }),
    );
  }

  recordMetric(sample: MetricSample): void {
    const { task, host } = this;
    if (!host.recordMetric) return;
    const outbound = this.interceptors.flatMap((set) => set.outbound ?? []);
    const own = { namespace: host.mesh.namespace, taskQueue: queueOf(task), activityType: task.activityType };
    const standard = intercept(outbound, 'getMetricTags', (given) => given)(own);
    host.recordMetric({ ...sample, tags: { ...standard, ...sample.tags } });
  }

  private get isOver(): boolean {
    const reason = this.context.cancelReason;
    if (!this.waiter || reason === 'TIMED_OUT' || reason === 'NOT_FOUND') return true;
    return reason === 'CANCELLED' && !this.task.settings.awaitsCancel;
  }

  private async flushExtensions(end: AttemptEnd): Promise<AttemptEnd> {
    const flushes = await Promise.allSettled([...this.extensions!.values()].map((extension) => extension.flush()));
    const failed = flushes.find((flush) => flush.status === 'rejected');
    return failed && !end.failure ? { failure: this.toFailure(failed.reason) } : end;
  }

  private begin(waiter: Waiter<AttemptEnd>): void {
    const { host, task, plan, context } = this;
    this.waiter = waiter;
    this.startedAtMs = this.beatAtMs = host.mesh.clock.now();
    host.observer?.attemptBegan(task, plan.attempt, this.startedAtMs - plan.dueAtMs);
    // A running activity keeps a test's clock from skipping time. The reader of a private lane only waits, so it must
    // not.
    if (task.activityType !== LANE_READER) this.releaseClock = host.mesh.clock.hold?.(context);
    this.watchTime();
    const outer = this.hold?.begin(this.startedAtMs);
    const returning = context.enter(() => this.call());
    this.hold?.yieldTo(outer!);
    // Converters see the activity's context. What follows the attempt must not, so it is attached out here.
    this.returned = returning.then(
      (result) => this.conclude(context.enter(() => this.endWith(result))),
      (error: unknown) => this.conclude(context.enter(() => this.endWithError(error))),
    );
  }

  private call(): Promise<unknown> {
    const { converter } = this.host;
    const stored = { args: this.task.args, heartbeat: this.plan.heartbeat };
    try {
      if (converter.hasCodecs) return converter.decode(stored).then((decoded) => this.invoke(decoded));
      return Promise.resolve(this.invoke(stored));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  private endWith(result: unknown): AttemptEnd | Promise<AttemptEnd> {
    try {
      const storing = storeActivityResult(this.host.converter, result, () => this.beginReading());
      if (!(storing instanceof Promise)) return { result: storing };
      return storing.then(
        (stored) => ({ result: stored }),
        (error: unknown) => this.endWithError(error),
      );
    } catch (error) {
      return this.endWithError(error);
    }
  }

  private endWithError(error: unknown): AttemptEnd {
    return error instanceof CompleteAsyncError ? COMPLETES_LATER : { failure: this.toFailure(error) };
  }

  private conclude(end: AttemptEnd | Promise<AttemptEnd>): Promise<void> | void {
    if (end instanceof Promise) return end.then((known) => this.conclude(known));
    if (!this.extensions) return this.finishInTime(end);
    return this.context.enter(() => this.flushExtensions(end)).then((flushed) => this.finishInTime(flushed));
  }

  /** A function that blocks the event loop can return late, before its timeout's timer has fired. */
  private finishInTime(end: AttemptEnd): void {
    if (!this.waiter || this.timeOutIfDue()) return;
    const mustEncode = this.host.converter.hasCodecs && end !== COMPLETES_LATER;
    this.finish(mustEncode ? this.context.enter(() => this.encode(end)) : end);
  }

  private invoke(decoded: Pick<Task, 'args'> & Pick<AttemptPlan, 'heartbeat'>): unknown {
    const { host, task, context } = this;
    this.earlierDetails = decoded.heartbeat;
    const args = host.converter.fromStoredList(decoded.args);
    const step = findBuiltInStep(task.activityType) ?? findFeatureActivity(host, task.activityType);
    if (step) return step(host, context, ...args);
    const fn = findFunction(host, task);
    if (!fn) {
      throw ApplicationFailure.retryable(
        describeMissing(host, task),
        task.settings.local ? 'ReferenceError' : 'NotFoundError',
      );
    }
    if (host.interceptors.length === 0) return fn(...args);
    this.interceptors = host.interceptors.map((create) => create(context));
    const inbound = this.interceptors.flatMap((set) => set.inbound ?? []);
    return intercept(inbound, 'execute', async (input) => fn(...input.args))({
      args,
      headers: loadHeaders(task.headers),
    });
  }

  /** An error counts as a cancellation only if the attempt was asked to stop. */
  private toFailure(error: unknown): StoredFailure {
    const { converter } = this.host;
    const reason = this.context.cancelReason;
    const gaveUp = error instanceof CancelledFailure || (error as Error | undefined)?.name === 'AbortError';
    if (gaveUp && reason === 'WORKER_SHUTDOWN') {
      return converter.toFailure(
        ApplicationFailure.retryable('The worker shut down during the activity.', 'WorkerShutdown'),
      );
    }
    if (gaveUp && reason)
      return converter.toFailure(error instanceof CancelledFailure ? error : new CancelledFailure(reason));
    const isBenign = error instanceof ApplicationFailure && error.category === 'BENIGN';
    try {
      this.logger('worker').log(isBenign ? 'DEBUG' : 'WARN', 'Activity failed', { error });
    } catch {
      // A broken logger or interceptor must not keep the failure from being recorded.
    }
    return converter.toFailure(error instanceof CancelledFailure ? ensureApplicationFailure(error) : error);
  }

  private encode(end: AttemptEnd): Promise<AttemptEnd> {
    return this.host.converter.encode(end).catch((error: unknown) => ({
      failure: { message: `A payload codec failed: ${String(error)}`, applicationFailureInfo: { type: 'CodecError' } },
    }));
  }

  private nextTimeout(): [atMs: number, type: TimeoutType] {
    // The lease thread heartbeats for an attempt while other code blocks the event loop.
    const heartbeatAtMs = Math.max(this.beatAtMs, this.hold?.excusedAtMs ?? 0);
    return nextTimeoutOf(this.task, { startedAtMs: this.startedAtMs, heartbeatAtMs });
  }

  /**
   * Sets the timer for the next timeout. A heartbeat does not reset the timer: the timeout is worked out again when it
   * fires.
   */
  private watchTime(): void {
    const { autoHeartbeat, heartbeatMs = Infinity } = this.task.settings;
    const beatAtMs = autoHeartbeat ? this.beatAtMs + heartbeatMs / 3 : Infinity;
    this.stopTimer = this.host.mesh.clock.at(Math.min(this.nextTimeout()[0], beatAtMs), () => {
      if (autoHeartbeat) this.heartbeat(undefined);
      if (this.waiter && !this.timeOutIfDue() && !this.reading?.signal.aborted) this.watchTime();
    });
  }

  private timeOutIfDue(): boolean {
    const [atMs, type] = this.nextTimeout();
    if (this.host.mesh.clock.now() < atMs) return false;
    if (this.reading) {
      this.reading.abort();
      return false;
    }
    this.finish(this.storedHeartbeat().then((heartbeat) => ({ failure: timeoutFailure(type, heartbeat) })));
    this.cancel('TIMED_OUT');
    return true;
  }

  private observe(observer: NodeObserver, ending: AttemptEnd | Promise<AttemptEnd>): void {
    const tookMs = this.host.mesh.clock.now() - this.startedAtMs;
    void Promise.resolve(ending).then((end) =>
      observer.attemptEnded(this.task, tookMs, end === COMPLETES_LATER ? undefined : end.failure),
    );
  }

  private finish(end: AttemptEnd | Promise<AttemptEnd>): void {
    this.stopTimer?.();
    this.hold?.end();
    this.releaseClock?.();
    if (this.host.observer) this.observe(this.host.observer, end);
    const { waiter } = this;
    this.waiter = undefined;
    if (end instanceof Promise) end.then(waiter!.resolve, waiter!.reject);
    else waiter!.resolve(end);
  }
}
