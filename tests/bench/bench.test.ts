// The benchmark's own rules. No speed is asserted here.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { temporalVersion } from '../support/temporal.mjs';
import { verdictOn } from './against.mjs';
import { plan } from './measurements.mjs';
import { judge, PARTS, wantedBy } from './parts.mjs';
import { summarize } from './report.mjs';
import { atFixedRate } from './workloads.mjs';

vi.mock('node:os', async (original) => ({
  ...(await original<typeof import('node:os')>()),
  networkInterfaces: () => ({ lo: [], eth0: [] }),
}));

const figureOf = (...values: number[]) => summarize(values.map((value) => ({ value }))).value;
const bench = (args: string[], env = {}) =>
  promisify(execFile)(process.execPath, [join(import.meta.dirname, 'main.mjs'), ...args], {
    env: { ...process.env, ...env },
  });

test('a figure is the median of its rounds, and is missing if a round has none', () => {
  expect(figureOf(30, 4, 100)).toEqual({ median: 30, min: 4, max: 100 });
  expect(figureOf(1, 2, 4, 9)).toEqual({ median: 3, min: 1, max: 9 });
  expect(figureOf(1, NaN, 2)).toBeUndefined();
});

test.each([
  ['a higher cost', [120, 121, 122], [99, 100, 101], false, 'worse'],
  ['a lower cost', [99, 100, 101], [120, 121, 122], false, 'better'],
  ['a lower rate', [99, 100, 101], [120, 121, 122], true, 'worse'],
  ['a higher rate', [120, 121, 122], [99, 100, 101], true, 'better'],
  ['ranges that overlap', [100, 150, 160], [99, 100, 101], false, 'unclear'],
  ['a difference within the margin', [108, 109, 110], [99, 100, 101], false, 'unclear'],
  ['too few rounds', [200, 201], [99, 100], false, 'unclear'],
  ['a workload that no longer finishes', [100, NaN, 100], [99, 100, 101], false, 'worse'],
])('against a commit: %s', (_, ours, theirs, higherIsBetter, verdict) => {
  expect(verdictOn(figureOf(...ours), figureOf(...theirs), { higherIsBetter, rounds: ours.length })).toBe(verdict);
});

test.each([
  [70, 100, { value: 0.7, met: true }],
  [69, 100, { value: 0.69, met: false }],
  [70, 0, { value: undefined, met: false }],
  [70, NaN, { value: undefined, met: false }],
])('a target of 0.7, with %d over %d', (ours, theirs, expected) => {
  const target = { name: '', of: [{ label: 'a' }, 'rate'], over: [{ label: 'b' }, 'rate'], bound: { atLeast: 0.7 } };
  expect(judge(target, { a: { rate: figureOf(ours) }, b: { rate: figureOf(theirs) } })).toMatchObject(expected);
});

test('a part takes each measurement once, and only those that it needs', () => {
  const planned = (name: string) => plan(wantedBy(PARTS[name])).map(({ label, figures }) => [label, ...figures]);
  expect(planned('floor')).toEqual([
    ['Sync off: jetmesh', 'perSecond'],
    ['Sync off: floor', 'perSecond'],
    ['Sync off: jetmesh, queued', 'perSecond'],
  ]);
  expect(planned('bytes')).toEqual([['Sync off: jetmesh', 'bytesPerStep', 'bytesPerStepOf100']]);
});

test('no target depends on Temporal', () => {
  const judged = Object.values<any>(PARTS).flatMap(({ targets }) => plan(wantedBy({ targets })));
  expect(new Set(judged.map(({ needs }) => needs))).toEqual(new Set([undefined, 'postgres']));
});

test('at a fixed rate, a start that a stall held up is timed from when it was due', async () => {
  let [nowMs, started] = [0, 0];
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => nowMs);
  onTestFinished(() => clock.mockRestore());
  // The first start stalls the process for five seconds, and no other takes any time.
  async function run({ payload }: { payload: string }) {
    if (started++ === 0) nowMs += 5_000;
    return payload;
  }
  // The counted starts are due at 1,000 ms, 1,010 ms and so on.
  expect(await atFixedRate({ run }, { perSecond: 100, seconds: 1 })).toEqual({
    steadyPerSecond: 100,
    steadyP99Ms: 3_990,
  });
  expect(started).toBe(200);
});

test("Temporal's CLI is not run where there is more than loopback", () => {
  expect(temporalVersion).toThrow('loopback alone');
});

test('it measures a part, and goes on without a peer that is missing', async () => {
  const { stdout } = await bench(['bytes', 'temporal', '--json', '--rounds=1', '--seconds=0.1', '--warm-up=0.1'], {
    TEMPORAL_CLI: join(import.meta.dirname, 'no-such-program'),
  });
  const { temporal, targets, notes } = JSON.parse(stdout);
  expect(Object.keys(temporal)).toEqual(['Sync off: jetmesh', 'Sync off: jetmesh, local']);
  expect(notes).toEqual([expect.stringContaining('Temporal is left out')]);
  // Each step stores at least its result, of 100 bytes.
  expect(targets.map(({ value }: { value: number }) => value >= 100)).toEqual([true, true]);
}, 120_000);

test.each([
  [['flor'], '"flor" is not one of compare, floor'],
  [['--against', 'no-such-commit'], 'has no commit "no-such-commit"'],
  [['--rounds', '1.5'], 'whole number'],
  [['--seconds', '0'], 'above 0'],
])('it refuses %j', async (args, message) => {
  await expect(bench(args)).rejects.toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
});
