import type { ThrottleTarget } from '../../../src/quorum/types';
import { APP_ID, POST_TOPIC } from '../../chaos/manifest';
import type { SimClient } from '../world/fleet';
import type { SimProcess } from '../world/process';
import type { World } from '../world/world';
import type { Action } from './actions';
import { pickFairness } from './fairness';
import { track } from './requests';
import { Planner } from './steps';

/** One throttle, from the call that set it. */
export interface HeldThrottle {
  target: ThrottleTarget;
  limit: { pause?: true; rate?: number; concurrency?: number };
  operator: SimProcess;
  askedAtMs: number;
  /** Set once the call is answered, and until the throttle is lifted or may have expired. */
  inForce?: { sinceMs: number; untilMs: number; confirmed: string[] };
}

async function lift(world: World, { process: sender, client }: SimClient, held: HeldThrottle): Promise<void> {
  held.inForce = undefined;
  const ask = () =>
    track(world, { kind: 'unthrottle', workflowId: '', sender }, () => client.quorum.unthrottle(held.target));
  while ((await ask()).outcome !== 'acknowledged' && !world.violation);
}

export async function liftOrphanedThrottles(world: World): Promise<void> {
  for (const held of world.throttles) if (held.operator.isDead) await lift(world, world.fleet.clients[0], held);
}

/** Several activities at once, so that there is something to hold back. */
function startRush(world: World, { process: sender, client }: SimClient) {
  const planner = new Planner(world, 1);
  const rush = Array.from({ length: world.dice.between(2, world.config.fairnessKeys.length > 0 ? 7 : 4) }, () =>
    planner.step('activity'),
  );
  const plan = { label: world.label('plan'), steps: [['parallel', rush]] };
  const workflowId = world.label('rush');
  const priority = pickFairness(world, 1);
  return track(world, { kind: 'start', label: plan.label, workflowId, sender }, async () => {
    await client.workflow.start('program', { workflowId, taskQueue: 'main', args: [plan], priority });
  });
}

/** A target is throttled once in a seed. Throttles on different targets overlap. */
export const throttle: Action = {
  weight: 2,
  async perform(world, by) {
    const { dice, time, config, throttles } = world;
    const { process: sender, client } = by;
    const targets: ThrottleTarget[] = [{}, { taskQueue: 'main' }, { activity: 'work' }];
    if (config.hasGraphs) targets.push({ taskQueue: `${APP_ID}:${POST_TOPIC}` });
    const keyed = config.fairnessKeys.flatMap((key) => [{ key }, { taskQueue: 'main', activity: 'work', key }]);
    if (keyed.length > 0) targets.push({ perKey: true }, { taskQueue: 'main', perKey: true }, dice.pick(keyed));
    const target = dice.pick(targets);
    if (throttles.some((other) => JSON.stringify(other.target) === JSON.stringify(target))) return;
    const limit = dice.pick<HeldThrottle['limit']>([
      { pause: true },
      { rate: dice.pick([1, 4]) },
      { concurrency: dice.pick([1, 1, 2]) },
    ]);
    const held: HeldThrottle = { target, limit, operator: sender, askedAtMs: time.elapsed() };
    const forMs = dice.scale(500, 6_000);
    const expiresIn = dice.maybe(0.2, forMs);
    throttles.push(held);

    await track(
      world,
      { kind: 'throttle', label: JSON.stringify({ ...target, ...limit }), workflowId: '', sender },
      async () => {
        try {
          const { confirmed } = await client.quorum.throttle({ ...target, ...limit, expiresIn });
          const untilMs = held.askedAtMs + (expiresIn ?? Infinity) - 2 * config.maxSkewMs;
          held.inForce = { sinceMs: time.elapsed(), untilMs, confirmed };
          await Promise.all([startRush(world, by), world.sleep(forMs)]);
        } finally {
          if (!expiresIn) await lift(world, by, held);
        }
      },
    );
  },
};
