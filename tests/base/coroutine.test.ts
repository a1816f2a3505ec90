import { expect, test } from 'vitest';
import { type Coroutine, toPromise, type Wait } from '../../src/base/coroutine';

const error = new Error('no');

test.each<[string, Promise<unknown> | Wait<unknown> | (() => never), unknown]>([
  ['a promise', Promise.resolve(1), 1],
  ['a wait that ends at once', (waiter) => waiter.resolve(2), 2],
  ['a wait that ends later', (waiter) => void setImmediate(waiter.resolve, 3), 3],
  ['a wait that fails', (waiter) => void setImmediate(waiter.reject, error), 'caught no'],
  [
    'a wait that throws',
    () => {
      throw error;
    },
    'caught no',
  ],
])('a coroutine goes on after %s', async (_, awaited, expected) => {
  function* inner(): Coroutine<unknown> {
    return yield awaited;
  }
  function* outer(): Coroutine<unknown> {
    try {
      return yield* inner();
    } catch (thrown) {
      return `caught ${(thrown as Error).message}`;
    }
  }
  expect(await toPromise(outer())).toBe(expected);
});

test('a rejection that a coroutine does not catch runs its finally, and rejects its promise', async () => {
  const steps: string[] = [];
  function* failing(): Coroutine<void> {
    try {
      steps.push('began');
      yield Promise.reject(error);
    } finally {
      steps.push('ended');
    }
  }
  const ending = toPromise(failing());
  expect(steps).toEqual(['began']);
  await expect(ending).rejects.toBe(error);
  expect(steps).toEqual(['began', 'ended']);
});
