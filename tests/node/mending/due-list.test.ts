import { expect, test } from 'vitest';
import { DueList } from '../../../src/node/mending/due-list';

function listOf(times: number[], limit?: number) {
  const list = new DueList(limit);
  times.forEach((atMs, index) => list.add(index + 1, atMs));
  return list;
}

test.each([
  [5, []],
  [10, [2]],
  [30, [1, 2, 4]],
  [99, [1, 2, 3, 4]],
])('by %i, the alarms %j are due', (timeMs, revisions) => {
  const list = listOf([30, 10, 40, 20]);
  expect(list.dueBy(timeMs)).toEqual(revisions);
  list.removeDueBy(timeMs);
  expect(list.dueBy(99)).toEqual([1, 2, 3, 4].filter((revision) => !revisions.includes(revision)));
});

test('a full list keeps the alarms that are due first, and says from when it is incomplete', () => {
  const list = listOf([40, 10, 30, 20, 35, 5], 4);
  expect([list.dueBy(99), list.completeUntilMs]).toEqual([[2, 4, 6], 30]);
});

test('a list that is full of one time stays within its limit', () => {
  const list = listOf(Array(20).fill(7), 4);
  expect([list.dueBy(99), list.completeUntilMs]).toEqual([[], 7]);
});
