import { type Duration, optionalMs, toMs } from '../base/duration';
import { ValueError } from '../base/errors';
import { keepsStrictOptions, lenientOptions } from '../base/lenient-options';
import { show } from '../base/show';
import type { RetryState, StoredFailure } from './values';

/** How often, and after what waits, a failed activity or workflow is tried again. */
export interface RetryPolicy {
  /** The wait after the first attempt. Default 1 second. */
  initialInterval?: Duration;
  /** Each wait is this many times the one before. Default 2. */
  backoffCoefficient?: number;
  /** The longest wait. Default 100 times `initialInterval`. */
  maximumInterval?: Duration;
  /** Counts the first attempt, so 1 means no retry. 0 and the default, `Infinity`, mean no limit. */
  maximumAttempts?: number;
  /** An `ApplicationFailure` whose `type` is listed here is not retried. */
  nonRetryableErrorTypes?: string[];
  /** The waits spelled out, in place of the three options that compute them. The last entry repeats. */
  backoff?: Duration[];
  /** No retry starts later than this after the first attempt was scheduled. Default unlimited. */
  expirationInterval?: Duration;
}

/** Holds only what the user set, so the default policy is `{}`. */
export interface StoredRetryPolicy {
  initialIntervalMs?: number;
  backoffCoefficient?: number;
  maximumIntervalMs?: number;
  maximumAttempts?: number;
  nonRetryableErrorTypes?: string[];
  backoffMs?: number[];
  expirationMs?: number;
}

type Curve = { initialInterval: number; backoffCoefficient: number; maximumInterval: number };

const CURVE_OPTIONS = ['initialInterval', 'backoffCoefficient', 'maximumInterval'] as const;
const OPTIONS = [...CURVE_OPTIONS, 'maximumAttempts', 'nonRetryableErrorTypes', 'backoff', 'expirationInterval'];
const warnOfTypos = lenientOptions('RetryPolicy', OPTIONS);
/** For the checks of options that have a `retry`, beside which these are easily put. */
export const NESTED_RETRY_OPTIONS: string[] = OPTIONS.map((name) => `retry.${name}`);
const LATEST_DATE_MS = 8.64e15;

/**
 * Checks a policy and converts it to its stored form.
 *
 * @throws {ValueError} For a value out of range. A malformed duration is a `TypeError`.
 */
export function compileRetryPolicy(policy: RetryPolicy | undefined): StoredRetryPolicy {
  if (!isSet(policy)) return {};
  if (typeof policy !== 'object' || Array.isArray(policy)) {
    throw new ValueError(`A retry policy must be an object such as { maximumAttempts: 3 }, but is ${show(policy)}.`);
  }
  const unknown = Object.keys(policy).find((key) => !OPTIONS.includes(key));
  if (unknown !== undefined && keepsStrictOptions()) {
    throw new ValueError(`RetryPolicy has no option ${show(unknown)}. Its options are ${OPTIONS.join(', ')}.`);
  }
  warnOfTypos(policy);
  const stored = isSet(policy.backoff) ? compileList(policy) : compileCurve(policy);
  const { maximumAttempts, nonRetryableErrorTypes: types } = policy;
  const isUnlimited = maximumAttempts === Infinity || (maximumAttempts === 0 && !keepsStrictOptions());
  if (isSet(maximumAttempts) && !isUnlimited) {
    if (!Number.isInteger(maximumAttempts) || maximumAttempts < 1) {
      throw invalid('maximumAttempts', 'a positive integer or Infinity', maximumAttempts);
    }
    stored.maximumAttempts = maximumAttempts;
  }
  if (isSet(types)) {
    if (!Array.isArray(types) || types.some((type) => typeof type !== 'string')) {
      throw invalid('nonRetryableErrorTypes', 'an array of type names', types);
    }
    if (types.length > 0) stored.nonRetryableErrorTypes = [...types];
  }
  const expirationMs = optionalMs(policy.expirationInterval, 'RetryPolicy.expirationInterval');
  if (expirationMs !== undefined) stored.expirationMs = expirationMs;
  return stored;
}

function compileCurve({ initialInterval, backoffCoefficient, maximumInterval }: RetryPolicy): StoredRetryPolicy {
  const stored: StoredRetryPolicy = {};
  if (isSet(initialInterval)) stored.initialIntervalMs = intervalMs(initialInterval, 'initialInterval');
  if (isSet(backoffCoefficient)) {
    if (!Number.isFinite(backoffCoefficient) || backoffCoefficient <= 0) {
      throw invalid('backoffCoefficient', 'a number greater than 0', backoffCoefficient);
    }
    stored.backoffCoefficient = backoffCoefficient;
  }
  if (isSet(maximumInterval)) {
    stored.maximumIntervalMs = intervalMs(maximumInterval, 'maximumInterval');
    const initialMs = curveOf(stored).initialInterval;
    if (stored.maximumIntervalMs < initialMs) {
      throw invalid('maximumInterval', `at least initialInterval (${initialMs} ms)`, maximumInterval);
    }
  }
  return stored;
}

