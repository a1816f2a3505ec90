import { SCHEDULE_ID_PREFIX } from '../../../src/engine/schedule-ids';
import { SCHEDULE } from '../workload/actions';
import { type RunRecord, valueOf } from '../world/ledger';
import type { World } from '../world/world';
import type { Check } from './check';
import { unanswered } from './progress';

/** Only schedules are open, and none has a time ahead of it. */
export function areSchedulesSpent({ ledger }: World): boolean {
  return ledger.openRuns.every((run) => run.isSchedule && !run.header.hasNews && unanswered(run).timers.length === 0);
}

export const scheduleFiresOnce: Check = {
  onAnswer(demand, { ledger }, { kind, label, outcome }) {
    if (kind !== 'schedule' || outcome !== 'acknowledged') return;
    demand(ledger.runsOf(SCHEDULE_ID_PREFIX + label).length > 0, () => `${label} was acknowledged, not stored`);
  },

  atRest(demand, world) {
    if (!areSchedulesSpent(world)) return;
    const firsts = [...world.ledger.runs.values()].filter(({ header }) => header.runId === header.chainId);
    for (const { workflowId } of world.ledger.openRuns) {
      const times = firsts
        .map((run) => run.find('started')!.spec)
        .filter(({ scheduleId }) => SCHEDULE_ID_PREFIX + scheduleId === workflowId)
        .map(({ searchAttributes }) => Number(searchAttributes!.TemporalScheduledStartTime.values[0]))
        .sort((a, b) => a - b);
      const isEachOnce = times.every((timeMs, index) => timeMs === times[0] + index * SCHEDULE.everyMs);
      demand(isEachOnce && times.length === SCHEDULE.times, () => `${workflowId} fired for [${times}]`);
    }
  },
};

function signalsOf(run: RunRecord): string[] {
  return run.all('signaled').flatMap(({ name, args }) => (name === 'note' ? [valueOf(args[0]).label] : []));
}

/** What was sent to the run before the last of a chain. */
function ownSignals(chain: RunRecord[]): string[] {
  const copies = chain.slice(0, -2).flatMap(signalsOf);
  return signalsOf(chain.at(-2)!).filter((label) => !copies.includes(label));
}

/** That a reset run has one history and comes to an end is part of G2 and G5. */
export const resetOnce: Check = {
  onCommit(demand, { ledger }, { run, events }) {
    if (events[0]?.type !== 'started' || !run.isReset) return;
    const lost = ownSignals(ledger.chain(run.header.chainId)).filter((label) => !signalsOf(run).includes(label));
    demand(lost.length === 0, () => `The reset that made ${run.name} lost [${lost}]`);
  },

  atEnd(demand, { ledger, requests, config }) {
    for (const workflowId of config.workflowIds) {
      const asked = requests.filter((request) => request.kind === 'reset' && request.workflowId === workflowId);
      if (asked.length === 0) continue;
      const least = asked.filter(({ outcome }) => outcome === 'acknowledged').length;
      const most = asked.filter(({ outcome }) => outcome !== 'refused').length;
      const made = ledger.runsOf(workflowId).filter(({ isReset }) => isReset).length;
      demand(made >= least && made <= most, () => `"${workflowId}" was reset ${made} times, not ${least} to ${most}`);
    }
  },
};
