import type { Headers, Wrapper } from '../../model/interception';
import type { MetricTags } from '../../model/metric-meter';

/** The arguments and headers of an attempt. */
export interface ActivityExecuteInput {
  readonly args: unknown[];
  readonly headers: Headers;
}

/** Wraps each attempt of an activity. */
export interface ActivityInboundCallsInterceptor {
  execute?: Wrapper<ActivityExecuteInput, Promise<unknown>>;
}

/** Changes the fields of an activity's logs, and the tags of its metrics. */
export interface ActivityOutboundCallsInterceptor {
  getLogAttributes?: Wrapper<Record<string, unknown>, Record<string, unknown>>;
  getMetricTags?: Wrapper<MetricTags, MetricTags>;
}

/** The interceptors of one attempt. */
export interface ActivityInterceptors {
  inbound?: ActivityInboundCallsInterceptor;
  outbound?: ActivityOutboundCallsInterceptor;
}
