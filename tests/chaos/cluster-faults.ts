// Faults between the servers, and of their disks. Nodes and clients can reach every server throughout a partition.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Routes } from '../support/routes';
import type { Dice } from './dice';
import type { Fault } from './faults';

function partition(
  weight: number,
  harm: (routes: Routes, index: number, dice: Dice, forMs: number) => Promise<void>,
): Fault {
  let isFirst = true;
  return {
    weight,
    target: 'servers',
    async inject({ cluster }, dice) {
      // Most outlast an election and the move to another server. The first does not, so that a short run stays short.
      const forMs = isFirst || dice.chance(0.3) ? dice.between(1_000, 5_000) : dice.between(12_000, 25_000);
      isFirst = false;
      await harm(cluster.routes!, dice.between(0, cluster.servers.length - 1), dice, forMs);
      cluster.routes!.mend();
    },
  };
}

export const CLUSTER_FAULTS: Record<string, Fault> = {
  partition: partition(1, async (routes, index, dice, forMs) => {
    routes.isolate(index, dice.pick(['cut', 'stall'] as const));
    await sleep(forMs);
  }),
  'one-way-partition': partition(1, async (routes, index, dice, forMs) => {
    routes.holdBack(index, dice.pick(['inbound', 'outbound'] as const));
    await sleep(forMs);
  }),
  'flapping-partition': partition(1, async (routes, index, dice, forMs) => {
    for (const untilMs = Date.now() + forMs; Date.now() < untilMs;) {
      routes.isolate(index, dice.pick(['cut', 'stall'] as const));
      await sleep(dice.between(200, 2_000));
      routes.mend();
      await sleep(dice.between(200, 1_500));
    }
  }),
  'empty-server': {
    weight: 1,
    target: 'servers',
    async inject({ cluster }, dice) {
      const server = dice.pick(cluster.servers);
      await server.kill();
      rmSync(join(server.dir, 'jetstream'), { recursive: true });
      await server.restart();
    },
  },
};