function compileList(policy: RetryPolicy): StoredRetryPolicy {
  const { backoff } = policy;
  if (!Array.isArray(backoff) || backoff.length === 0) {
    throw invalid('backoff', "a list of durations such as ['1s', '10s', '1m']", backoff);
  }
  const rival = CURVE_OPTIONS.find((option) => isSet(policy[option]));
  if (rival) throw new ValueError(`RetryPolicy.backoff lists every wait, so ${rival} would do nothing. Remove one.`);
  return { backoffMs: Array.from(backoff, (wait, index) => intervalMs(wait, `backoff[${index}]`)) };
}

function intervalMs(interval: Duration, option: string): number {
  const value = toMs(interval, `RetryPolicy.${option}`);
  if (value <= 0) throw invalid(option, 'greater than 0', interval);
  return value;
}

function invalid(option: string, expected: string, actual: unknown): ValueError {
  return new ValueError(`RetryPolicy.${option} must be ${expected}, but is ${show(actual)}.`);
}

function isSet<T>(value: T | undefined | null): value is T {
  return value !== undefined && value !== null;
}

function curveOf({ initialIntervalMs = 1000, backoffCoefficient = 2, maximumIntervalMs }: StoredRetryPolicy): Curve {
  const maximumInterval = maximumIntervalMs ?? 100 * initialIntervalMs;
  return { initialInterval: initialIntervalMs, backoffCoefficient, maximumInterval };
}

/** The policy in force, with its defaults filled in and its durations in milliseconds. */
export function describeRetryPolicy(stored: StoredRetryPolicy): RetryPolicy {
  // The fields are assigned one by one, because an object spread here was half the cost of activityInfo().
  const policy: RetryPolicy = stored.backoffMs ? { backoff: [...stored.backoffMs] } : curveOf(stored);
  policy.maximumAttempts = stored.maximumAttempts ?? Infinity;
  policy.nonRetryableErrorTypes = stored.nonRetryableErrorTypes?.slice() ?? [];
  if (stored.expirationMs !== undefined) policy.expirationInterval = stored.expirationMs;
  return policy;
}

/** Says when to try again after a failed attempt, or why not to. */
export function decideRetry(args: {
  policy: StoredRetryPolicy;
  /** The attempt that just failed, from 1. */
  attempt: number;
  failure: StoredFailure;
  nowMs: number;
  firstScheduledAtMs: number;
  deadlineMs?: number;
}): { retryAtMs: number } | { retryState: RetryState } {
  const { policy, attempt, failure, nowMs, firstScheduledAtMs, deadlineMs = Infinity } = args;
  const timeoutType = failure.timeoutFailureInfo?.timeoutType;
  if (timeoutType === 'SCHEDULE_TO_START' || timeoutType === 'SCHEDULE_TO_CLOSE') return { retryState: 'TIMEOUT' };
  if (isFinal(failure, policy)) return { retryState: 'NON_RETRYABLE_FAILURE' };
  if (attempt >= (policy.maximumAttempts ?? Infinity)) return { retryState: 'MAXIMUM_ATTEMPTS_REACHED' };

  // An attempt that a worker's shutdown cut short does not show that the activity is failing, so it is retried without
  // a backoff.
  const info = failure.applicationFailureInfo;
  const waitMs = info?.type === 'WorkerShutdown' ? 0 : (info?.nextRetryDelayMs ?? waitAfterMs(policy, attempt));
  const retryAtMs = Math.min(nowMs + Math.max(1, Math.ceil(waitMs)), LATEST_DATE_MS);
  const expiresAtMs = firstScheduledAtMs + (policy.expirationMs ?? Infinity);
  return retryAtMs > Math.min(deadlineMs, expiresAtMs) ? { retryState: 'TIMEOUT' } : { retryAtMs };
}

function isFinal(failure: StoredFailure, policy: StoredRetryPolicy): boolean {
  const info = failure.applicationFailureInfo;
  if (info?.nonRetryable || failure.serverFailureInfo?.nonRetryable || failure.terminatedFailureInfo) return true;
  return info?.type !== undefined && policy.nonRetryableErrorTypes?.includes(info.type) === true;
}

/** The policy's wait after this attempt has failed. */
export function waitAfterMs(policy: StoredRetryPolicy, attempt: number): number {
  if (policy.backoffMs) return policy.backoffMs[Math.min(attempt, policy.backoffMs.length) - 1];
  const { initialInterval, backoffCoefficient, maximumInterval } = curveOf(policy);
  return Math.min(initialInterval * backoffCoefficient ** (attempt - 1), maximumInterval);
}
