// Measures one scenario of growth, in a process of its own. Its argument and its output are JSON.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { jetstream } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { Client, Worker } from 'jetmesh';
import { bundleWorkflowCode } from 'jetmesh/worker';
import { pack, unpack } from 'msgpackr';
import { forkNode, runner, start, taskQueue, workflowsPath } from './engines/jetmesh.mjs';
import { ownCpuMs, startNats } from './servers.mjs';
import { inFlight, STEPS, throughput, timeOne } from './workloads.mjs';

const PAYLOAD = 'x'.repeat(100);

async function timed(work, clock = () => performance.now()) {
  const before = clock();
  await work();
  return clock() - before;
}

function check(actual, expected) {
  if (actual !== expected) throw new Error(`Expected ${expected}, but got ${actual}`);
}

/** The time of 10,000 of something, divided by that of 1,000. */
async function tenfold({ figures: wanted }) {
  const engine = await start({ sync: false });
  const { workflow } = engine.client;
  const startCounter = (until) => workflow.start('counter', { taskQueue, workflowId: randomUUID(), args: [until] });
  const kinds = {
    steps: (count) => timeOne(engine, count),
    fanOut: (count) => timeOne(engine, count, true),
    async signals(count) {
      const handle = await startCounter(count);
      await inFlight(1, count, () => handle.signal('tick'));
      check(await handle.result(), count);
    },
    async openRuns(count) {
      const handles = [];
      await inFlight(256, count, async () => handles.push(await startCounter(1)));
      await inFlight(256, count, async (index) => {
        await handles[index].signal('tick');
        check(await handles[index].result(), 1);
      });
    },
  };
  const figures = {};
  for (const [name, work] of Object.entries(kinds)) {
    if (!wanted.includes(name) && !wanted.includes(`${name}Ms`)) continue;
    // Twice, since a kind may be the first in its process, and a cold start would flatter its ratio.
    await inFlight(1, 2, () => work(2_000));
    const small = await timed(() => work(1_000));
    figures[`${name}Ms`] = await timed(() => work(10_000));
    figures[name] = figures[`${name}Ms`] / small;
  }
  return figures;
}

/** The CPU of replaying 10,000 events, divided by that of decoding them and running the function with no engine. */
async function replay() {
  const steps = 3_333;
  const { client, run } = await start({ sync: false, mode: 'local' });
  await run({ id: 'long', steps, payload: PAYLOAD });
  const bytes = pack(await client.workflow.getHandle('long').fetchHistory());
  const workflowBundle = await bundleWorkflowCode({ workflowsPath });

  async function bare() {
    const results = unpack(bytes).events.filter(({ type }) => type === 'activityClosed');
    const echo = async (step) => unpack(results[step].outcome.result);
    for (let step = 0; step < steps; step++) check(await echo(step), PAYLOAD);
  }
  const replayed = () => Worker.runReplayHistory({ workflowBundle }, unpack(bytes));
  const cpuOf = async (work) => {
    await inFlight(1, 10, work);
    return (await timed(() => inFlight(1, 20, work), ownCpuMs)) / 20;
  };
  const [bareMs, replayMs] = [await cpuOf(bare), await cpuOf(replayed)];
  return { bareMs, replayMs, replay: replayMs / bareMs };
}

/** The throughput of four nodes, divided by that of one, where slots are the limit. */
async function nodes() {
  const { address, pid } = await startNats(false);
  const engine = { run: runner(new Client({ address }), 'slowEcho'), serverPid: pid };
  const addNode = () => forkNode({ address, maxConcurrentActivityTaskExecutions: 20 });
  const measure = async () => (await throughput(engine, { seconds: 4, inFlight: 256 })).perSecond;
  await addNode();
  const oneNode = await measure();
  await Promise.all([addNode(), addNode(), addNode()]);
  const fourNodes = await measure();
  return { oneNode, fourNodes, nodes: fourNodes / oneNode };
}

