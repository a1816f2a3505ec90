import { setTimeout as sleep } from 'node:timers/promises';

/** Where every copy of the OpenTelemetry API finds the SDK that was registered. */
const OTEL_REGISTRY = Symbol.for('opentelemetry.js.api.1');
const MAX_FLUSH_MS = 5_000;

interface RegisteredProvider {
  getDelegate?(): { forceFlush?(): Promise<void> };
}

function registeredProvider(): RegisteredProvider | undefined {
  return (globalThis as Record<symbol, { trace?: RegisteredProvider } | undefined>)[OTEL_REGISTRY]?.trace;
}

/** Tracing is on if an SDK is registered by now: through `NODE_OPTIONS`, or by the module of the activities. */
export function tracingPlugins(): ReturnType<typeof import('../../src/sdk/otel').openTelemetry>[] {
  if (!registeredProvider()) return [];
  return [(require('../../src/sdk/otel') as typeof import('../../src/sdk/otel')).openTelemetry()];
}

/** Flushes the spans that an exporter is still batching, which would be lost when the command ends the process. */
export async function flushTraces(): Promise<void> {
  const flushing = registeredProvider()?.getDelegate?.().forceFlush?.();
  if (flushing) await Promise.race([flushing.catch(() => {}), sleep(MAX_FLUSH_MS)]);
}
