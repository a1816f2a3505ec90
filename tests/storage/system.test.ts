import { AsyncLocalStorage } from 'node:async_hooks';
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

test("a long timer waits in a list first, and still fires on time, in order, and in its caller's context", async () => {
  const storage = new AsyncLocalStorage();
  const fired: unknown[] = [];
  const [fromMs, dueAtMs] = [performance.now(), Date.now() + 700];
  const keepAlive = setInterval(() => {}, 1_000);
  await new Promise<void>((resolve) =>
    storage.run('caller', () => {
      systemClock.at(dueAtMs, () => resolve(void fired.push(['at', Date.now() >= dueAtMs, storage.getStore()])));
      systemClock.after(500, () => fired.push(['after', performance.now() - fromMs >= 500, storage.getStore()]));
      systemClock.after(500, () => fired.push('cancelled in the list'))();
      const cancelLater = systemClock.after(600, () => fired.push('cancelled once it was armed'));
      systemClock.after(300, cancelLater);
    }),
  );
  clearInterval(keepAlive);
  expect(fired).toEqual([
    ['after', true, 'caller'],
    ['at', true, 'caller'],
  ]);
});

test("long timers that wait in one list do not see each other's context", async ({ onTestFinished }) => {
  const storage = new AsyncLocalStorage();
  const keepAlive = setInterval(() => {}, 1_000);
  onTestFinished(() => clearInterval(keepAlive));
  const seenBy = (caller: string) =>
    new Promise((resolve) => storage.run(caller, () => systemClock.after(500, () => resolve(storage.getStore()))));
  // Node gives a timer that has fired the context of whoever refreshes it, so the list must have been used before.
  await seenBy('earlier');
  expect(await Promise.all([seenBy('first'), seenBy('second')])).toEqual(['first', 'second']);
});

test('tokens are distinct and safe in a key', () => {
  const tokens = new Set(Array.from({ length: 2000 }, () => systemRandom.token()));
  expect([...tokens].filter((token) => /^[\w-]{12}$/.test(token))).toHaveLength(2000);
});
