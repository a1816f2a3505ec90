import { expect, test } from 'vitest';
import { FairBacklog, type WaitingTask } from '../../../src/node/activities/dispatch/fair-backlog';

function backlogWith(mayRun: (key: string, activityType: string) => boolean = () => true) {
  const backlog = new FairBacklog(mayRun);
  let revision = 0;
  const add = (count: number, key: string, more: Partial<WaitingTask> = {}) => {
    for (let n = 0; n < count; n++)
      backlog.add({ revision: ++revision, lane: '3', key, weight: 1, activityType: 'x', isReturned: false, ...more });
  };
  const take = (count: number, allows = (_type: string) => true) =>
    Array.from({ length: count }, () => backlog.take(allows)).filter((task) => !!task);
  const keys = (count: number) => take(count).reduce((text, { key }) => text + key, '');
  return { backlog, add, take, keys };
}

const countOf = (text: string, key: string) => text.split(key).length - 1;

test('a key that comes behind a flood waits for one of its tasks at most, and gets no credit for being idle', () => {
  const { add, keys } = backlogWith();
  add(1_000, 'a');
  expect(keys(50)).toBe('a'.repeat(50));
  add(3, 'b');
  expect(countOf(keys(2), 'b')).toBe(1);
  expect(countOf(keys(4), 'b')).toBe(2);
});

test.each([
  { a: { weight: 3 }, b: {}, share: 300 },
  { a: { weight: 0.25 }, b: {}, share: 80 },
  { a: { lane: '2' }, b: { weight: 100 }, share: 320 },
  { a: { lane: 'bulk' }, b: {}, share: 200 },
] as const)('of 400 turns, $a against $b gets $share', ({ a, b, share }) => {
  const { add, keys } = backlogWith();
  add(400, 'a', a);
  add(400, 'b', b);
  expect(Math.abs(countOf(keys(400), 'a') - share)).toBeLessThanOrEqual(1);
});

test('a key has one share however many types it uses, and keys that keep coming do not starve a flood', () => {
  const { add, keys } = backlogWith();
  for (const activityType of ['x', 'y', 'z']) add(100, 'a', { activityType });
  let served = '';
  for (let n = 0; n < 100; n++) {
    if (!served.endsWith('a')) add(1, 'b');
    served += keys(1);
  }
  expect(Math.abs(countOf(served, 'a') - 50)).toBeLessThanOrEqual(2);
});

test("within a key, returned tasks go first, and a fan-out leaves room for the key's other runs", () => {
  const { add, take } = backlogWith();
  add(3, 'a', { lane: 'bulk' });
  add(4, 'a');
  add(1, 'a', { isReturned: true });
  expect(take(9).map(({ revision }) => revision)).toEqual([8, 4, 5, 6, 1, 7, 2, 3]);
});

test('a key with no room is set aside until it is woken, and a type with no room is passed over', () => {
  const limited = new Set(['a x']);
  const asked: string[] = [];
  const { backlog, add, take, keys } = backlogWith((key, type) => (asked.push(key), !limited.has(`${key} ${type}`)));
  add(2, 'a');
  add(50, 'b');
  add(1, 'c', { activityType: 'y' });
  expect(take(60, (type) => type === 'x')).toHaveLength(50);
  expect([countOf(asked.join(''), 'a'), backlog.runnableTypes(), backlog.weights]).toEqual([1, ['y'], { 3: 1 }]);
  add(1, 'a', { activityType: 'y' });
  expect(take(5).map(({ activityType }) => activityType)).toEqual(['y', 'y']);
  limited.clear();
  backlog.wake('a');
  expect([keys(5), backlog.size, backlog.lineCount]).toEqual(['aa', 0, 0]);
});

test('it lists the largest keys, and forgets removed tasks', () => {
  const { backlog, add, keys } = backlogWith();
  add(2, 'a');
  add(9, '');
  add(1, 'b', { lane: '1' });
  add(2, 'b');
  expect(backlog.largest(1)).toEqual([{ key: 'b', waiting: 3 }]);
  backlog.retain((revision) => revision === 2 || revision === 13);
  expect([backlog.size, keys(5)]).toEqual([2, 'ab']);
});
