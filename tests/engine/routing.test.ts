import { expect, test } from 'vitest';
import { overridesOf, type Route } from '../../src/engine/routing';

const code = (version: string, ...workflowTypes: string[]) => ({ version, workflowTypes });
const own = code('own', 'order');

test.each<[string, Route, Record<string, number>]>([
  ["a queue's active version", { taskQueue: 'q', active: own }, { own: 100 }],
  ['a default export', { taskQueue: 'q', active: code('any', 'default') }, { any: 100 }],
  ['a ramp alone', { taskQueue: 'q', ramp: { ...own, percent: 10 } }, { own: 10 }],
  ['both', { taskQueue: 'q', active: own, ramp: { ...code('next', 'order'), percent: 10 } }, { own: 90, next: 10 }],
  [
    'no ramp of other types',
    { taskQueue: 'q', active: own, ramp: { ...code('x', 'mail'), percent: 10 } },
    { own: 100 },
  ],
  ['no ramp at 0%', { taskQueue: 'q', ramp: { ...own, percent: 0 } }, {}],
  ['no version of every queue', { active: own }, {}],
])('a version of every queue is overridden by %s', (_name, route, shares) => {
  const found = overridesOf([route], code('general', 'order'));
  expect(Object.fromEntries(found.map(({ version, percent }) => [version, percent]))).toEqual(shares);
  expect(overridesOf([route], { ...own, taskQueue: 'other' })).toEqual([]);
});
