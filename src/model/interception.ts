import type { Payload } from './values';

/**
 * Metadata that interceptors attach to a call, for interceptors in other processes to read. Codecs do not encode it.
 */
export type Headers = Record<string, Payload>;

/** A method of an interceptor. */
export type Wrapper<Input, Output> = (input: Input, next: (input: Input) => Output) => Output;

/** The `next` that an interceptor's method is given. */
export type Next<Interceptor, Method extends keyof Interceptor> = Required<Interceptor>[Method] extends (
  input: infer Input,
  next: any,
) => infer Output
  ? (input: Input) => Output
  : never;

/** Wraps `innermost` in each interceptor's `method`, the first listed outermost. */
export function intercept<Interceptor, Method extends keyof Interceptor>(
  interceptors: readonly Interceptor[],
  method: Method,
  innermost: Next<Interceptor, Method>,
): Next<Interceptor, Method> {
  let call = innermost as (input: unknown) => unknown;
  for (let index = interceptors.length - 1; index >= 0; index--) {
    const interceptor = interceptors[index];
    const wrap = interceptor[method] as ((input: unknown, next: unknown) => unknown) | undefined;
    const next = call;
    if (wrap) call = (input) => wrap.call(interceptor, input, next);
  }
  return call as Next<Interceptor, Method>;
}
