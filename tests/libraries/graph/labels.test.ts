import { expect, test } from 'vitest';
import { describeMapping } from '../../../src/sdk/graph-jobs/mapping/describe';

const pipe = (...rows: unknown[]) => ({ '@pipe': rows });

test.each([
  ['{a.data.total}', 'a.data.total'],
  ['text', '"text"'],
  [{ key: 1 }, '{…}'],
  [pipe(['{a.data.total}', 100], ['{@number.gt}']), 'number.gt(a.data.total, 100)'],
  [
    pipe(['{a.data.name}', ' '], ['{@string.split}', 0], ['{@array.get}']),
    'array.get(string.split(a.data.name, " "), 0)',
  ],
  [pipe(pipe([1, 2], ['{@math.add}']), pipe([3]), ['{@number.gt}']), 'number.gt(math.add(1, 2), 3)'],
  [pipe(['{a.data.list}', 0], { '@reduce': [] }), 'reduce(a.data.list, 0)'],
  [{ '@pipe': 'no list' }, '…'],
])("an edge's label shows %j as %s", (mapping, label) => {
  expect(describeMapping(mapping)).toBe(label);
});
