// Stories in which nothing fails, but one run's load could keep work from going on. They need more runs or more signals
// than the generated workload has, so each has seeds of its own.
import { applyWithoutOwner } from '../../src/access/ownerless';
import { delay } from '../../src/base/clock';
import { loggerFrom } from '../../src/base/logger';
import { Client, Connection } from '../../src/sdk/client';
import type { PayloadCodec } from '../../src/sdk/common';
import { Worker } from '../../src/sdk/worker';
import * as wf from '../../src/sdk/workflow';
import { agreeOnSettings } from '../../src/storage/settings';
import { SimProcess } from './world/process';
import { NAMESPACE } from './world/server';
import type { World } from './world/world';

const TASK_QUEUE = 'main';
const SEEDS_PER_ROUND = 100;
const go = wf.defineSignal<[number]>('go');

const workflows = {
  async counter() {
    let sent = 0;
    wf.setHandler(go, () => void sent++);
    for (let done = 0; ; done++) {
      await wf.condition(() => sent > done);
      await wf.proxyActivities({ startToCloseTimeout: '1 hour' }).note(done);
    }
  },
  slow: () => wf.proxyLocalActivities({ startToCloseTimeout: '1 day' }).hang(),
  small: () => wf.proxyActivities({ startToCloseTimeout: '1 hour' }).note(0),
};

/** Every turn of a run takes over a second, as with a slow codec, while several clients keep signalling it. */
async function slowTurns(world: World): Promise<void> {
  const turnMs = world.dice.between(1_200, 4_000);
  const node = await addNode(world, (payloads, way) => (way === 'decode' && payloads > 0 ? turnMs : 0));
  await addClient(world).workflow.start(workflows.counter, { taskQueue: TASK_QUEUE, workflowId: 'counter' });
  const signal = () => addClient(world).workflow.getHandle('counter').signal(go, 0);
  await keepSending(world, signal, 300, () => node.notes >= 3, `A run whose turns take ${turnMs} ms`);
}

/** A new owner's replay takes seconds, while a client commits signals by itself, as those of earlier releases do. */
async function slowReplay(world: World): Promise<void> {
  const client = addClient(world);
  const handle = await client.workflow.start(workflows.counter, { taskQueue: TASK_QUEUE, workflowId: 'counter' });
  for (let count = 0; count < 100; count++) await handle.signal(go, count);
  const node = await addNode(world, (payloads) => (payloads >= 100 ? 2_000 : 0));
  const signal = () =>
    client.core.call((call) => {
      const stamp = { id: world.label('signal'), sentAtMs: call.mesh.clock.now(), workflowId: 'counter' };
      return applyWithoutOwner(call, { kind: 'signal', signal: { name: 'go', args: [] }, ...stamp }, TASK_QUEUE);
    });
  await keepSending(world, signal, 1_000, () => node.notes >= 1, 'A run whose replay takes 2 s');
}

/** More runs wait for a local activity than their partition's window has places. */
async function manyLocalActivities(world: World): Promise<void> {
  const node = await addNode(world, () => 0);
  const { workflow } = addClient(world);
  const start = (type: 'slow' | 'small') =>
    workflow.start(type, { taskQueue: TASK_QUEUE, workflowId: world.label(type) });
  await Promise.all(Array.from({ length: world.dice.between(260, 320) }, () => start('slow')));
  await start('small');
  await world.sleep(5_000);
  judge(world, node.notes === 1, 'A small workflow beside hundreds of local activities');
}

const STORIES = [slowTurns, slowReplay, manyLocalActivities];

/** The story that a seed tells in place of the generated workload, if any. */
export function stallStoryOf(seed: number): ((world: World) => Promise<void>) | undefined {
  const story = STORIES[SEEDS_PER_ROUND - 1 - (seed % SEEDS_PER_ROUND)];
  return (
    story &&
    (async (world) => {
      world.trace.add('world', `begins: ${story.name}`);
      world.hasWorkload = false;
      world.count(story.name);
      await agreeOnSettings(world.server.connect(NAMESPACE), { ...world.config.settings, partitions: 1 }, 0);
      await story(world);
    })
  );
}

export const STALL_STORIES = STORIES.map(({ name }) => name);

async function keepSending(
  world: World,
  send: () => Promise<unknown>,
  everyMs: number,
  isDone: () => boolean,
  what: string,
) {
  for (const end = world.time.elapsed() + 40_000; !isDone() && world.time.elapsed() < end; await world.sleep(everyMs))
    send().catch((error) => world.fail('simulator', String(error)));
  judge(world, isDone(), `${what} while signals keep coming`);
}

function judge(world: World, hasGoneOn: boolean, what: string): void {
  if (!hasGoneOn) world.fail('G5 No stuck run', `${what} does not go on`);
}

function addClient(world: World): Client {
  return new Client({ connection: new Connection(new SimProcess(world, world.label('client'))) });
}

/** `delayOf` says how long the node's codec takes over so many payloads. */
async function addNode(world: World, delayOf: (payloads: number, way: keyof PayloadCodec) => number) {
  const process = new SimProcess(world, world.label('node'));
  const node = { notes: 0 };
  const pass =
    (way: keyof PayloadCodec): PayloadCodec['encode'] =>
    async (payloads) => {
      const delayMs = delayOf(payloads.length, way);
      if (delayMs > 0) await delay(process.clock, delayMs);
      return payloads;
    };
  const worker = await Worker.create({
    connection: new Connection(process),
    taskQueue: TASK_QUEUE,
    workflows,
    activities: { note: async () => void node.notes++, hang: () => new Promise(() => {}) },
    dataConverter: { payloadCodecs: [{ encode: pass('encode'), decode: pass('decode') }] },
    logger: loggerFrom(() => {}),
  });
  worker.run().catch((error) => world.fail('simulator', String(error)));
  await worker.ready();
  return node;
}
