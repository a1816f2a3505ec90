// What goes wrong. To add a fault, add an entry to FAULTS that resolves once it has mended what it broke.
import { setTimeout as sleep } from 'node:timers/promises';
import { keepTrying } from '../support/keep-trying';
import type { TcpProxy } from '../support/proxy';
import { CLUSTER_FAULTS } from './cluster-faults';
import { TASK_QUEUE } from './customer';
import type { Dice } from './dice';
import type { Rig } from './rig';
import { STREAM_FAULTS } from './stream-faults';

export interface Fault {
  weight: number;
  /** Faults on one target take turns. All the servers are one target, so two are never down at once. */
  target: 'servers' | 'scheduler' | 'node' | 'link';
  /** No other fault is under way meanwhile, so that the checker can blame this one for what goes wrong. */
  isAlone?: true;
  /** `index` is that of the node or link. */
  inject(rig: Rig, dice: Dice, index: number): Promise<unknown>;
}

/** Either side of the 5 and 6 s leases. */
const outageMs = (dice: Dice) => (dice.chance(0.4) ? dice.between(200, 3_000) : dice.between(6_500, 9_000));
const outage = (dice: Dice) => sleep(outageMs(dice));

function breakLink(weight: number, harm: (proxy: TcpProxy) => void): Fault {
  return {
    weight,
    target: 'link',
    async inject({ links }, dice, index) {
      links[index].forEach(harm);
      await outage(dice);
      for (const proxy of links[index]) proxy.mend();
    },
  };
}

async function stepDown({ cluster: { ask } }: Rig, dice: Dice) {
  const streams = await ask<string[]>('STREAM.NAMES', {}, (reply) => reply.streams);
  for (const stream of dice.shuffle(streams.toSorted()).slice(0, 4)) {
    const names = await ask<string[]>(
      `CONSUMER.NAMES.${stream}`,
      {},
      (reply) => !reply.error && (reply.consumers ?? []),
    );
    for (const consumer of dice.shuffle(names.toSorted()).slice(0, 4)) {
      await ask(`CONSUMER.LEADER.STEPDOWN.${stream}.${consumer}`, undefined, (reply) => reply.success);
    }
    await ask(`STREAM.LEADER.STEPDOWN.${stream}`, undefined, (reply) => reply.success);
  }
}

/** To 32 at first, and then by a few at a time. */
async function growPartitions({ clients }: Rig, dice: Dice) {
  const [{ taskQueues }, more] = [dice.pick(clients), dice.between(1, 4)];
  await keepTrying(async () => {
    const { partitions } = (await taskQueues.listPage()).taskQueues.find(({ name }) => name === TASK_QUEUE)!;
    await taskQueues.grow(TASK_QUEUE, { partitions: partitions < 32 ? 32 : partitions + more });
  }, 180_000);
}

export const FAULTS: Record<string, Fault> = {
  ...STREAM_FAULTS,
  'kill-node': {
    weight: 4,
    target: 'node',
    async inject(rig, dice, index) {
      await rig.endNode(index, 'SIGKILL');
      await outage(dice);
      await rig.launchNode(index);
    },
  },
  'grow-partitions': {
    weight: 1,
    target: 'node',
    async inject(rig, dice, index) {
      const killing = sleep(dice.between(0, 1_000)).then(() => rig.endNode(index, 'SIGKILL'));
      await Promise.all([growPartitions(rig, dice), killing]);
      await rig.launchNode(index);
    },
  },
  'freeze-node': {
    weight: 3,
    target: 'node',
    async inject({ nodes }, dice, index) {
      nodes[index].freeze();
      await outage(dice);
      nodes[index].thaw();
    },
  },
  'block-loop': {
    weight: 1,
    target: 'node',
    isAlone: true,
    // The pause lets the activities that it held up end before the next fault.
    inject: ({ nodes }, dice, index) => nodes[index].block(dice.between(7_500, 10_000)).then(() => sleep(1_500)),
  },
  'block-loop-amid-faults': {
    weight: 2,
    target: 'node',
    inject: ({ nodes }, dice, index) => nodes[index].block(outageMs(dice)),
  },
  'restart-node': {
    weight: 3,
    target: 'node',
    inject: (rig, _, index) => rig.endNode(index, 'SIGTERM').then(() => rig.launchNode(index)),
  },
  'cut-link': breakLink(2, (proxy) => proxy.cut()),
  'stall-link': breakLink(2, (proxy) => proxy.stall()),
  'lose-answers': breakLink(2, (proxy) => proxy.deafen()),
  ...CLUSTER_FAULTS,
  'step-down': { weight: 2, target: 'servers', inject: stepDown },
  'kill-server': {
    weight: 2,
    target: 'servers',
    async inject({ cluster }, dice) {
      const server = dice.pick(cluster.servers);
      await server.kill();
      await outage(dice);
      await server.restart();
    },
  },
  'freeze-server': {
    weight: 2,
    target: 'servers',
    async inject({ cluster }, dice) {
      const server = dice.pick(cluster.servers);
      server.freeze();
      await outage(dice);
      server.thaw();
    },
  },
  'roll-servers': {
    weight: 1,
    target: 'servers',
    async inject({ cluster }, dice) {
      for (const server of dice.shuffle(cluster.servers)) {
        await server.kill('SIGTERM');
        await server.restart();
        await cluster.healthy();
      }
    },
  },
};
