import { createHash } from 'node:crypto';
import type * as Otel from '@opentelemetry/api';
import type { Draft } from '../../engine/draft';
import type { EventOf, RunEvent, RunSpec } from '../../engine/events';
import type { Run } from '../../engine/head';
import { SCHEDULE_WORKFLOW_TYPE } from '../../engine/schedule-ids';
import { isBuiltIn } from '../../model/built-in';
import type { StoredPayloadMap } from '../../model/values';
import type { LiveRun, RunTracer } from '../../sandbox/execution/live-run';
import { output } from '../../sandbox/execution/outputs';
import type { TraceAttributes } from '../../sandbox/execution/tracer';
import { TRACE_HEADER } from '../../payload/headers';
import { logAttributesOf, type Spans } from './spans';

interface Place {
  /** What started the run, with its baggage. */
  parent: Otel.Context;
  own: Otel.SpanContext;
  /** The context of all that the run causes. */
  inner: Otel.Context;
}

/**
 * A run can last for months and move between nodes, so no process holds its span open. The span's id is worked out
 * from the run's, by whichever node needs it as a parent, and the node that closes the run records the span.
 */
export class RunSpans implements RunTracer {
  private readonly places = new WeakMap<LiveRun, Place>();

  constructor(
    private readonly spans: Spans,
    private readonly sampleRatio: number,
  ) {}

  activated(run: LiveRun, news: RunEvent[]): void {
    const { spec } = run.started;
    // A schedule passes no trace on, or all the workflows that it ever starts would be one trace.
    if (spec.workflowType === SCHEDULE_WORKFLOW_TYPE) return;
    let headers: StoredPayloadMap | undefined;
    const passOn = (to: { headers?: StoredPayloadMap }): void => {
      to.headers = { ...(headers ??= this.spans.headersFor(this.placeOf(run).inner)), ...to.headers };
    };
    for (const command of run.commands) {
      if (command.type === 'activityScheduled' && !isBuiltIn(command.activityType)) passOn(command);
      else if (command.type === 'childRequested') passOn(command.spec);
      else if (command.type === 'externalRequested' && command.signal) passOn(command.signal);
    }
    const origin = spec.headers?.[TRACE_HEADER];
    if (origin && run.outcome?.status === 'CONTINUED_AS_NEW') {
      const { next } = run.outcome;
      next.headers = { [TRACE_HEADER]: origin, ...next.headers };
    }
    for (const event of news) {
      if (event.type === 'signaled') output(run, () => this.handled(run, 'HandleSignal', event));
      else if (event.type === 'updateRequested') output(run, () => this.handled(run, 'HandleUpdate', event));
    }
  }

  mark(run: LiveRun, attributes: TraceAttributes, atMs: number): void {
    const options = { startTime: new Date(atMs), attributes: { ...attributes, ...describeLive(run) } };
    this.spans.start(`Trace:${run.started.spec.workflowType}`, options, this.placeOf(run).inner).end(new Date(atMs));
  }

  logAttributes(run: LiveRun): object {
    return logAttributesOf(this.placeOf(run).own);
  }

  committed({ head, events, replaced }: Draft, namespace: string, read: (run: Run) => Promise<RunEvent[]>): void {
    for (const { run, events: added } of [...replaced, { run: head.run, events }]) {
      const closed = run?.status !== 'RUNNING' && added.find((event) => event.type === 'closed');
      if (!closed || run!.workflowType === SCHEDULE_WORKFLOW_TYPE) continue;
      const ids = describe(namespace, run!.taskQueue, head.workflowId, run!.runId);
      // A span is not worth a retry.
      read(run!)
        .then(([started]) => this.recordRun(run!, (started as EventOf<'started'>).spec, closed, ids))
        .catch((error: unknown) => this.spans.api.diag.warn(`The span of run ${run!.runId} is lost.`, error));
    }
  }

  private recordRun(run: Run, spec: RunSpec, { outcome, atMs }: EventOf<'closed'>, ids: Otel.Attributes): void {
    const { trace, SpanKind, SpanStatusCode } = this.spans.api;
    const { parent, own, inner } = this.locate(run.runId, spec);
    const isRoot = !trace.getSpanContext(parent);
    if (isRoot && !own.traceFlags) return;
    const name = `RunWorkflow:${run.workflowType}`;
    const attributes = { ...ids, 'jetmesh.run.status': outcome.status };
    const options = { kind: SpanKind.CONSUMER, startTime: new Date(run.startedAtMs), attributes };
    let span = this.spans.start(name, options, parent);
    if (isRoot && !span.isRecording()) {
      // The SDK's sampler has dropped the root of a trace that is already being kept. It follows a sampled parent, so
      // the span is started again under a made-up one.
      span = this.spans.start(name, options, trace.setSpanContext(inner, { ...own, spanId: 'f'.repeat(16) }));
    }
    if (!span.isRecording()) return;
    // The API has no way to choose a span's id. An SDK that ignores this still keeps the run's spans in one trace.
    for (const id of ['traceId', 'spanId'] as const) Reflect.set(span.spanContext(), id, own[id]);
    if (outcome.status === 'FAILED') span.setStatus({ code: SpanStatusCode.ERROR, message: outcome.failure.message });
    else if (outcome.status === 'TIMED_OUT' || outcome.status === 'TERMINATED')
      span.setStatus({ code: SpanStatusCode.ERROR, message: outcome.status });
    span.end(new Date(atMs));
  }

  /**
   * Records the span of a signal or update under its sender's span, with a link to the run's. If the sender has no
   * span, it goes under the run's.
   */
  private handled(run: LiveRun, kind: string, event: EventOf<'signaled' | 'updateRequested'>): void {
    const { trace, SpanKind } = this.spans.api;
    const { own, inner } = this.placeOf(run);
    const sender = this.spans.contextOf(event.headers);
    const isTraced = trace.getSpanContext(sender) !== undefined;
    const [startTime, links] = [new Date(event.atMs), isTraced ? [{ context: own }] : []];
    const options = { kind: SpanKind.CONSUMER, startTime, links, attributes: describeLive(run) };
    this.spans.start(`${kind}:${event.name}`, options, isTraced ? sender : inner).end(new Date(run.host.clock.now()));
  }

  private placeOf(run: LiveRun): Place {
    let place = this.places.get(run);
    if (!place) this.places.set(run, (place = this.locate(run.runId, run.started.spec)));
    return place;
  }

  private locate(runId: string, spec: RunSpec): Place {
    const { trace } = this.spans.api;
    const parent = this.spans.contextOf(spec.headers);
    const digest = createHash('sha256').update(runId).digest();
    const isSampled = digest.readUInt32BE(24) / 2 ** 32 < this.sampleRatio;
    const root = { traceId: digest.toString('hex', 8, 24), traceFlags: Number(isSampled) };
    const own = { ...(trace.getSpanContext(parent) ?? root), spanId: digest.toString('hex', 0, 8), isRemote: true };
    return { parent, own, inner: trace.setSpanContext(parent, own) };
  }
}

function describeLive({ host, started, workflowId, runId }: LiveRun): Otel.Attributes {
  return describe(host.namespace, started.spec.taskQueue, workflowId, runId);
}

function describe(namespace: string, taskQueue: string, workflowId: string, runId: string): Otel.Attributes {
  return {
    'jetmesh.namespace': namespace,
    'jetmesh.task_queue': taskQueue,
    'jetmesh.workflow.id': workflowId,
    'jetmesh.run.id': runId,
  };
}
