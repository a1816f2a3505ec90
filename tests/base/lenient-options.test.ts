import { afterEach, expect, test, vi } from 'vitest';
import { lenientOptions } from '../../src/base/lenient-options';
import { compileActivityOptions } from '../../src/engine/options/activity-options';

afterEach(() => void vi.restoreAllMocks());

function warningsOf(work: () => unknown) {
  const emit = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  work();
  return emit.mock.calls.map(([message]) => message);
}

test.each([
  [{ heartbeatTimout: 1 }, 'heartbeatTimeout'],
  [{ taskqueue: 'a' }, 'taskQueue'],
  [{ rerty: {} }, 'retry'],
  [{ retries: 3 }, 'retry'],
  [{ retryPolicy: {} }, 'retry'],
  [{ timeout: 1 }, 'startToCloseTimeout'],
  [{ maximumAttempts: 1 }, 'retry.maximumAttempts'],
  [{ retry: { maxAttempts: 1 } }, 'maximumAttempts'],
  [{ retry: { nonRetryableErrors: [] } }, 'nonRetryableErrorTypes'],
])('%j is warned of once', (options, meant) => {
  const compile = () => compileActivityOptions({ startToCloseTimeout: 1, ...options } as any, false);
  expect(warningsOf(() => [compile(), compile()])).toEqual([expect.stringContaining(`Did you mean ${meant}?`)]);
});

test("a program's own keys, and a related call's, change nothing and bring no warning", () => {
  const shared = { owner: 'a', taskQueue: 'q', heartbeatTimeout: 1, priority: { priorityKey: 1 }, deadLetter: false };
  const compile = (more: object) => compileActivityOptions({ startToCloseTimeout: 1, ...more }, true);
  expect(warningsOf(() => expect(compile(shared)).toEqual(compile({})))).toEqual([]);
});

test('known keys are kept, inherited ones and symbols included, and the given object is left alone', () => {
  const symbol = Symbol('own');
  const given = Object.freeze(Object.assign(Object.create({ a: 1 }), { other: 2, [symbol]: 3 }));
  expect(lenientOptions('It', ['a', 'b'])(given)).toStrictEqual({ a: 1, [symbol]: 3 });
});

test('an option that must not be ignored is refused, unless it is off', () => {
  const pick = lenientOptions('It', ['a'], { refused: { useVersioning: 'Use patched().' } });
  expect(() => pick({ useVersioning: true })).toThrow('It has no option "useVersioning". Use patched().');
  expect(pick({ useVersioning: false })).toEqual({});
  expect(() => pick(null as any)).toThrow('needs an object of options');
});
