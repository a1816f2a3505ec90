import type { Headers, Wrapper } from '../../model/interception';
import type { MetricTags } from '../../model/metric-meter';

export interface ActivityExecuteInput {
  readonly args: unknown[];
  readonly headers: Headers;
}

export interface ActivityInboundCallsInterceptor {
  execute?: Wrapper<ActivityExecuteInput, Promise<unknown>>;
}

export interface ActivityOutboundCallsInterceptor {
  getLogAttributes?: Wrapper<Record<string, unknown>, Record<string, unknown>>;
  getMetricTags?: Wrapper<MetricTags, MetricTags>;
}

export interface ActivityInterceptors {
  inbound?: ActivityInboundCallsInterceptor;
  outbound?: ActivityOutboundCallsInterceptor;
}
