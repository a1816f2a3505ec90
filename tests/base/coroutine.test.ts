import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from 'vitest';
import { type Coroutine, toPromise, type Wait, type Waiter } from '../../src/base/coroutine';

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

test.each(['resolve', 'reject'] as const)('a coroutine keeps its own context, whoever calls %s', async (end) => {
  const storage = new AsyncLocalStorage();
  let waiter!: Waiter<unknown>;
  function* waiting(): Coroutine<unknown> {
    try {
      yield (given) => void (waiter = given);
    } catch {
      // Only the context matters.
    }
    return storage.getStore();
  }
  const seen = storage.run('own', () => toPromise(waiting()));
  storage.run('other', () => waiter[end](error));
  expect(await seen).toBe('own');
});

test('a wait that is ended twice does not end the next one', async () => {
  const waiters: Waiter<string>[] = [];
  const wait: Wait<string> = (waiter) => void waiters.push(waiter);
  function* twice(): Coroutine<string[]> {
    return [yield wait, yield wait];
  }
  const seen = toPromise(twice());
  waiters[0].resolve('first');
  waiters[0].resolve('first again');
  waiters[1].resolve('second');
  expect(await seen).toEqual(['first', 'second']);
});
