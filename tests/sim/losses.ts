// What befalls the server's streams. Nobody runs a repair: the nodes must notice and mend all of it by themselves.
import { queueToken } from '../../src/storage/names';
import type { Fault } from './faults';
import type { World } from './world/world';

/** How long the nodes get to mend, once the faults are over. */
const MEND_MS = 60_000;
const LOOKS = 40;

/** Waits a little for something to lose, since most messages are gone within moments. */
function losing(weight: number, patterns: Record<string, string>, lose: 'remove' | 'neverFire'): Fault {
  return {
    weight,
    async strike(world, note) {
      const { dice, server, fleet } = world;
      for (let look = 0; look < LOOKS; look++, await world.sleep(dice.scale(1, 50))) {
        const [kind, pattern] = dice.pick(Object.entries(patterns));
        const name = `${kind}_${queueToken(dice.pick(fleet.taskQueues))}`;
        const entries = server.entriesOf(name, pattern);
        if (entries.length === 0) continue;
        const entry = dice.pick(entries);
        world.hasHadLosses = true;
        server[lose](name, entry);
        return note('server', `${name} ${entry.key} #${entry.revision}`);
      }
    },
  };
}

export const losses: Record<string, Fault> = {
  lostMessage: losing(0.7, { inbox: 'in.*', tasks: '*.*.*' }, 'remove'),
  lostAlarm: losing(0.4, { inbox: 'alarm.>' }, 'remove'),
  unfiredAlarm: losing(0.3, { inbox: 'alarm.>' }, 'neverFire'),

  purge: {
    weight: 0.4,
    async strike(world, note) {
      const { dice, fleet, server } = world;
      const name = `${dice.pick(['inbox', 'tasks'])}_${queueToken(dice.pick(fleet.taskQueues))}`;
      // Half of the time, the stream gets the time to be marked.
      if (dice.chance(0.5)) await world.sleep(6_000);
      world.hasHadLosses = true;
      for (const entry of server.entriesOf(name, '>')) server.remove(name, entry);
      note('server', name);
    },
  },

  stoppedScheduler: {
    weight: 0.3,
    strike(world, note) {
      world.hasHadLosses = world.server.isSchedulerStopped = true;
      note('server');
    },
  },
};

/** The checks at rest then show whether every run has gone on. A stopped scheduler stays so until the time is up. */
export async function waitForMending(world: World): Promise<void> {
  if (!world.hasHadLosses) return;
  await world.sleep(MEND_MS);
  const [late] = world.server.overdueAlarms(MEND_MS / 2);
  if (late) world.fail('G5 No stuck run', `Nobody has fired ${late.key}`);
  world.server.isSchedulerStopped = false;
}
