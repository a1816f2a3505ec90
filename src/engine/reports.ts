import { decideRetry } from '../model/retry';
import { needsQuarantine } from './activity-crashes';
import type { Draft } from './draft';
import type { ActivityOutcome } from './events';
import { addFailedLocalAttempt } from './failure-history';
import { openRun, type Run } from './head';
import { type Report, unknownKind } from './inputs';
import type { OpenActivity } from './open-work';
import { removeFromRanges } from './ranges';
import { deadlineOf, taskOf } from './task';
import { planLocalRetry } from './wakeups';
import { countCrashes, CRASHES_BEFORE_QUARANTINE } from './workflow-crashes';

/** Records a report if the run is still waiting for it. A late or repeated one changes nothing. */
export function applyReport(draft: Draft, report: Report): void {
  const run = openRun(draft.head);
  if (!run || (run.runId !== report.runId && !isOfAdoptedChild(draft, report))) return;
  const work = draft.work!;
  const { seq } = report;
  const atMs = draft.nowMs;

  switch (report.kind) {
    case 'activity': {
      const activity = work.activities.get(seq);
      if (!activity) return;
      const { attempt, leaves } = report;
      const { local } = activity.scheduled.settings;
      // An attempt that died with its node cannot say whether it stored records of its own.
      if (report.hasRecords || report.lost) run.hasRemains = true;
      const outcome = local
        ? endLocalAttempt(draft, run, activity, attempt, report.outcome, report.lost)
        : afterCancel(activity, report.outcome);
      if (outcome) draft.record({ type: 'activityClosed', atMs, seq, outcome, attempt, local, leaves });
      return;
    }
    case 'activityChecked': {
      const activity = work.activities.get(seq);
      if (!activity) return;
      // The check may have begun before an operator's command, and then its answer is out of date.
      const isStale = (report.overridesSeen ?? 0) < (taskOf('', run, activity.scheduled).overridden?.version ?? 0);
      work.checkAt(activity, isStale ? atMs : report.checkAtMs);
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
      if (run.reset?.adopting) removeFromRanges(run.reset.adopting, seq);
      // The report of a quick child's end can overtake the report that it started.
      if (!child.started) {
        const refused = report.kind === 'childStart' && !report.started;
        const { runId } = child.requested;
        if (refused) draft.record({ type: 'childRefused', atMs, seq, ...(report.tooDeep && { tooDeep: true }) });
        else draft.record({ type: 'childStarted', atMs, seq, runId });
      }
      if (report.kind === 'childEnd') {
        draft.record({ type: 'childClosed', atMs, seq, runId: report.childRunId, outcome: report.outcome });
      }
      return;
    }
    case 'external': {
      if (!work.awaitsAnswer(seq)) return;
      const { found, refusal } = report;
      return draft.record({ type: 'externalResolved', atMs, seq, found, ...(refusal && { refusal }) });
    }
    default:
      if (!draft.features.some((feature) => feature.applyReport?.(draft, report))) throw unknownKind(report);
  }
}

/** As in Temporal, an activity that fails after a cancel has ended for that reason, whatever its retry policy says. */
function afterCancel({ cancelRequested }: OpenActivity, outcome: ActivityOutcome): ActivityOutcome {
  if (!cancelRequested || !outcome.failure || outcome.failure.timeoutFailureInfo) return outcome;
  return { ...outcome, retryState: 'CANCEL_REQUESTED' as const };
}

/** A child reports to the run that started it, even if a reset has since given it to another. */
function isOfAdoptedChild({ work }: Draft, report: Report): boolean {
  if (report.kind !== 'childEnd') return false;
  return work?.children.get(report.seq)?.requested.runId === (report.childChainId ?? report.childRunId);
}

/** A local activity has no task to redeliver, so the run's header counts its attempts. Returns the outcome if it is final. */
function endLocalAttempt(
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

  const task = taskOf('', run, scheduled);
  const decision = decideRetry({
    policy: task.settings.retry ?? {},
    attempt,
    failure: outcome.failure,
    nowMs: draft.nowMs,
    firstScheduledAtMs: scheduled.atMs,
    deadlineMs: deadlineOf(task),
  });
  if ('retryState' in decision) return { ...outcome, ...decision };
  const lost = isLost ? (run.localAttempts?.[scheduled.seq]?.lost ?? 0) + 1 : undefined;
  if (needsQuarantine(lost)) {
    // An activity in quarantine gets a progress record, which must be removed later. The workflow's code is quarantined
    // too, since its reaction to the activity's result may be what killed the nodes.
    run.hasRemains = true;
    countCrashes(run, CRASHES_BEFORE_QUARANTINE);
  }
  const failed = { seq: scheduled.seq, attempt, atMs: draft.nowMs, failure: outcome.failure };
  run.localFailures = addFailedLocalAttempt(run.localFailures, failed);
  retryLocally(draft, scheduled.seq, attempt + 1, decision.retryAtMs, lost, draft.nowMs);
  return undefined;
}

function isRunningLocally(run: Run, seq: number, attempt: number): boolean {
  const current = run.localAttempts?.[seq];
  return attempt === (current?.attempt ?? 1) && current?.retryAtMs === undefined;
}

/** `waitingSinceMs` is given if the wait is a backoff. */
export function retryLocally(
  draft: Draft,
  seq: number,
  attempt: number,
  retryAtMs: number,
  lost?: number,
  waitingSinceMs?: number,
): void {
  const run = draft.head.run!;
  const overridesSeen = run.localAttempts?.[seq]?.overridesSeen;
  (run.localAttempts ??= {})[seq] = { attempt, retryAtMs, lost, waitingSinceMs, overridesSeen };
  planLocalRetry(run, draft.work!, draft.work!.activities.get(seq)!);
}
