import { expect, test } from 'vitest';
import { scanSideBySide } from '../../src/storage/scan';
import type { Log } from '../../src/storage/store';

const range = (count: number, at: (index: number) => number) => Array.from({ length: count }, (_, index) => at(index));

test.each([
  ['no matches', []],
  ['dense matches', range(3_000, (index) => index + 1)],
  ['uneven matches', range(3_000, (index) => 7 * index + ((index * index) % 6) + 1)],
  ['sparse matches', range(3_000, (index) => 1_000_000 * (index + 1))],
  [
    'sparse and then dense matches',
    [...range(500, (index) => 1e6 * (index + 1)), ...range(3_000, (index) => 1e9 + index)],
  ],
])('a scan side by side gives %s once and in order, with few reads to spare', async (_, revisions) => {
  let reads = 0;
  const log = {
    async scan(_pattern: string, after: number) {
      reads++;
      const revision = revisions.find((each) => each > after);
      return revision ? [{ key: 'k', value: new Uint8Array(), revision }] : [];
    },
  } as unknown as Log;
  const found: number[] = [];
  for await (const page of scanSideBySide(log, '>', revisions[0] ?? 0, revisions.at(-2) ?? 1e9))
    found.push(...page.map(({ revision }) => revision));
  expect(found).toEqual(revisions.slice(1, -1));
  expect(reads).toBeLessThanOrEqual(1.5 * revisions.length + 32);
});
