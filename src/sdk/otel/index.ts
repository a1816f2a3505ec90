// OpenTelemetry traces. It needs the package @opentelemetry/api, and an SDK that the program has registered.
import type * as Otel from '@opentelemetry/api';
import { ValueError } from '../../base/errors';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import type { ClientPlugin } from '../client/options';
import type { WorkerPlugin } from '../worker/worker';
import { activityInterceptors, clientInterceptor } from './interceptors';
import { RunSpans } from './run-spans';
import { Spans } from './spans';

/** The options of `openTelemetry()`. */
export interface OpenTelemetryOptions {
  /**
   * The share of runs that are traced among those that no trace started, as from a schedule. Every node must come to
   * the same choice, so the SDK's sampler cannot make it. By default it follows `OTEL_TRACES_SAMPLER`, or is 1.
   */
  sampleRatio?: number;
}

const checkOptions = knownOptions('openTelemetry()', ['sampleRatio']);

/** A plugin for clients and workers alike, which traces calls, runs and activities. */
export function openTelemetry(options: OpenTelemetryOptions = {}): ClientPlugin & WorkerPlugin {
  checkOptions(options);
  const { sampleRatio = ratioOfEnvironment() } = options;
  if (!(typeof sampleRatio === 'number' && sampleRatio >= 0 && sampleRatio <= 1))
    throw new ValueError(`sampleRatio must be a number from 0 to 1, but is ${show(sampleRatio)}.`);
  const spans = new Spans(loadApi());
  return {
    name: 'jetmesh/otel',
    configureClient({ interceptors, ...rest }) {
      const workflow = [clientInterceptor(spans, rest.namespace ?? 'default'), ...(interceptors?.workflow ?? [])];
      return { ...rest, interceptors: { ...interceptors, workflow } };
    },
    configureWorker({ interceptors, ...rest }) {
      const activity = [activityInterceptors(spans), ...(interceptors?.activity ?? [])];
      return { ...rest, interceptors: { ...interceptors, activity }, tracer: new RunSpans(spans, sampleRatio) };
    },
  };
}

function ratioOfEnvironment(): number {
  const { OTEL_TRACES_SAMPLER: sampler = '', OTEL_TRACES_SAMPLER_ARG: argument } = process.env;
  if (sampler.endsWith('always_off')) return 0;
  const ratio = sampler.endsWith('traceidratio') && argument ? Number(argument) : 1;
  return ratio >= 0 && ratio <= 1 ? ratio : 1;
}

function loadApi(): typeof Otel {
  try {
    return require('@opentelemetry/api') as typeof Otel;
  } catch (cause) {
    throw new Error('Tracing needs the package @opentelemetry/api. Install it beside jetmesh.', { cause });
  }
}
