import { nextCronTime } from '../model/cron';
import { decideRetry } from '../model/retry';
import type { StoredFailure } from '../model/values';
import { copySpecFields, type Draft } from './draft';
import type { Lineage, Parent, RunOutcome, RunSpec } from './events';
import type { Run } from './head';
import { SCHEDULE_WORKFLOW_TYPE } from './schedule-ids';

// How a chain begins and how a run closes, with the next run that continue-as-new, a retry or cron brings.

/**
 * With a shorter retention, a closed run is always expired through its inbox. Leaving that to the head's TTL saves four
 * writes, but if the head expired during an outage, a start that is delivered again would look new.
 */
const MIN_SELF_EXPIRY_MS = 24 * 3_600_000;
/** An alarm that is due this soon is left to fire for the closed run, which is cheaper than cancelling it. */
const HARMLESS_ALARM_MS = 60_000;

const RUN_TIMED_OUT: StoredFailure = {
  message: 'Workflow execution timed out',
  timeoutFailureInfo: { timeoutType: 'START_TO_CLOSE' },
};

interface Successor {
  spec: RunSpec;
  lineage: Lineage;
}

export function beginChain(draft: Draft, runId: string, spec: RunSpec, parent?: Parent): Run {
  const { nowMs } = draft;
  const lineage: Lineage = { chainId: runId, chainStartedAtMs: nowMs, attempt: 1, parent };
  if (spec.cronSchedule) spec = { ...spec, startDelayMs: nextCronTime(spec.cronSchedule, nowMs) - nowMs };
  if (spec.executionTimeoutMs) lineage.chainDeadlineMs = nowMs + (spec.startDelayMs ?? 0) + spec.executionTimeoutMs;
  return draft.beginAfresh(runId, { type: 'started', atMs: nowMs, spec, lineage, seed: runId });
}

/** Closes the current run. If its chain goes on, the next run begins in the same commit, so the id is never free. */
export function closeRun(draft: Draft, outcome: RunOutcome, reset?: { runId: string; keptChildren: string[] }): void {
  const { nowMs, work } = draft;
  const run = draft.head.run!;
  const successor = findSuccessor(draft, run, outcome);
  const nextRunId = successor ? draft.random.uuid() : reset?.runId;

  draft.record({
    type: 'closed',
    atMs: nowMs,
    outcome,
    nextRunId,
    ...(reset && { reset: { keptChildren: reset.keptChildren } }),
  });
  run.status = outcome.status;
  run.closedAtMs = nowMs;
  run.expiresAtMs = nowMs + Math.max(draft.retentionMs, nextRunId ? 0 : (run.keepMs ?? 0));
  run.nextRunId = nextRunId;
  run.hasNews = run.paused = run.localAttempts = undefined;
  if (run.overrides) run.overrides = undefined;
  // What a run was retrying when it was ended from outside is often why it was.
  if (run.localFailures && outcome.status !== 'TIMED_OUT' && outcome.status !== 'TERMINATED')
    run.localFailures = undefined;
  if (run.operatorPause && !nextRunId) run.operatorPause = undefined;
  if (draft.publishesClosedRuns && run.workflowType !== SCHEDULE_WORKFLOW_TYPE) run.hasClosedEvent = true;

  const leavesNothing =
    work !== undefined &&
    !run.hasClosedEvent &&
    !(outcome.status === 'TERMINATED' && outcome.descendants) &&
    work.activities.size + work.children.size + work.externals.size === 0 &&
    !draft.features.some((feature) => feature.needsCleanUp?.(work)) &&
    !run.parent &&
    !run.scheduleId &&
    !run.hasRemains &&
    (run.alarms?.at(-1) ?? 0) < nowMs + HARMLESS_ALARM_MS &&
    draft.retentionMs >= MIN_SELF_EXPIRY_MS;
  if (!leavesNothing) draft.requireCleanUp(run);

  if (!successor || !nextRunId) return;
  draft.beginAfresh(nextRunId, { type: 'started', atMs: nowMs, ...successor, seed: nextRunId });
  if (outcome.status !== 'CONTINUED_AS_NEW') return;
  for (const feature of draft.features) for (const event of feature.passOn?.(work!, nowMs) ?? []) draft.record(event);
}

/**
 * The next run of the chain, after continue-as-new, a retry or cron. Also notes in `outcome` why a failed run is not
 * tried again.
 */
function findSuccessor(draft: Draft, run: Run, outcome: RunOutcome): Successor | undefined {
  if (outcome.status === 'TERMINATED' || outcome.status === 'CANCELLED') return undefined;
  const { nowMs } = draft;
  const { spec, lineage } = draft.work!.started;
  if (outcome.status === 'COMPLETED' && !spec.cronSchedule) return undefined;

  const follow = (next: RunSpec, changes: Partial<Lineage>): Successor => ({
    spec: copySpecFields(draft.features, run, {
      memo: run.memo,
      searchAttributes: run.searchAttributes,
      scheduleId: run.scheduleId,
      ...next,
    }),
    lineage: { ...lineage, previousRunId: run.runId, attempt: 1, published: draft.work!.published, ...changes },
  });
  const again = (atMs: number, changes: Partial<Lineage>): Successor =>
    follow(
      {
        ...spec,
        memo: run.memo,
        searchAttributes: run.searchAttributes,
        startDelayMs: atMs - nowMs,
        openUntilMs: undefined,
        // A chain that keeps to one version keeps to the one that this run was migrated to.
        version: spec.version && run.version,
      },
      changes,
    );
  const nextCronRun = (changes: Partial<Lineage>): Successor | undefined => {
    if (!spec.cronSchedule) return undefined;
    const atMs = nextCronTime(spec.cronSchedule, nowMs);
    return atMs < (lineage.chainDeadlineMs ?? Infinity) ? again(atMs, changes) : undefined;
  };

  if (outcome.status === 'CONTINUED_AS_NEW') return follow(outcome.next, {});
  if (outcome.status === 'COMPLETED') return nextCronRun({ lastResult: outcome.result, lastFailure: undefined });

  const lastFailure = outcome.status === 'FAILED' ? outcome.failure : RUN_TIMED_OUT;
  if (spec.retry && !run.cancelRequested) {
    const decision = decideRetry({
      policy: spec.retry,
      attempt: lineage.attempt,
      failure: lastFailure,
      nowMs,
      firstScheduledAtMs: lineage.chainStartedAtMs,
      deadlineMs: lineage.chainDeadlineMs,
    });
    if ('retryAtMs' in decision) return again(decision.retryAtMs, { attempt: lineage.attempt + 1, lastFailure });
    outcome.retryState = decision.retryState;
  } else if (spec.retry) outcome.retryState = 'CANCEL_REQUESTED';
  else {
    const isChainOver = outcome.status === 'TIMED_OUT' && run.deadlineMs! >= (lineage.chainDeadlineMs ?? Infinity);
    outcome.retryState = isChainOver ? 'TIMEOUT' : 'RETRY_POLICY_NOT_SET';
  }
  return nextCronRun({ lastFailure });
}
