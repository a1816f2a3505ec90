import { beforeAll, describe, expect, test } from 'vitest';
import type { BatchResult } from './batch';
import { checks } from './checks';
import { faults } from './faults';
import { range, runBatches } from './launch.mjs';
import { simulate } from './simulate';
import { STALL_STORIES } from './stalls';
import { actions } from './workload/actions';

/** As many as leave the whole suite well under 15 minutes on two cores. `npm run sim` runs more. */
const SEEDS = 150;

describe(`${SEEDS} seeds`, () => {
  let result: BatchResult;
  beforeAll(async () => {
    [result] = await runBatches([{ seeds: range(1, SEEDS) }]);
  }, 300_000);

  const failuresOf = (name: string) =>
    result.failures
      .filter(({ check }) => check === name)
      .map(({ seed, message }) => `npm run sim -- --seed ${seed}: ${message}`);

  test.each(Object.keys(checks))('%s', (name) => {
    expect(failuresOf(name)).toEqual([]);
    expect(result.counts[name], 'claims judged').toBeGreaterThan(20);
  });

  test.each(STALL_STORIES)('the story %s is told', (name) => {
    expect(result.counts[name]).toBeGreaterThan(0);
  });

  test('clients get no error that they cannot expect', () => {
    expect(failuresOf('simulator')).toEqual([]);
  });

  test('every fault strikes, every action is taken, and some job takes a checkpoint', () => {
    const names = [...Object.keys(faults), 'drop', 'delay', 'duplicate', ...Object.keys(actions), 'checkpoint'];
    expect(names.filter((name) => !result.counts[name])).toEqual([]);
  });
});

test('a seed replays exactly, whatever ran before it, and in any process', async () => {
  const seeds = [11, 12, 13];
  const hashes = [];
  for (const seed of seeds.toReversed()) hashes.unshift((await simulate(seed)).trace.hash());
  const [bundled] = await runBatches([{ seeds, keepsHashes: true }]);
  expect(bundled.hashes).toEqual(hashes);
  expect(new Set(hashes).size).toBe(seeds.length);
}, 300_000);

test('a trace tells what happened', async () => {
  const trace = (await simulate(11)).trace.print();
  expect(trace).toMatch(/^ +\d+\.\d{3} client\d +CALLS start plan\d+ on "/m);
  expect(trace).toMatch(/ COMMITS run [0-9a-f]{8} of ".+" \[started/);
});