/** The slowest small workflow during a fan-out of 20,000, as a share of the fan-out's time. Starvation would be 1. */
async function fairness() {
  const engine = await start({ sync: false });
  await timeOne(engine, 1_000, true);
  let fanOutMs;
  let slowestMs = 0;
  void timeOne(engine, 20_000, true).then((ms) => (fanOutMs = ms));
  for (let runs = 0; runs < 100_000; runs++) {
    if (fanOutMs !== undefined) break;
    slowestMs = Math.max(slowestMs, await timeOne(engine, STEPS));
  }
  return { slowestMs, fanOutMs, fairness: slowestMs / fanOutMs };
}

/** A node's peak memory while it works off 10,000 starts that all came at once, and then 40,000. */
async function backpressure() {
  const { address } = await startNats(false);
  const usage = await forkNode({ address });
  const stream = jetstream(await connect({ servers: address, noAsyncTraces: true }));
  const client = new Client({ address });
  async function peakOver(count) {
    const idOf = (index) => `burst-${count}-${index}`;
    const body = (index) =>
      JSON.stringify({ workflowType: 'echoes', workflowId: idOf(index), args: [{ steps: STEPS, payload: PAYLOAD }] });
    let peakMb = 0;
    const sampler = setInterval(async () => (peakMb = Math.max(peakMb, (await usage()).rssMb)), 250);
    await inFlight(512, count, (index) => stream.publish(`jetmesh.default.start.${taskQueue}`, body(index)));
    await inFlight(8, count, async (index) => check(await client.workflow.result(idOf(index)), PAYLOAD));
    clearInterval(sampler);
    return peakMb;
  }
  const smallMb = await peakOver(10_000);
  const largeMb = await peakOver(40_000);
  return { smallMb, largeMb, backpressure: largeMb / smallMb };
}

/**
 * Whole workflows a second when a plain NATS client starts them, divided by that when jetmesh's client does. Both wait
 * for the start to be stored and then for the result, and the two take turns on one node, so that drift hits both alike.
 */
async function byMessage() {
  const { address, pid: serverPid } = await startNats(false);
  await forkNode({ address });
  const nats = await connect({ servers: address, noAsyncTraces: true });
  const { workflow } = new Client({ address });
  const ways = {
    client: (workflowId, args) => workflow.start('echoes', { taskQueue, workflowId, args }),
    message: (workflowId, args) =>
      nats.request(`jetmesh.default.start.${taskQueue}`, JSON.stringify({ workflowType: 'echoes', workflowId, args }), {
        timeout: 30_000,
      }),
  };
  const perSecond = { client: 0, message: 0 };
  for (const way of ['client', 'message', 'message', 'client']) {
    const run = ({ id, ...input }) => ways[way](id, [input]).then(() => workflow.result(id));
    perSecond[way] += (await throughput({ run, serverPid }, { seconds: 3, inFlight: 256 })).perSecond / 2;
  }
  return { ...perSecond, byMessage: perSecond.message / perSecond.client };
}

/** A node's memory under 500 workflows a second: its peak, and its last fifth divided by its second fifth. */
async function soak({ minutes }) {
  const { address } = await startNats(false);
  const usage = await forkNode({ address });
  const engine = { run: runner(new Client({ address })) };
  const samples = [];
  let completed = 0;
  for (const end = performance.now() + minutes * 60_000; performance.now() < end; completed += 50) {
    await Promise.all([sleep(100), inFlight(50, 50, () => timeOne(engine, STEPS))]);
    samples.push((await usage()).rssMb);
  }
  const meanOfFifth = (fifth) => {
    const part = samples.slice((samples.length * fifth) / 5, (samples.length * (fifth + 1)) / 5);
    return part.reduce((sum, value) => sum + value) / part.length;
  };
  return { completed, peakMb: Math.max(...samples), growth: meanOfFifth(4) / meanOfFifth(1) };
}

const options = JSON.parse(process.argv[2]);
console.log(
  JSON.stringify(await { tenfold, replay, nodes, fairness, backpressure, byMessage, soak }[options.scenario](options)),
);
process.exit(0);
