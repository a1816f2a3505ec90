import { isNews } from '../../../src/engine/events';
import { FEATURES } from '../../../src/features';
import type { RunRecord } from '../world/ledger';
import type { World } from '../world/world';
import type { Check, Demand } from './check';
import { arrivalsAt, signalsOfRuns } from './messages';

/** What the journal asks for and has no answer to. Folded here, so as not to take the engine's word for it. */
export function unanswered(run: RunRecord) {
  const lacks = (types: Parameters<RunRecord['find']>[0][]) => (event: { seq: number }) =>
    types.every((type) => !run.find(type, event.seq));
  return {
    activities: run
      .all('activityScheduled')
      .filter((event) =>
        lacks(event.settings.awaitsCancel ? ['activityClosed'] : ['activityClosed', 'activityCancelRequested'])(event),
      ),
    timers: run.all('timerStarted').filter(lacks(['timerFired', 'timerCancelled'])),
    children: run.all('childRequested').filter(lacks(['childRefused', 'childClosed'])),
    externals: run.all('externalRequested').filter(lacks(['externalResolved'])),
  };
}

function judgeOpenRun(demand: Demand, { ledger, server }: World, run: RunRecord): void {
  const { runId, taskQueue, deadlineMs, delayedUntilMs, paused, localAttempts } = run.header;
  const { activities, timers, children, externals } = unanswered(run);
  const hasAlarm = server.entriesOf(`inbox_${taskQueue}`, `alarm.${runId}.*`).length > 0;
  const stuck = (what: string) => () => `Nothing is queued, but ${run.name} waits for ${what}`;

  for (const { seq } of activities) demand(hasAlarm && localAttempts?.[seq]?.retryAtMs, stuck(`activity ${seq}`));
  for (const { seq } of timers) demand(hasAlarm, stuck(`timer ${seq}`));
  demand(externals.length === 0, stuck('an answer from another run'));
  demand(hasAlarm || deadlineMs === undefined, stuck('its timeout'));
  demand(!isNews(run.events.at(-1)!, FEATURES) || (hasAlarm && (paused || delayedUntilMs)), stuck('its code to run'));
  for (const { seq, runId: childRunId } of children) {
    demand(
      run.find('childStarted', seq) && (run.isSchedule || ledger.chain(childRunId).at(-1)?.isOpen),
      stuck(`child ${seq}`),
    );
  }
}

function judgeClosedRun(demand: Demand, { ledger }: World, run: RunRecord): void {
  for (const { runId, parentClosePolicy } of unanswered(run).children) {
    const chain = ledger.chain(runId);
    // The run that a reset made answers for the children that it has taken over.
    const heir = ledger.runs.get(run.header.nextRunId!);
    const isAdopted = heir?.isReset && heir.all('childRequested').some((child) => child.runId === runId);
    if (parentClosePolicy === 'ABANDON' || chain.length === 0 || isAdopted) continue;
    const isAsked = parentClosePolicy === 'REQUEST_CANCEL' && chain.some((child) => child.find('cancelRequested'));
    demand(isAsked || !chain.at(-1)!.isOpen, () => `${chain[0].name} was spared its parent's ${parentClosePolicy}`);
  }
}

/** The simulation itself fails this check too, if the world does not come to rest. */
export const noStuckRun: Check = {
  atRest(demand, world) {
    const { ledger } = world;
    for (const run of ledger.runs.values()) (run.isOpen ? judgeOpenRun : judgeClosedRun)(demand, world, run);
    for (const { workflowId, label, committed } of signalsOfRuns(world)) {
      const target = ledger.runsOf(workflowId).at(-1);
      if (!target?.isOpen) continue;
      // Only a reset can reopen a chain that had closed.
      const chain = ledger.chain(target.header.chainId);
      if ((chain.findLast(({ isReset }) => isReset) ?? chain[0]).events[0].committed.step >= committed.step) continue;
      demand(arrivalsAt(world, workflowId).includes(label), () => `The signal ${label} never reached ${target.name}`);
    }
  },
};
