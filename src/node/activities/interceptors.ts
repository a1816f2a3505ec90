import type { Headers, Wrapper } from '../../model/interception';

export interface ActivityExecuteInput {
  readonly args: unknown[];
  readonly headers: Headers;
}

export interface ActivityInboundCallsInterceptor {
  execute?: Wrapper<ActivityExecuteInput, Promise<unknown>>;
}

export interface ActivityOutboundCallsInterceptor {
  getLogAttributes?: Wrapper<Record<string, unknown>, Record<string, unknown>>;
}

export interface ActivityInterceptors {
  inbound?: ActivityInboundCallsInterceptor;
  outbound?: ActivityOutboundCallsInterceptor;
}
