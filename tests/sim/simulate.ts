import { SCHEDULE_ID_PREFIX } from '../../src/engine/schedule-ids';
import { isMarkerOrCanary } from '../../src/storage/names';
import { agreeOnSettings } from '../../src/storage/settings';
import { Runtime } from '../../src/sdk/worker';
import { areSchedulesSpent } from './checks/features';
import { leftovers } from './checks/runs';
import { faults } from './faults';
import { waitForMending } from './losses';
import { stallStoryOf } from './stalls';
import { actions, query } from './workload/actions';
import { deployGraphs } from './workload/graphs';
import { commandsOwed, giveOwedCommands } from './workload/outages';
import { release } from './workload/program';
import { track } from './workload/requests';
import { liftOrphanedThrottles } from './workload/throttles';
import { deployVersions, hasVersions, rescueStranded } from './workload/versions';
import { CALM } from './world/config';
import { NAMESPACE } from './world/server';
import { World } from './world/world';

const LOOK_MS = 200;
/** How long a healed world may take to come to rest. */
const REST_WITHIN_MS = 180_000;
/** A retry that one node plans and another begins is late by the difference of their clocks. This many may be in a row. */
const SKEWED_WAITS = 10;
const MAX_ROUNDS = 200;
const MAX_STEPS = 1_000_000;
/** Longer than a node keeps an idle run. */
const IDLE_MS = 36_000;
/** Empty queues do not show a turn that is waiting out a lost call. It ends within this, and its run idles from then. */
const LOST_CALL_MS = 9_000;
const DAY_MS = 24 * 3_600_000;
const STUCK = 'G5 No stuck run';

const runtime = Runtime.install({ shutdownSignals: [] });

/** Lives through one seed. Its `violation` says whether a check failed. Only one can run at a time in a process. */
export async function simulate(seed: number): Promise<World> {
  const world = new World(seed);
  const onError = (error: unknown): void =>
    world.fail('G8 A bug pauses a run', `A process would have died of ${error}`);
  // Stacks are stored in failures, so they would make a seed depend on where the code lies.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;
  process.on('unhandledRejection', onError);
  let isOver = false;
  (stallStoryOf(seed) ?? live)(world).then(
    () => (isOver = true),
    (error) => world.fail('simulator', String(error)),
  );
  await world.time.run(() => isOver || world.violation !== undefined || world.time.steps > MAX_STEPS, onError);
  if (!isOver) world.fail(STUCK, `The world is still busy after ${world.time.steps} steps`);
  process.off('unhandledRejection', onError);
  Error.stackTraceLimit = stackTraceLimit;
  // Workers that were killed never got to remove their listeners.
  runtime['listeners'].clear();
  return world;
}

async function live(world: World): Promise<void> {
  const { fleet, config, server, trace } = world;
  trace.add('world', `begins: ${JSON.stringify(config)}`);
  await agreeOnSettings(server.connect(NAMESPACE), config.settings, 0);
  if (config.hasGraphs) await deployGraphs(world);
  if (hasVersions(world)) await deployVersions(world);
  fleet.replenish();
  await world.sleep(world.dice.pick([1, 400, 400]));
  await storm(world);
  await heal(world);
  await waitForMending(world);
  await finishRuns(world);
  await replaceNodes(world);
  await until(world, 'Calls are unanswered', () => unanswered(world).length === 0);
  world.check('atEnd');
  do await rest(world);
  while (skipAhead(world));
  world.check('afterRetention');
  if (leftovers(world).length === 0) return;
  world.time.skipTo(world.time.now() + DAY_MS);
  await fleet.clients[0].client.repair();
  world.check('afterRepair');
}

/** Clients act and faults strike, in bursts, so that they meet. */
async function storm(world: World): Promise<void> {
  const { dice, config, fleet } = world;
  const act = (name: string, workflowId: string): void => {
    const by = dice.pick(fleet.clients);
    world.count(name);
    by?.process.enter(() => void actions[name].perform(world, by, workflowId));
  };
  const strike = (): unknown => {
    const [name, fault] = dice.weighted(Object.entries(faults));
    return fault.strike(world, (who, detail) => world.noteFault(name, who, detail));
  };
  const agenda = [
    ...config.workflowIds.map((id) => ({ rank: dice.fraction() / 4, happen: () => act('start', id) })),
    ...Array.from({ length: config.hasGraphs ? 2 : 0 }, () => ({
      rank: dice.fraction() / 2,
      happen: () => act('job', ''),
    })),
    ...Array.from({ length: hasVersions(world) ? 3 : 0 }, () => ({
      rank: dice.fraction(),
      happen: () => act('migration', ''),
    })),
    ...Array.from({ length: config.faults }, () => ({ rank: dice.fraction(), happen: strike })),
    ...Array.from({ length: config.actions }, () => ({
      rank: dice.fraction(),
      happen: () => act(dice.weighted(Object.entries(actions))[0], dice.pick(config.workflowIds)),
    })),
  ].sort((a, b) => a.rank - b.rank);

  world.weather = config.weather;
  for (const { happen } of agenda) {
    await happen();
    await world.sleep(dice.scale(1, (6 * config.stormMs) / agenda.length));
  }
  await world.sleep(dice.between(0, config.stormMs / 2));
}

