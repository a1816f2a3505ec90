// npm run sim -- [--seeds 1000] [--from 1] [--jobs 1], or --seed N for one seed and its trace.
import { parseArgs } from 'node:util';
import { range, runBatches, wholeNumber } from './launch.mjs';

const number = (fallback) => ({ type: 'string', default: fallback });
const { values } = parseArgs({
  options: { seeds: number('1000'), from: number('1'), jobs: number('1'), seed: { type: 'string' } },
});
const printsTrace = values.seed !== undefined;
const seeds = printsTrace
  ? [wholeNumber(values.seed, 'seed', 0)]
  : range(wholeNumber(values.from, 'from', 0), wholeNumber(values.seeds, 'seeds'));
const jobs = Math.min(wholeNumber(values.jobs, 'jobs'), seeds.length);

const results = await runBatches(
  range(0, jobs).map((job) => ({ seeds: seeds.filter((_, index) => index % jobs === job), printsTrace })),
);
const failures = results.flatMap((result) => result.failures);
const cpuMs = results.reduce((sum, result) => sum + result.cpuMs, 0);
const counts = {};
for (const [name, count] of results.flatMap((result) => Object.entries(result.counts))) {
  counts[name] = (counts[name] ?? 0) + count;
}

if (!printsTrace) {
  const listed = Object.entries(counts).sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true }));
  console.log(listed.map(([name, count]) => `${name.replace(/^(G\d+) .*/, '$1')}: ${count}`).join(', '));
}
console.log(
  `${seeds.length - failures.length} of ${seeds.length} seeds passed, at ${(cpuMs / seeds.length).toFixed(0)} ms of CPU each.`,
);
if (failures.length > 0) {
  console.log(`Replay one with: npm run sim -- --seed ${failures[0].seed}`);
  process.exitCode = 1;
}
