import { DUPLICATE_WINDOW_MS } from '../../src/storage/store';
import { losses } from './losses';
import { track } from './workload/requests';
import type { SimProcess } from './world/process';
import type { World } from './world/world';

export interface Fault {
  weight: number;
  /** `note` says that it has struck. The storm stands still until this resolves. */
  strike(world: World, note: (who: string, detail?: string) => void): void | Promise<void>;
}

/** Nodes are picked more often than clients. Most faults wait for the moment between two of the victim's calls. */
function ambush(world: World, fire: (victim: SimProcess) => void): void {
  const { dice, fleet, ledger } = world;
  // The calls that carry out a commit are where a fault does most harm.
  if (dice.chance(0.5)) {
    const calls = dice.between(0, 3);
    const arm = (writer: SimProcess): unknown => (writer.tripwire = { calls, fire: () => fire(writer) });
    return void ledger.watchers.push({ commits: dice.between(0, 4), arm });
  }
  const victim = dice.pick([...fleet.processes, ...fleet.nodes.flatMap(({ process }) => [process, process])]);
  if (!victim) return;
  if (dice.chance(0.2)) fire(victim);
  else victim.tripwire = { calls: dice.scale(1, 60) - 1, fire: () => fire(victim) };
}

function replenishSoon(world: World): void {
  world.time.after(world.dice.scale(1, 4_000), () => world.isHealed || world.fleet.replenish());
}

/** What befalls processes and the server. The weather, which is what befalls single messages, is in `world/link.ts`. */
export const faults: Record<string, Fault> = {
  ...losses,

  crash: {
    weight: 6,
    strike: (world, note) =>
      ambush(world, (victim) => {
        note(victim.name);
        victim.kill(world.dice.pick([0, 0, 3_000]));
        replenishSoon(world);
      }),
  },

  freeze: {
    weight: 5,
    strike: (world, note) =>
      ambush(world, (victim) => {
        const forMs = world.dice.pick([300, 1_500, 3_000, 7_000, 12_000, 20_000]);
        note(victim.name, `for ${forMs} ms`);
        victim.freeze();
        world.straysUntilMs = Math.max(world.straysUntilMs, world.time.elapsed() + forMs);
        world.time.after(forMs, () => victim.thaw());
      }),
  },

  disconnect: {
    weight: 3,
    strike: (world, note) =>
      ambush(world, (victim) => {
        const forMs = world.dice.scale(50, 10_000);
        note(victim.name, `for ${forMs} ms`);
        victim.store.disconnect();
        world.straysUntilMs = Math.max(world.straysUntilMs, world.time.elapsed() + forMs);
        world.time.after(forMs, () => victim.store.reconnect());
      }),
  },

  shutdown: {
    weight: 2,
    strike(world, note) {
      const node = world.dice.pick(world.fleet.nodes);
      if (!node) return;
      note(node.process.name);
      world.fleet.shutDown(node);
      replenishSoon(world);
    },
  },

  join: {
    weight: 2,
    strike(world, note) {
      note('fleet');
      world.fleet.addNode(world.dice.pick(world.fleet.taskQueues));
    },
  },

  /** Whoever misses the notice goes on with the old count for a while, and alarms keep their old partitions. */
  growth: {
    weight: 3,
    strike(world, note) {
      const { dice, fleet } = world;
      const [by, taskQueue, partitions] = [
        dice.pick(fleet.clients),
        dice.pick(fleet.taskQueues),
        dice.pick([3, 8, 32]),
      ];
      if (!by) return;
      note(by.process.name, `of ${taskQueue} to ${partitions} partitions`);
      const grow = (): Promise<unknown> => by.client.taskQueues.grow(taskQueue, { partitions });
      by.process.enter(() => void track(world, { kind: 'grow', workflowId: '', sender: by.process }, grow));
      if (dice.chance(0.3)) faults.crash.strike(world, (who) => world.noteFault('crash', who));
    },
  },

  clockStep: {
    weight: 1,
    strike: (world, note) =>
      ambush(world, (victim) => {
        const { maxSkewMs } = world.config;
        victim.skewMs = world.dice.between(-maxSkewMs, maxSkewMs);
        if (maxSkewMs > 0) note(victim.name, `to a skew of ${victim.skewMs} ms`);
      }),
  },

  /** Every node is dead or frozen, and stays so until the server has forgotten every message id. */
  blackout: {
    weight: 1.5,
    async strike(world, note) {
      const { dice, fleet } = world;
      const forMs = DUPLICATE_WINDOW_MS + dice.scale(1_000, 60_000);
      await new Promise<void>((resolve) => {
        ambush(world, () => resolve());
        world.time.after(300, resolve);
      });
      note('fleet', `for ${forMs} ms`);
      const stop = ({ process }: { process: SimProcess }): void =>
        dice.chance(0.3) ? process.freeze() : process.kill();
      fleet.nodes.forEach(stop);
      fleet.isGrounded = true;
      await world.sleep(forMs);
      fleet.isGrounded = false;
      const frozen = fleet.processes;
      fleet.replenish(({ process }) => !process.isFrozen);
      const thawInMs = dice.scale(1, 8_000);
      world.straysUntilMs = Math.max(world.straysUntilMs, world.time.elapsed() + thawInMs);
      world.time.after(thawInMs, () => frozen.forEach((process) => process.thaw()));
    },
  },
};