/** No new fault strikes, and the bugs are fixed. Freezes and outages run their course, and clocks stay skewed. */
async function heal(world: World): Promise<void> {
  const { fleet, time } = world;
  world.trace.add('world', 'HEALS');
  world.weather = CALM;
  for (const process of fleet.processes) process.tripwire = undefined;
  world.ledger.watchers = [];
  world.isHealed = true;
  for (const node of fleet.nodes) if (node.hasBugs) fleet.shutDown(node);
  fleet.replenish((node) => node.isSound, 1);
  await world.sleep(Math.max(0, world.straysUntilMs - time.elapsed()));
  await liftOrphanedThrottles(world);
}

/** Nothing prods a run until the checks have seen that it is rightly waiting: a prod would hide a lost task. */
async function finishRuns(world: World): Promise<void> {
  const { ledger, fleet, time } = world;
  const released = new Set<string>();
  let mayIdle = world.config.watchesIdle;
  for (let round = 0; round < MAX_ROUNDS; round++) {
    await rest(world);
    world.check('atRest');
    if (ledger.openRuns.length === 0) return;
    if (await rescueStranded(world)) continue;
    if (mayIdle && (time.nextDateMs ?? Infinity) > time.now() + LOST_CALL_MS + IDLE_MS) {
      mayIdle = false;
      await world.sleep(LOST_CALL_MS);
      const from = world.trace.lines.length;
      await world.sleep(IDLE_MS - Math.min(LOST_CALL_MS, time.elapsed() - ledger.lastCommitAtMs));
      world.check('afterIdling', from);
    }

    const { process: sender, client } = fleet.clients[0];
    if (areSchedulesSpent(world)) {
      for (const { workflowId } of ledger.openRuns) {
        await client.schedule.getHandle(workflowId.slice(SCHEDULE_ID_PREFIX.length)).delete();
      }
      continue;
    }
    const held = ledger.openRuns.filter(
      ({ header, isSchedule, isJob }) => !isSchedule && !isJob && !released.has(header.runId),
    );
    if (held.length === 0 && !skipAhead(world)) break;
    for (const { workflowId, header } of held) {
      released.add(header.runId);
      void track(world, { kind: 'release', workflowId, sender }, () =>
        client.workflow.getHandle(workflowId, header.runId).signal(release),
      );
    }
  }
  world.fail(STUCK, `These never close: ${ledger.openRuns.map(({ name }) => name).join(', ')}`);
}

async function replaceNodes(world: World): Promise<void> {
  const { fleet, ledger } = world;
  await until(world, 'A shutdown does not end', () => fleet.nodes.every((node) => !node.isLeaving));
  for (const { process } of fleet.nodes) process.kill();
  await world.sleep(LOOK_MS);
  fleet.replenish(undefined, 1);
  await world.sleep(LOOK_MS);
  await Promise.all(
    [...ledger.heads.keys()]
      .filter((id) => !id.startsWith(SCHEDULE_ID_PREFIX) && !ledger.runsOf(id)[0]?.isJob)
      .map((id) => query(world, fleet.clients[0], id, 'lastQuery')),
  );
}

function unanswered({ requests }: World) {
  return requests.filter(({ outcome, sender }) => !outcome && !sender.isDead);
}

/** Waits until no message is queued, no activity runs, and no client is in the middle of a request. */
async function rest(world: World): Promise<void> {
  const { server, ledger, time, config } = world;
  const isAtRest = (): boolean =>
    !server.hasMessages &&
    time.elapsed() - Math.max(ledger.lastCommitAtMs, world.straysUntilMs) > 4 * config.maxLatencyMs &&
    ledger.executions.every(({ hasEnded, process }) => hasEnded || process.isDead) &&
    unanswered(world).every(({ waitsForRun }) => waitsForRun) &&
    !hasOvertakenAlarm(world);
  const needsOperator = (): boolean => commandsOwed(world).length > 0;
  for (;;) {
    await until(world, 'The world does not come to rest', () => isAtRest() || needsOperator());
    if (!needsOperator()) return;
    await giveOwedCommands(world);
  }
}

/** A node whose clock is ahead takes a turn before the alarm for it fires. If it dies, that alarm brings the turn again. */
function hasOvertakenAlarm({ server, ledger }: World): boolean {
  return ledger.openRuns.some(({ header, writtenAtMs }) =>
    server
      .entriesOf(`inbox_${header.taskQueue}`, `alarm.${header.runId}.*`)
      .some(({ key }) => Number(key.split('.').at(-1)) <= writtenAtMs),
  );
}

async function until(world: World, complaint: string, holds: () => boolean): Promise<void> {
  const giveUpAtMs = world.time.elapsed() + REST_WITHIN_MS + SKEWED_WAITS * 2 * world.config.maxSkewMs;
  for (let waitMs = 2; ; waitMs = Math.min(4 * waitMs, LOOK_MS)) {
    await world.sleep(waitMs);
    if (holds()) return;
    if (world.time.elapsed() < giveUpAtMs) continue;
    const queued = world.server
      .list()
      .filter(({ kind, key }) => kind === 'queue' && !key.startsWith('alarm.') && !isMarkerOrCanary(key));
    const pending = [
      ...queued.map(({ name, key }) => `${name} ${key}`),
      ...unanswered(world).map(({ label }) => label),
    ];
    world.fail(STUCK, `${complaint}: ${pending.join(', ')}`);
  }
}

/** Moves the calendar to the next alarm, deadline or expiry. False if there is none. */
function skipAhead({ time, trace }: World): boolean {
  const { nextDateMs } = time;
  if (nextDateMs === undefined) return false;
  trace.add('world', `SKIPS ${nextDateMs - time.now()} ms of the calendar`);
  time.skipTo(nextDateMs);
  return true;
}
