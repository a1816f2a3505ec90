import { isDeepStrictEqual } from 'node:util';
import { valueOf } from '../world/ledger';
import type { Check } from './check';
import { hasExpired, notesOf } from './messages';

export const storeThenAct: Check = {
  onExecution(demand, { ledger }, { runId, seq }) {
    const scheduled = ledger.runs.get(runId)?.find('activityScheduled', seq);
    demand(scheduled, () => `Activity ${runId}.${seq} began before it was stored`);
  },

  onCommit(demand, { ledger }, { run, events }) {
    const { parent, runId, chainId } = run.header;
    if (events[0]?.type !== 'started' || !parent || runId !== chainId) return;
    const requested = ledger.runs.get(parent.runId)?.find('childRequested', parent.seq);
    demand(requested?.runId === runId, () => `The child ${run.name} began before its parent had stored that`);
  },

  onAnswer(demand, world, { kind, label, workflowId, runId, outcome, value, made }) {
    const { ledger } = world;
    if (kind === 'result' && outcome !== 'unknown') {
      const chain = ledger.chain(runId!);
      if (outcome === 'refused')
        return demand(hasExpired(world, chain[0]), () => `${label} did not find ${chain[0].name}`);
      const shown = chain.some((run) => {
        const { outcome: stored, nextRunId } = run.find('closed') ?? {};
        if (!stored || nextRunId) return false;
        return stored.status === 'COMPLETED' ? isDeepStrictEqual(valueOf(stored.result), value) : outcome === 'failed';
      });
      demand(shown, () => `${label} was ${outcome} with ${value}, which is not how ${chain.at(-1)!.name} stands`);
    }
    if (outcome !== 'acknowledged') return;
    if (kind === 'update') {
      const completed = ledger.runsOf(workflowId).flatMap((run) => run.all('updateCompleted'));
      const isStored = completed.some(({ updateId }) => updateId === label);
      demand(isStored && value === label, () => `The result of ${label} was shown before it was stored`);
    }
    if (kind === 'query') {
      const run = ledger.runs.get(runId!)!;
      const stored = notesOf(run);
      demand(
        value.every((seen: string) => stored.includes(seen)),
        () => `${label} saw [${value}], but [${stored}] are stored`,
      );
      // A run that is ended from outside does not show its code the last signals.
      const isCutShort = run.header.status === 'TERMINATED' || run.header.status === 'TIMED_OUT';
      const firstLater = run.events.find(({ committed }) => committed.step >= made.step);
      const missed = isCutShort ? [] : notesOf(run, firstLater).filter((earlier) => !value.includes(earlier));
      demand(missed.length === 0, () => `${label} missed [${missed}], which were stored before it was asked`);
    }
  },
};

export const activitiesRecordedOnce: Check = {
  onExecution(demand, { ledger, time, config }, execution) {
    const { runId, seq, attempt, isLocal, handedOut, process } = execution;
    const run = ledger.runs.get(runId);
    const name = `Activity ${seq} of ${run?.name}`;
    const earlier = ledger.executions.filter(
      (other) => other !== execution && other.runId === runId && other.seq === seq,
    );
    if (run?.find('activityScheduled', seq)?.settings.retry?.maximumAttempts === 1) {
      demand(earlier.length === 0, () => `${name} has maximumAttempts: 1, and ran twice`);
      // Two copies of a task seldom meet, so what would keep them apart is checked too.
      demand(isLocal || ledger.wasClaimed(runId, seq), () => `${name} has maximumAttempts: 1, and began unclaimed`);
    }
    if (isLocal)
      demand(
        earlier.every((other) => other.attempt !== attempt),
        () => `${name} made attempt ${attempt} twice`,
      );

    const recorded = run?.find('activityClosed', seq)?.committed;
    if (!recorded || earlier.length === 0) return;
    // No check is atomic with the activity's first line. So a worker may begin if it got the task before the record
    // was made, and its last look is either still on the wire or was held up by a stall.
    const lookMs = 4 * config.maxLatencyMs;
    const wasInHand = isLocal || handedOut!.step < recorded.step;
    const isJustNow = time.elapsed() - Math.max(recorded.elapsedMs, process.stalledUntilMs) <= lookMs;
    demand(
      wasInHand && isJustNow,
      () => `${name} ran again, ${time.elapsed() - recorded.elapsedMs} ms after it was recorded`,
    );
  },

  onCommit(demand, { ledger }, { run, events }) {
    for (const event of events) {
      if (event.type !== 'activityClosed') continue;
      const { seq, outcome } = event;
      const name = `Activity ${seq} of ${run.name}`;
      demand(
        run.all('activityClosed').filter((other) => other.seq === seq).length === 1,
        () => `${name} is recorded twice`,
      );
      if (outcome.failure || event.byOperator) continue;
      const result = valueOf(outcome.result);
      const source = ledger.executions[(run.isJob ? result.data : result).execution];
      const isCopy = run.isReset && ledger.runs.get(source.runId)!.header.chainId === run.header.chainId;
      const isOwn = source.hasSucceeded && (source.runId === run.header.runId || isCopy) && source.seq === seq;
      demand(isOwn, () => `${name} has a result that it never returned`);
    }
  },
};
