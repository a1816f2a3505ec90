import fc from 'fast-check';
import { type RetryPolicy, ValueError } from 'jetmesh/common';
import { expect, test } from 'vitest';
import { compileRetryPolicy, decideRetry, describeRetryPolicy } from '../../src/model/retry';
import type { StoredFailure } from '../../src/model/values';
import { checkProperty } from '../support/property';

function decide(policy: RetryPolicy, attempt: number, info: Partial<StoredFailure> = {}, deadlineMs?: number) {
  const failure = { message: 'boom', ...info };
  return decideRetry({
    policy: compileRetryPolicy(policy),
    attempt,
    failure,
    nowMs: 10_000,
    firstScheduledAtMs: 0,
    deadlineMs,
  });
}
const after = (waitMs: number) => ({ retryAtMs: 10_000 + waitMs });
const stop = (retryState: string) => ({ retryState });

test('the default policy is stored as nothing, and doubles from 1 s to 100 s', () => {
  expect(compileRetryPolicy(undefined)).toStrictEqual({});
  expect(compileRetryPolicy({ maximumAttempts: Infinity, backoff: undefined })).toStrictEqual({});
  expect([1, 2, 7, 8, 2 ** 53].map((attempt) => decide({}, attempt))).toEqual(
    [1000, 2000, 64_000, 100_000, 100_000].map(after),
  );
  expect(describeRetryPolicy({})).toEqual({
    initialInterval: 1000,
    backoffCoefficient: 2,
    maximumInterval: 100_000,
    maximumAttempts: Infinity,
    nonRetryableErrorTypes: [],
  });
});

test('the last entry of a backoff list repeats', () => {
  expect([1, 2, 3, 99].map((attempt) => decide({ backoff: ['1s', '10s', '1m'] }, attempt))).toEqual(
    [1000, 10_000, 60_000, 60_000].map(after),
  );
});

test.each<[string, RetryPolicy, Partial<StoredFailure>, object]>([
  [
    'nonRetryable',
    { maximumAttempts: 1 },
    { applicationFailureInfo: { nonRetryable: true } },
    stop('NON_RETRYABLE_FAILURE'),
  ],
  [
    'a listed type',
    { nonRetryableErrorTypes: ['Bad'] },
    { applicationFailureInfo: { type: 'Bad' } },
    stop('NON_RETRYABLE_FAILURE'),
  ],
  ['another type', { nonRetryableErrorTypes: ['Bad'] }, { applicationFailureInfo: { type: 'bad' } }, after(1000)],
  ['nextRetryDelay', { maximumInterval: '2s' }, { applicationFailureInfo: { nextRetryDelayMs: 5000 } }, after(5000)],
  ['the last attempt', { maximumAttempts: 1 }, {}, stop('MAXIMUM_ATTEMPTS_REACHED')],
  ['the last but one', { maximumAttempts: 2 }, {}, after(1000)],
  ['just within expiration', { expirationInterval: '11s' }, {}, after(1000)],
  ['past expiration', { expirationInterval: 10_999 }, {}, stop('TIMEOUT')],
  ['START_TO_CLOSE', {}, { timeoutFailureInfo: { timeoutType: 'START_TO_CLOSE' } }, after(1000)],
  ['HEARTBEAT', {}, { timeoutFailureInfo: { timeoutType: 'HEARTBEAT' } }, after(1000)],
  ['SCHEDULE_TO_START', {}, { timeoutFailureInfo: { timeoutType: 'SCHEDULE_TO_START' } }, stop('TIMEOUT')],
  ['SCHEDULE_TO_CLOSE', {}, { timeoutFailureInfo: { timeoutType: 'SCHEDULE_TO_CLOSE' } }, stop('TIMEOUT')],
  ['a cancellation', {}, { canceledFailureInfo: {} }, after(1000)],
  ['a termination', {}, { terminatedFailureInfo: {} }, stop('NON_RETRYABLE_FAILURE')],
])('after the first attempt: %s', (_name, policy, info, expected) => {
  expect(decide(policy, 1, info)).toEqual(expected);
});

test.each([
  { maximumAttempts: -1 },
  { maximumAttempts: 1.5 },
  { initialInterval: 0 },
  { maximumInterval: '500ms' },
  { backoffCoefficient: 0 },
  { backoffCoefficient: NaN },
  { backoff: [] },
  { backoff: ['1s', 0] },
  { initialInterval: '1s', backoff: ['1s'] },
  { nonRetryableErrorTypes: [TypeError] },
])('%o is refused by name', (policy) => {
  expect(() => compileRetryPolicy(policy as never)).toThrow(ValueError);
  expect(() => compileRetryPolicy(policy as never)).toThrow(Object.keys(policy)[0]);
});

test('a retry comes later than now, within the longest wait and the deadline, and as its description says', () => {
  const policies = fc.record(
    {
      initialInterval: fc.integer({ min: 1, max: 1000 }),
      maximumInterval: fc.integer({ min: 1000, max: 1e9 }),
      backoffCoefficient: fc.double({ min: 0.01, max: 1e6, noNaN: true }),
    },
    { requiredKeys: [] },
  );
  const attempts = fc.oneof(fc.integer({ min: 1, max: 10 }), fc.integer({ min: 1 }));
  checkProperty(
    fc.property(policies, attempts, (policy, attempt) => {
      const described = describeRetryPolicy(compileRetryPolicy(policy));
      const { retryAtMs } = decide(policy, attempt) as { retryAtMs: number };
      expect(retryAtMs).toBeGreaterThan(10_000);
      expect(retryAtMs).toBeLessThanOrEqual(10_000 + Number(described.maximumInterval));
      expect(decide(described, attempt, {}, retryAtMs)).toEqual({ retryAtMs });
      expect(decide(policy, attempt, {}, retryAtMs - 1)).toEqual(stop('TIMEOUT'));
    }),
  );
});
