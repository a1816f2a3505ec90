// The workloads that every engine gets. An engine gives `run({ id, steps, parallel, payload })`, which starts a
// workflow of echo steps and resolves to its result: the payload, or with `parallel` an array of it.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { cpuMsOf, ownCpuMs } from './servers.mjs';
import { countStored } from './stored.mjs';

export const STEPS = 3;
const STORED = ['messagesPerStep', 'bytesPerStep', 'bytesPerStepOf100'];
const LATENCY_RUNS = 300;
/** What has not finished by now is reported as missing. */
const CAP_MS = 12_000;

/** Calls `work` with each index below `count`, `limit` at a time. */
export async function inFlight(limit, count, work) {
  let next = 0;
  const loop = async () => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: limit }, loop));
}

function percentile(samples, share) {
  return samples.toSorted((a, b) => a - b)[Math.ceil(samples.length * share) - 1];
}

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

export async function throughput(engine, { seconds, warmUp = 4, inFlight: length = engine.inFlight }) {
  let completed = 0;
  const stop = new AbortController();
  const loops = Promise.all(
    Array.from({ length }, async () => {
      for (; !stop.signal.aborted; completed++) await timeOne(engine, STEPS);
    }),
  );
  const sample = () => ({ completed, ms: performance.now(), own: ownCpuMs(), server: cpuMsOf(engine.serverPid) });
  await Promise.race([loops, sleep(1000 * warmUp)]);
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
  return { p50Ms: percentile(samples, 0.5), p99Ms: percentile(samples, 0.99) };
}

/**
 * Latency at a fixed rate. A workflow is started when it is due, whatever became of those before, and is timed from
 * then, so a stall counts against every start that it holds up. The first second is not counted.
 */
export async function atFixedRate(engine, { perSecond, seconds }) {
  const uncounted = Math.ceil(perSecond);
  const count = uncounted + Math.ceil(perSecond * seconds);
  const began = performance.now();
  const runs = [];
  while (runs.length < count) {
    const dueAt = began + (1000 * runs.length) / perSecond;
    if (dueAt > performance.now()) await sleep(dueAt - performance.now());
    else runs.push(timeOne(engine, STEPS).then(() => performance.now() - dueAt));
  }
  const samples = (await Promise.all(runs)).slice(uncounted);
  return { steadyPerSecond: perSecond, steadyP99Ms: percentile(samples, 0.99) };
}

/** What one workflow at a time stores, so that every step can be eager. */
async function stored(engine) {
  async function perStep(runs, steps) {
    // The first makes any stream that is made on demand.
    await timeOne(engine, steps);
    const { messages, bytes } = await countStored(engine.nats, () => inFlight(1, runs, () => timeOne(engine, steps)));
    return { messages: messages / runs / steps, bytes: bytes / runs / steps };
  }
  const short = await perStep(50, STEPS);
  const long = engine.hasOnlyShortRuns ? undefined : await perStep(5, 100);
  return { messagesPerStep: short.messages, bytesPerStep: short.bytes, bytesPerStepOf100: long?.bytes };
}

/** The median time of runs of 1,000 steps, or NaN if one is given up. */
async function thousandSteps(engine, parallel, repeats) {
  const samples = [];
  while (samples.length < repeats) {
    samples.push(await Promise.race([timeOne(engine, 1000, parallel), sleep(CAP_MS, NaN)]));
    if (Number.isNaN(samples.at(-1))) return NaN;
  }
  return percentile(samples, 0.5);
}

/** Runs the workloads that give the `figures` asked for. Throughput goes first, and warms the engine up for the rest. */
export async function measureAll(engine, { figures: wanted, seconds, warmUp, repeats = 1 }) {
  const wants = (...names) => names.some((name) => wanted.includes(name));
  const figures = {};
  const add = (more) => Object.assign(figures, more);
  if (!wanted.every((name) => STORED.includes(name))) add(await throughput(engine, { seconds, warmUp }));
  if (wants('steadyP99Ms') && figures.perSecond > 0)
    add(await atFixedRate(engine, { perSecond: figures.perSecond / 2, seconds }));
  if (wants('p50Ms', 'p99Ms')) {
    await engine.beforeLatency?.();
    add(await latency(engine));
  }
  if (wants(...STORED) && engine.nats) add(await stored(engine));
  await engine.nats?.checkReplicas?.();
  if (engine.hasOnlyShortRuns) return figures;
  if (wants('sequentialMs')) figures.sequentialMs = await thousandSteps(engine, false, repeats);
  // A run that was given up is still using the machine.
  if (wants('fanOutMs') && !Number.isNaN(figures.sequentialMs))
    figures.fanOutMs = await thousandSteps(engine, true, repeats);
  return figures;
}
