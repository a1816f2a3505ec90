import type { Duration } from '../base/duration';
import { ApplicationFailure } from './failures';

/**
 * A failure that is not retried. Thrown in a workflow, it fails the run. `instanceof FatalError` is true for every
 * non-retryable `ApplicationFailure`, so the test also works in a workflow that catches a step's error.
 */
export class FatalError extends ApplicationFailure {
  constructor(message: string, options: { cause?: unknown } = {}) {
    super(message, 'FatalError', true, undefined, options.cause as Error | undefined);
  }
}
recognise(FatalError, 'FatalError', ({ nonRetryable }) => nonRetryable === true);

/** The options of a `RetryableError`. */
export interface RetryableErrorOptions {
  /** How long to wait before the next attempt, or when to make it. This replaces the retry policy's next wait. */
  retryAfter?: Duration | Date;
  cause?: unknown;
}

/** A failure that is retried like any other while attempts are left, and that can set the time of the next attempt. */
export class RetryableError extends ApplicationFailure {
  constructor(message: string, { retryAfter, cause }: RetryableErrorOptions = {}) {
    const wait = retryAfter instanceof Date ? retryAfter.getTime() - Date.now() : retryAfter;
    // A delay of 0 counts as unset, and the retry policy's wait would apply.
    const delay = typeof wait === 'number' ? Math.max(1, wait) : wait;
    super(message, 'RetryableError', false, undefined, cause as Error | undefined, delay);
  }
}
recognise(RetryableError, 'RetryableError', ({ type }) => type === 'RetryableError');

/**
 * Makes `instanceof Class` test a failure's fields. A stored failure is always read back as a plain
 * `ApplicationFailure`, so its prototype no longer tells which class was thrown.
 */
function recognise(Class: { prototype: Error }, name: string, test: (failure: ApplicationFailure) => boolean): void {
  Object.defineProperty(Class.prototype, 'name', { value: name, writable: true, configurable: true });
  Object.defineProperty(Class, Symbol.hasInstance, {
    value(this: unknown, candidate: unknown): boolean {
      if (this !== Class) return Function.prototype[Symbol.hasInstance].call(this, candidate);
      return candidate instanceof ApplicationFailure && test(candidate);
    },
  });
}
