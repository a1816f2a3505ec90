import type { Committed, RunRecord } from '../world/ledger';
import type { Check } from './check';

/** The command that holds the run's code, or else the activity `seq`. Folded here, so as not to take the engine's word. */
function pauseOf(run: RunRecord, seq?: number, before = run.events.length): Committed | undefined {
  let [ofRun, ofActivity]: (Committed | undefined)[] = [];
  // What a reset has copied is history, and holds nothing.
  const firstStep = run.events[0].committed.step;
  for (const event of run.events.slice(0, before)) {
    if (run.isReset && event.committed.step === firstStep) continue;
    if (event.type === 'pausedByOperator') ofRun = event;
    if (event.type === 'resumedByOperator') ofRun = undefined;
    if (event.type !== 'activitiesSteered' || seq === undefined || seq > event.upToSeq) continue;
    if ((event.selector.activityId ?? `${seq}`) !== `${seq}`) continue;
    if (event.action === 'pause') ofActivity ??= event;
    if (event.action === 'resume') ofActivity = undefined;
  }
  return ofRun ?? ofActivity;
}

/** That a retry, a resume or an update gets an activity going is part of G5: its backoff outlasts the wait for rest. */
export const operatorsAreObeyed: Check = {
  onCommit(demand, _, { run, events }) {
    for (const event of events) {
      if (event.type !== 'activated') continue;
      demand(!pauseOf(run, undefined, run.events.indexOf(event)), () => `The code of ${run.name} ran during a pause`);
    }
  },

  /** A fresh first attempt is held only by a notice, which may be lost. */
  onExecution(demand, { ledger, time, config }, { runId, seq, attempt, process }) {
    const run = ledger.runs.get(runId);
    if (!run || attempt === 1) return;
    const pause = pauseOf(run, seq);
    const sinceMs = pause ? time.elapsed() - Math.max(pause.committed.elapsedMs, process.stalledUntilMs) : 0;
    // As for G4, a worker's last look at the run is not atomic with the activity's first line.
    demand(sinceMs <= 4 * config.maxLatencyMs, () => `Activity ${seq} of ${run.name} began ${sinceMs} ms into a pause`);
  },

  onAnswer(demand, { ledger }, { kind, label, workflowId, outcome, value }) {
    if (!kind.startsWith('operator.') || outcome !== 'acknowledged' || typeof value !== 'object') return;
    const { events, name } = ledger.runs.get(value.runId)!;
    const found = events.flatMap((event, at) =>
      event.type === 'activitiesSteered' && event.reason === label ? at : [],
    );
    demand(found.length <= 1, () => `${label} on "${workflowId}" is recorded ${found.length} times`);
    if (kind !== 'operator.complete' && kind !== 'operator.fail') return;
    const ended: string[] = [];
    for (const event of found.length > 0 ? events.slice(found[0] + 1) : []) {
      if (event.type !== 'activityClosed' || !event.byOperator) break;
      ended.push(`${event.seq}`);
    }
    const told = value.activities.map(({ activityId }) => activityId);
    demand(
      `${told}` === `${ended}`,
      () => `${label} was told that it ended [${told}] of ${name}, but ended [${ended}]`,
    );
  },
};
