import type { Context } from '../../sdk/activity/context';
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

/** Called once per attempt. */
export type ActivityInterceptorsFactory = (context: Context) => ActivityInterceptors;
