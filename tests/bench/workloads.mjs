// The workloads that every engine gets. An engine gives `run({ id, steps, parallel, payload })`, which starts a
// workflow of echo steps and resolves to its result: the payload, or with `parallel` an array of it.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { cpuMsOf, ownCpuMs } from './servers.mjs';

export const STEPS = 3;
const WARM_UP_MS = 4_000;
const LATENCY_RUNS = 300;
/** What has not finished by now is reported as missing. */
const CAP_MS = 12_000;

/** Runs one workflow, checks its result, and resolves to how long it took. */
export async function timeOne(engine, steps, parallel = false) {
  const id = randomUUID();
  const payload = id.padEnd(100, 'x');
  const start = performance.now();
  const result = await engine.run({ id, steps, parallel, payload });
  const ms = performance.now() - start;
  const isRight = parallel ? result?.length === steps && result.every((item) => item === payload) : result === payload;
  if (!isRight) throw new Error(`Wrong result: ${JSON.stringify(result)?.slice(0, 200)}`);
  return ms;
}

export async function throughput(engine, { seconds, inFlight = engine.inFlight }) {
  let completed = 0;
  const stop = new AbortController();
  const loops = Promise.all(
    Array.from({ length: inFlight }, async () => {
      for (; !stop.signal.aborted; completed++) await timeOne(engine, STEPS);
    }),
  );
  const sample = () => ({ completed, ms: performance.now(), own: ownCpuMs(), server: cpuMsOf(engine.serverPid) });
  await Promise.race([loops, sleep(WARM_UP_MS)]);
  const before = sample();
  await Promise.race([loops, sleep(1000 * Math.max(seconds, engine.leastSeconds ?? 0))]);
  const after = sample();
  stop.abort();
  await loops;
  const count = after.completed - before.completed;
  return {
    perSecond: (1000 * count) / (after.ms - before.ms),
    nodeCpuUsPerStep: (1000 * (after.own - before.own)) / (count * STEPS),
    serverCpuUsPerStep: (1000 * (after.server - before.server)) / (count * STEPS),
    peakMb: process.resourceUsage().maxRSS / 1024,
  };
}

async function latency(engine) {
  const samples = [];
  const end = performance.now() + CAP_MS / 2;
  while (samples.length < LATENCY_RUNS && performance.now() < end) samples.push(await timeOne(engine, STEPS));
  samples.sort((a, b) => a - b);
  const percentile = (share) => samples[Math.ceil(samples.length * share) - 1];
  return { p50Ms: percentile(0.5), p99Ms: percentile(0.99) };
}

const thousandSteps = (engine, parallel) => Promise.race([timeOne(engine, 1000, parallel), sleep(CAP_MS, NaN)]);

/** Throughput goes first, and warms the engine up for the rest. */
export async function measureAll(engine, options) {
  const figures = await throughput(engine, options);
  if (options.only === 'throughput') return figures;
  await engine.beforeLatency?.();
  Object.assign(figures, await latency(engine), await engine.countStored?.(() => timeOne(engine, STEPS)));
  if (engine.hasOnlyShortRuns) return figures;
  figures.sequentialMs = await thousandSteps(engine, false);
  // A run that was given up is still using the machine.
  if (!Number.isNaN(figures.sequentialMs)) figures.fanOutMs = await thousandSteps(engine, true);
  return figures;
}
