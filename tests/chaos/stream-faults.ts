// What NATS can do to the streams that hold work. Nobody runs a repair: the nodes must mend it by themselves.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Dice } from './dice';
import type { Fault } from './faults';
import type { Rig } from './rig';

/** Empties an inbox or a task stream, or deletes it with its consumers. */
async function purgeStream({ cluster: { ask } }: Rig, dice: Dice) {
  const streams = await ask<string[]>('STREAM.NAMES', {}, (reply) => reply.streams);
  const stream = dice.pick(streams.filter((name) => /_(inbox|tasks)-u/.test(name)).toSorted());
  const verb = dice.chance(0.3) ? 'DELETE' : 'PURGE';
  await ask(`STREAM.${verb}.${stream}`, undefined, (reply) => reply.success || reply.error?.err_code === 10059);
}

/** For either side of the time that the nodes take to see that it has stopped. What it missed, it never fires. */
async function stopScheduler({ links }: Rig, dice: Dice) {
  for (const proxy of links.flat()) proxy.stopScheduler();
  await sleep(dice.between(5_000, 35_000));
  for (const proxy of links.flat()) proxy.startScheduler();
}

export const STREAM_FAULTS: Record<string, Fault> = {
  'purge-stream': { weight: 1, target: 'servers', inject: purgeStream },
  'stop-scheduler': { weight: 1, target: 'scheduler', inject: stopScheduler },
};
