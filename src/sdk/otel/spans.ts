import type * as Otel from '@opentelemetry/api';
import { CompleteAsyncError } from '../../base/errors';
import { messageOf } from '../../base/show';
import type { Headers } from '../../model/interception';
import type { StoredPayloadMap } from '../../model/values';
import { loadHeaders, TRACE_HEADER } from '../../payload/headers';
import { defaultPayloadConverter } from '../../payload/payload-converter';

/** The OpenTelemetry API, with the helpers that every part of the plugin uses. */
export class Spans {
  constructor(readonly api: typeof Otel) {}

  /** The tracer is looked up each time, since the SDK may be registered after the plugin is made. */
  start(name: string, options: Otel.SpanOptions, parent: Otel.Context): Otel.Span {
    return this.api.trace.getTracer('jetmesh').startSpan(name, options, parent);
  }

  /** Runs `work` in a span, which is the active one meanwhile. */
  around<T>(name: string, options: Otel.SpanOptions, parent: Otel.Context, work: () => Promise<T>): Promise<T> {
    const { context, trace, SpanStatusCode } = this.api;
    const span = this.start(name, options, parent);
    return context.with(trace.setSpan(parent, span), async () => {
      try {
        return await work();
      } catch (error) {
        if (!(error instanceof CompleteAsyncError)) {
          span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
          if (error instanceof Error) span.recordException(error);
        }
        throw error;
      } finally {
        span.end();
      }
    });
  }

  /** No header if there is nothing to pass on. */
  headersFor(context: Otel.Context): Headers {
    const carrier = {};
    this.api.propagation.inject(context, carrier);
    return Object.keys(carrier).length > 0 ? { [TRACE_HEADER]: defaultPayloadConverter.toPayload(carrier)! } : {};
  }

  /**
   * The context that the headers carry. It never falls back to the active context, which in a node is that of whatever
   * happened to wake it.
   */
  contextOf(headers: StoredPayloadMap | undefined): Otel.Context {
    const { propagation, ROOT_CONTEXT } = this.api;
    try {
      const header = headers?.[TRACE_HEADER] && loadHeaders(headers)[TRACE_HEADER];
      return header ? propagation.extract(ROOT_CONTEXT, defaultPayloadConverter.fromPayload(header)) : ROOT_CONTEXT;
    } catch {
      return ROOT_CONTEXT;
    }
  }
}

export function logAttributesOf(span: Otel.SpanContext | undefined): Record<string, string> {
  return span ? { trace_id: span.traceId, span_id: span.spanId } : {};
}
