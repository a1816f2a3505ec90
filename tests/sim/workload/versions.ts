// A workflow that exists as two deployed versions and as the nodes' own code, and clients that move its runs among them.
import { deploy } from '../../../src/quorum/deploy';
import { SANDBOX } from '../../../src/sdk/sandbox';
import * as wf from '../../../src/sdk/workflow';
import type { SimClient } from '../world/fleet';
import type { World } from '../world/world';
import type { Action } from './actions';
import { track } from './requests';

export const BROKEN = 'v1';
export const VERSION_BUG = 'The bug of v1';
export const OWN_CODE = 'own';

/**
 * Each activity is told which code scheduled it. The broken version throws at one step, and starts a timer at another,
 * after which its runs fit no other code. It is text, so that a bundle is the same however the simulator was compiled.
 */
const SOURCE = `
  return async function billing(plan) {
    wf.setHandler(wf.defineQuery('seenNotes'), () => []);
    const options = { startToCloseTimeout: 60000, retry: { initialInterval: 20, maximumInterval: 100 } };
    for (const [index, { isLocal, ...chore }] of plan.chores.entries()) {
      if (code === '${BROKEN}' && index === plan.bugAt) throw new Error('${VERSION_BUG}');
      if (code === '${BROKEN}' && index === plan.forkAt) await wf.sleep(1);
      await (isLocal ? wf.scheduleLocalActivity : wf.scheduleActivity)('work', [{ ...chore, code }], options);
    }
    if (plan.next) await wf.makeContinueAsNewFunc({ versioningIntent: 'COMPATIBLE' })(plan.next);
    return [];
  };`;

export const billing = new Function('wf', 'code', SOURCE)(wf, OWN_CODE);

export function hasVersions({ seed }: World): boolean {
  return seed % 5 === 2;
}

export async function deployVersions({ fleet }: World): Promise<void> {
  const { client } = fleet.addClient();
  for (const version of [BROKEN, 'v2']) {
    const code = `exports.workflows = { billing: ((wf, code) => {${SOURCE}})(require('jetmesh/workflow'), '${version}') };`;
    await client.core.call((call) => deploy(call, { version, workflowBundle: { code } }, SANDBOX));
  }
  await client.quorum.activate(BROKEN);
}

function planBilling(world: World, mayContinue: boolean): object {
  const { dice, config } = world;
  const count = dice.between(3, 7);
  const chores = Array.from({ length: count }, () => ({
    isLocal: dice.chance(0.2),
    durationMs: dice.scale(1, 20 * config.maxLatencyMs),
    failures: dice.pick([0, 0, 0, 1, 2]),
    resultBytes: 0,
  }));
  const [bugAt, forkAt] = [dice.maybe(0.5, dice.between(0, count - 1)), dice.maybe(0.7, dice.between(1, 3))];
  const next = mayContinue && dice.chance(0.2) ? planBilling(world, false) : undefined;
  return { label: world.label('plan'), chores, bugAt, forkAt, next };
}

function migrate(world: World, { process: sender, client }: SimClient, workflowId: string, version: string | null) {
  return track(world, { kind: 'migrate', workflowId, sender }, async (reason) => ({
    ...(await client.workflow.getHandle(workflowId).migrate({ version, reason })),
    version,
  }));
}

/** Starts a run on the broken version, and moves it about while it works. */
export const migration: Action = {
  // Only the seeds that have versions take it, and those always do.
  weight: 0,
  async perform(world, by) {
    const { dice, config } = world;
    const workflowId = world.label('billing');
    const options = { workflowId, taskQueue: 'main', args: [planBilling(world, true)] };
    await track(world, { kind: 'startBilling', workflowId, sender: by.process }, async () => {
      await by.client.workflow.start('billing', options);
    });
    for (let moves = dice.between(1, 3); moves > 0 && !world.isHealed; moves--) {
      await world.sleep(dice.scale(1, 30 * config.maxLatencyMs));
      const mover = dice.pick(world.fleet.clients);
      const version = dice.pick(['v2', 'v2', null]);
      mover?.process.enter(() => void migrate(world, mover, workflowId, version));
    }
  },
};

/** Does what the runbook says for the runs that the broken version has paused. False if there are none. */
export async function rescueStranded(world: World): Promise<boolean> {
  const stranded = world.ledger.openRuns.filter(({ header }) => header.paused && header.version === BROKEN);
  const [by] = world.fleet.clients;
  for (const { workflowId } of stranded) {
    if ((await migrate(world, by, workflowId, 'v2')).outcome !== 'refused') continue;
    await track(world, { kind: 'reset', workflowId, sender: by.process }, () =>
      by.client.workflow.getHandle(workflowId).reset({ beforeVersion: BROKEN, version: 'v2' }),
    );
  }
  return stranded.length > 0;
}
