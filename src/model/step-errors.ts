import type { Duration } from '../base/duration';
import { ApplicationFailure } from './failures';

/**
 * A failure that is not retried. Thrown in a workflow, it fails the run. Every non-retryable `ApplicationFailure` is
 * an instance, so the test holds on the far side of a step too.
 */
export class FatalError extends ApplicationFailure {
  constructor(message: string, options: { cause?: unknown } = {}) {
    super(message, 'FatalError', true, undefined, options.cause as Error | undefined);
  }
}
recognise(FatalError, 'FatalError', ({ nonRetryable }) => nonRetryable === true);

export interface RetryableErrorOptions {
  /** A wait or a time, in place of the retry policy's next wait. */
  retryAfter?: Duration | Date;
  cause?: unknown;
}

/** A failure that is retried like any other, while attempts are left, and that can say when. */
export class RetryableError extends ApplicationFailure {
  constructor(message: string, { retryAfter, cause }: RetryableErrorOptions = {}) {
    const wait = retryAfter instanceof Date ? retryAfter.getTime() - Date.now() : retryAfter;
    // A wait of 0 would mean the policy's.
    const delay = typeof wait === 'number' ? Math.max(1, wait) : wait;
    super(message, 'RetryableError', false, undefined, cause as Error | undefined, delay);
  }
}
recognise(RetryableError, 'RetryableError', ({ type }) => type === 'RetryableError');

/** A stored failure comes back as an `ApplicationFailure`, whatever its class was. */
function recognise(Class: { prototype: Error }, name: string, test: (failure: ApplicationFailure) => boolean): void {
  Object.defineProperty(Class.prototype, 'name', { value: name, writable: true, configurable: true });
  Object.defineProperty(Class, Symbol.hasInstance, {
    value(this: unknown, candidate: unknown): boolean {
      if (this !== Class) return Function.prototype[Symbol.hasInstance].call(this, candidate);
      return candidate instanceof ApplicationFailure && test(candidate);
    },
  });
}
