// 20,000 runs, each with a timer that is due at the same instant, on a node in a process of its own. It uses only the
// public API, so it measures any release. Its output is JSON.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from 'jetmesh';
import { forkNode, taskQueue } from './engines/jetmesh.mjs';
import { startNats } from './servers.mjs';
import { inFlight } from './workloads.mjs';

const TIMERS = 20_000;
const WARM_UP_TIMERS = 4_000;
/** The node's CPU is counted from this long before the timers are due until this long after the last has fired. */
const MARGIN_MS = 500;
/** One result in this many is awaited while the timers fire. Awaiting all would add to the load. */
const WATCH_EVERY = 200;
const TRIES = 3;

const { address } = await startNats(false);
const usageOfNode = await forkNode({ address });
const { workflow } = new Client({ address });

async function startSleepers(count, dueAtMs) {
  const handles = [];
  await inFlight(256, count, async (index) => {
    handles[index] = await workflow.start('sleeper', { taskQueue, workflowId: randomUUID(), args: [dueAtMs] });
  });
  return handles;
}

/** When each run woke, by its own clock. */
async function wakeTimes(handles, dueAtMs) {
  const times = [];
  await inFlight(64, handles.length, async (index) => times.push(await handles[index].result()));
  if (!times.every((atMs) => atMs >= dueAtMs)) throw new Error('A timer fired early.');
  return times.sort((a, b) => a - b);
}

async function measureFiring(handles, dueAtMs) {
  await sleep(dueAtMs - MARGIN_MS - Date.now());
  const samples = [await usageOfNode()];
  const sampler = setInterval(async () => samples.push(await usageOfNode()), 100);
  await Promise.all(handles.filter((_, index) => index % WATCH_EVERY === 0).map((handle) => handle.result()));
  const seenAtMs = Date.now();
  const times = await wakeTimes(handles, dueAtMs);
  const lastAtMs = Math.max(seenAtMs, times.at(-1));
  await sleep(Math.max(0, lastAtMs + MARGIN_MS - Date.now()));
  clearInterval(sampler);
  const after = samples.find(({ atMs }) => atMs >= lastAtMs + MARGIN_MS) ?? (await usageOfNode());
  return {
    nodeCpuMs: after.cpuMs - samples[0].cpuMs,
    medianLateMs: times[times.length >> 1] - dueAtMs,
    lastLateMs: lastAtMs - dueAtMs,
  };
}

// The warm-up also tells how long the starts will take, and so how soon the timers can be due.
const beganAtMs = Date.now();
const warmUp = await startSleepers(WARM_UP_TIMERS, beganAtMs + 2_000);
let leadMs = ((Date.now() - beganAtMs) * TIMERS) / WARM_UP_TIMERS + 2 * MARGIN_MS;
await wakeTimes(warmUp, beganAtMs + 2_000);

for (let tries = 0; tries < TRIES; tries++, leadMs *= 2) {
  const dueAtMs = Math.ceil(Date.now() + leadMs);
  const handles = await startSleepers(TIMERS, dueAtMs);
  if (Date.now() < dueAtMs - 2 * MARGIN_MS) {
    console.log(JSON.stringify(await measureFiring(handles, dueAtMs)));
    process.exit(0);
  }
  console.error('The timers fell due before all were set, so they are set again with more time.');
  await wakeTimes(handles, dueAtMs);
}
throw new Error(`The timers were not all set in time, in ${TRIES} tries. Measure on a quieter machine.`);
