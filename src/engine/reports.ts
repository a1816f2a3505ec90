import type { Draft } from './draft';
import type { ActivityOutcome } from './events';
import { countCrashes, CRASHES_BEFORE_QUARANTINE } from './workflow-crashes';
import { openRun, type Run } from './head';
import type { Report } from './inputs';
import type { OpenActivity } from './open-work';
import { needsQuarantine } from './activity-crashes';
import { decideRetry } from '../model/retry';

/** Records a report if the run is still waiting for it. A late or repeated one changes nothing. */
export function applyReport(draft: Draft, report: Report): void {
  const run = openRun(draft.head);
  if (run?.runId !== report.runId) return;
  const work = draft.work!;
  const { seq } = report;
  const atMs = draft.nowMs;

  switch (report.kind) {
    case 'activity': {
      const activity = work.activities.get(seq);
      if (!activity) return;
      const { attempt, leaves } = report;
      const { local } = activity.scheduled.settings;
      // A lost attempt cannot say whether it wrote to a stream.
      if (report.streamed || report.lost) run.hasRemains = true;
      const outcome = local
        ? settleLocalAttempt(draft, run, activity, attempt, report.outcome, report.lost)
        : report.outcome;
      if (outcome) draft.record({ type: 'activityClosed', atMs, seq, outcome, attempt, local, leaves });
      return;
    }
    case 'activityChecked': {
      const activity = work.activities.get(seq);
      if (activity) work.checkAt(activity, report.checkAtMs);
      return;
    }
    case 'activityReturned':
      if (work.activities.has(seq) && isRunningLocally(run, seq, report.attempt)) {
        retryLocally(draft, seq, report.attempt, atMs, run.localAttempts?.[seq]?.lost);
      }
      return;
    case 'timerSkipped':
      if (work.timers.has(seq)) draft.record({ type: 'timerFired', atMs, seq });
      return;
    case 'childStart':
    case 'childEnd': {
      const child = work.children.get(seq);
      if (!child) return;
      // A quick child's end can overtake the word that it started.
      if (!child.started) {
        const refused = report.kind === 'childStart' && !report.started;
        const { runId } = child.requested;
        draft.record(refused ? { type: 'childRefused', atMs, seq } : { type: 'childStarted', atMs, seq, runId });
      }
      if (report.kind === 'childEnd') {
        draft.record({ type: 'childClosed', atMs, seq, runId: report.childRunId, outcome: report.outcome });
      }
      return;
    }
    case 'external':
      if (work.externals.has(seq)) draft.record({ type: 'externalResolved', atMs, seq, found: report.found });
      else if (work.hooks?.requests.has(seq)) {
        draft.record({ type: 'externalResolved', atMs, seq, found: report.found, refusal: report.refusal });
      }
      return;
    case 'hookClaim': {
      const { token, tenure, conflict } = report;
      const hook = work.hooks?.open.get(token);
      if (hook?.tenure === tenure && work.hooks!.unclaimed.has(hook)) {
        draft.record({ type: 'hookClaimed', atMs, token, conflict });
      }
    }
  }
}

/** A local activity has no task to hand back, so the run itself keeps count. Returns the outcome if it is final. */
function settleLocalAttempt(
  draft: Draft,
  run: Run,
  { scheduled, cancelRequested }: OpenActivity,
  attempt: number,
  outcome: ActivityOutcome,
  isLost = false,
): ActivityOutcome | undefined {
  if (!isRunningLocally(run, scheduled.seq, attempt)) return undefined;
  if (!outcome.failure) return outcome;
  if (cancelRequested) return { ...outcome, retryState: 'CANCEL_REQUESTED' };

  const { retry = {}, scheduleToCloseMs } = scheduled.settings;
  const decision = decideRetry({
    policy: retry,
    attempt,
    failure: outcome.failure,
    nowMs: draft.nowMs,
    firstScheduledAtMs: scheduled.atMs,
    deadlineMs: scheduleToCloseMs && scheduled.atMs + scheduleToCloseMs,
  });
  if ('retryState' in decision) return { ...outcome, ...decision };
  const lost = isLost ? (run.localAttempts?.[scheduled.seq]?.lost ?? 0) + 1 : undefined;
  if (needsQuarantine(lost)) {
    // A suspect gets a progress record. And what killed its nodes may be the workflow, on seeing its result.
    run.hasRemains = true;
    countCrashes(run, CRASHES_BEFORE_QUARANTINE);
  }
  retryLocally(draft, scheduled.seq, attempt + 1, decision.retryAtMs, lost);
  return undefined;
}

function isRunningLocally(run: Run, seq: number, attempt: number): boolean {
  const current = run.localAttempts?.[seq];
  return attempt === (current?.attempt ?? 1) && current?.retryAtMs === undefined;
}

export function retryLocally(draft: Draft, seq: number, attempt: number, retryAtMs: number, lost?: number): void {
  (draft.head.run!.localAttempts ??= {})[seq] = { attempt, retryAtMs, lost };
  draft.work!.checkAt(draft.work!.activities.get(seq)!, retryAtMs);
}
