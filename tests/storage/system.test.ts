import { afterEach, expect, test, vi } from 'vitest';
import { systemClock, systemRandom } from '../../src/storage/system';

afterEach(() => void vi.useRealTimers());

test.each(['at', 'after'] as const)('%s waits out 90 days', (method) => {
  vi.useFakeTimers({ now: 0 });
  const [callback, delayMs] = [vi.fn(), 90 * 86_400_000];
  systemClock[method](delayMs, callback);
  systemClock[method](delayMs, callback)();
  vi.advanceTimersByTime(delayMs - 1);
  expect(callback).not.toHaveBeenCalled();
  vi.advanceTimersByTime(1);
  expect(callback).toHaveBeenCalledOnce();
});

test('at waits longer when the calendar is set back', () => {
  vi.useFakeTimers({ now: 10_000 });
  const callback = vi.fn(() => Date.now());
  systemClock.at(11_000, callback);
  vi.setSystemTime(5_000);
  vi.runAllTimers();
  expect(callback).toHaveReturnedWith(11_000);
});

test('tokens are distinct and safe in a key', () => {
  const tokens = new Set(Array.from({ length: 2000 }, () => systemRandom.token()));
  expect([...tokens].filter((token) => /^[\w-]{12}$/.test(token))).toHaveLength(2000);
});
