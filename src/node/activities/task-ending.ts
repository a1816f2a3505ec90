import { type Coroutine, toPromise } from '../../base/coroutine';
import { afterLoss, crashFailure, keepsCrashing, needsQuarantine } from '../../engine/activity-crashes';
import type { ActivityOutcome } from '../../engine/events';
import type { Report } from '../../engine/inputs';
import {
  CANCELLED_BEFORE_START,
  deadlineOf,
  lostWorkerFailure,
  type Progress,
  timeoutFailure,
  waitAfter,
} from '../../engine/task';
import { isPostponement } from '../../model/postponement';
import { decideRetry } from '../../model/retry';
import type { StoredFailure, StoredPayload } from '../../model/values';
import { fileFailedActivity } from '../../storage/failed-activities';
import { withRetries } from '../../storage/retries';
import type { QueuedTask } from '../../storage/tasks';
import { refreshOverrides, waitMsOf } from './admission';
import type { CancelReason } from './context';
import { QUIET_MS } from './heartbeats';
import type { ActivityHost } from './host';
import type { ProgressStore } from './progress-store';

// The ways in which a delivery of a task ends: a retry, an outcome for its run, or nothing.

/** A task that comes back this soon is not worth a read to find out whether it should come sooner. */
const SHORT_DELAY_MS = 1_000;
const UNSURE_DELAY_MS = 10_000;

/** What to do with a delivery: acknowledge it, leave it until its lease lapses, or nak it with this delay in ms. */
export type Disposition = 'ack' | 'leave' | number;

type ActivityReport = Extract<Report, { kind: 'activity' }>;

export interface HeldTask {
  readonly host: ActivityHost;
  readonly task: QueuedTask;
  readonly progressStore: ProgressStore;
  readonly stopReason: CancelReason | undefined;
  /** When the attempt began, by the clock's `elapsed`. */
  readonly startedAt: number;
  /** The attempt may have stored records besides its outcome, which the run must then remove when it expires. */
  readonly hasRecords: boolean;
}

/**
 * Whether the progress record is still that of this attempt. An unclaimed first attempt has no record at first, or one
 * that a client wrote.
 */
export function owns(progressStore: ProgressStore, attempt: Progress, current: Progress | undefined): boolean {
  if (!current) return !progressStore.hasExisted;
  return (
    current.state === 'running' &&
    (current.claimId ?? attempt.claimId) === attempt.claimId &&
    current.attempt === attempt.attempt
  );
}

/**
 * The delay with which to return a task whose record has just been written. An operator's command wakes only a task
 * that had its record by then, so the run is read again here.
 */
export async function delayUnlessOverridden({ host, task }: HeldTask, delayMs: number): Promise<number> {
  if (delayMs <= SHORT_DELAY_MS) return delayMs;
  const { clock } = host.mesh;
  const [version, dueAt] = [task.overridden?.version, clock.elapsed() + delayMs];
  const isRead = await refreshOverrides(host, task);
  const leftMs = task.overridden?.version === version ? Math.max(0, dueAt - clock.elapsed()) : 0;
  return isRead ? leftMs : Math.min(leftMs, UNSURE_DELAY_MS);
}

/** Takes back the claim of an attempt that has not begun, so that it does not count. */
export async function giveUpClaim(job: HeldTask, claimed: Progress, unclaimed: Progress): Promise<Disposition> {
  const { progressStore } = job;
  const mayUndo = (current: Progress | undefined): boolean =>
    current?.claimId === claimed.claimId && !current?.cancelRequested;
  await progressStore.update((current) => (mayUndo(current) ? unclaimed : undefined));
  return progressStore.current?.cancelRequested ? reportOutcome(job, CANCELLED_BEFORE_START, claimed.attempt) : 0;
}

export async function failAttempt(
  job: HeldTask,
  attempt: Progress,
  failure: StoredFailure,
  heartbeat: StoredPayload | undefined,
  losses?: Pick<Progress, 'lost' | 'strikes'>,
): Promise<Disposition> {
  const { host, task, progressStore } = job;
  const { clock } = host.mesh;
  const isPostponed = isPostponement(failure);
  // An operator may have changed the retry policy while the attempt ran.
  if (!isPostponed) await refreshOverrides(host, task);
  const decision = decideRetry({
    policy: isPostponed ? {} : (task.settings.retry ?? {}),
    attempt: attempt.attempt,
    failure,
    nowMs: clock.now(),
    firstScheduledAtMs: task.scheduledAtMs,
    deadlineMs: deadlineOf(task),
  });

  if ('retryAtMs' in decision && job.stopReason !== 'CANCELLED') {
    const next: Progress = {
      ...waitAfter(attempt, failure, clock.now(), decision.retryAtMs),
      heartbeat,
      ...(isPostponed ? lossesBefore(attempt) : losses),
    };
    const mayRetry = (current: Progress | undefined): boolean =>
      owns(progressStore, attempt, current) && !current?.cancelRequested;
    if (await progressStore.update((current) => (mayRetry(current) ? next : undefined)))
      return delayUnlessOverridden(job, waitMsOf(task, next, clock.now()));
    if (!owns(progressStore, attempt, progressStore.current)) return 'leave';
  }

  const isCancelled = !('retryState' in decision) || (job.stopReason === 'CANCELLED' && !!failure.canceledFailureInfo);
  const retryState = isCancelled ? 'CANCEL_REQUESTED' : decision.retryState;
  const timeoutType = failure.timeoutFailureInfo?.timeoutType;
  if (retryState === 'TIMEOUT' && timeoutType && task.settings.scheduleToCloseMs)
    failure = timeoutFailure('SCHEDULE_TO_CLOSE', heartbeat);
  if (
    retryState === 'MAXIMUM_ATTEMPTS_REACHED' ||
    retryState === 'TIMEOUT' ||
    task.detachedFrom ||
    keepsCrashing(losses?.strikes)
  )
    await fileFailedActivity(host, task, attempt.attempt, failure);
  return reportOutcome(job, { failure, retryState, identity: host.identity }, attempt.attempt);
}

/** For an attempt whose worker is gone or whose record is damaged, or one that hung its worker until its `timeout`. */
export function failLostAttempt(job: HeldTask, attempt: Progress, timeout?: StoredFailure): Promise<Disposition> {
  const { host, task } = job;
  const { heartbeat, damage } = attempt;
  if (damage) {
    host.logger.error(`An attempt counts as failed. ${damage}`, { workflowId: task.workflowId });
    const failure = { message: damage, applicationFailureInfo: { type: 'CorruptRecordError' } };
    return failAttempt(job, attempt, failure, undefined);
  }
  const losses = afterLoss(attempt, host.mesh.clock.now());
  const failure = keepsCrashing(losses.strikes)
    ? crashFailure(task, losses.lost!)
    : (timeout ?? lostWorkerFailure(task, heartbeat));
  return failAttempt(job, attempt, failure, heartbeat, losses);
}

/**
 * The crash counts to keep for a postponed attempt. It has not shown that it is harmless, so `lost` stays. It has not
 * crashed either, so the crash that was counted as it entered quarantine is taken back.
 */
function lossesBefore({ lost, strikes = 0 }: Progress): Pick<Progress, 'lost' | 'strikes'> {
  return { lost, strikes: strikes > 1 ? strikes - 1 : undefined };
}

export function reportOutcome(job: HeldTask, outcome: ActivityOutcome, attempt: number): Promise<Disposition> {
  return toPromise(report(job, outcome, attempt));
}

/**
 * Invariant: the task is acknowledged only once its outcome is committed, or is in the run's inbox. On the way
 * through the inbox the outcome is noted first, so that a copy of the task finds it instead of running again.
 */
export function* report(job: HeldTask, outcome: ActivityOutcome, attempt: number): Coroutine<Disposition> {
  const { host, task, progressStore } = job;
  const { mesh, taskQueue } = host;
  const { workflowId, runId, seq } = task;
  if (progressStore.exists) yield progressStore.whenWritten();
  if (task.detachedFrom) return yield dropTask(job);

  // After a stall, another worker may have written a record that this one knows nothing of.
  const hasRecords =
    progressStore.exists ||
    job.hasRecords ||
    task.argsBlob !== undefined ||
    mesh.clock.elapsed() - job.startedAt > QUIET_MS;
  const plain: ActivityReport = { kind: 'activity', workflowId, runId, seq, outcome, attempt };
  // What killed a quarantined activity's workers may be the workflow's code, on seeing the result. So that result goes
  // through the inbox, where deliveries are counted.
  const lost = progressStore.current?.lost;
  const direct = hasRecords ? withRecords(plain, taskQueue) : plain;
  if (needsQuarantine(lost) || !(yield host.sender.handingOver(task.workflowQueue, direct)))
    yield postReport(job, withRecords(plain, taskQueue), lost);
  // The stall can also come after the report was made. The run then knows of no record, and must be told.
  else if (!hasRecords && mesh.clock.elapsed() - job.startedAt > mesh.tasks.leaseMs / 2) return yield dropTask(job);
  return 'ack';
}

function withRecords(plain: ActivityReport, taskQueue: string): ActivityReport {
  return { ...plain, leaves: 'records', taskQueue };
}

async function postReport(job: HeldTask, input: ActivityReport, lost: number | undefined): Promise<void> {
  const { host, task, progressStore } = job;
  const { mesh, storeRetry } = host;
  const { attempt, outcome } = input;
  await progressStore.update((current) =>
    current?.outcome ? undefined : { state: 'done', attempt, dueAtMs: task.scheduledAtMs, outcome, lost },
  );
  await withRetries(storeRetry, () => mesh.inboxes.post(task.workflowQueue, { input }, mesh.tasks.placeOf(task)));
}

/**
 * Reports the result of an attempt that has stored records of its own. A retry withdraws those records, so the result
 * counts only if no retry has begun.
 */
export async function reportIfLatest(job: HeldTask, attempt: Progress, outcome: ActivityOutcome): Promise<Disposition> {
  const { progressStore, task } = job;
  const done: Progress = {
    state: 'done',
    attempt: attempt.attempt,
    dueAtMs: task.scheduledAtMs,
    outcome,
    lost: attempt.lost,
  };
  const isNoted = await progressStore.update((current) => (owns(progressStore, attempt, current) ? done : undefined));
  return isNoted ? reportOutcome(job, outcome, attempt.attempt) : 'leave';
}

/**
 * Drops a task that is no longer wanted. The task may be all that is left to cause a turn, since the run's owner can
 * have died between recording the outcome and acting on it. So the run is nudged. If the task was dropped because of a
 * stale read, the nudge also has it sent again.
 */
export async function dropTask(job: HeldTask): Promise<Disposition> {
  const { mesh, taskQueue, storeRetry } = job.host;
  const { workflowId, workflowQueue, runId, seq, detachedFrom } = job.task;
  await job.progressStore.whenWritten();
  const input = { kind: 'nudge', workflowId, dropped: { runId, seq, taskQueue } } as const;
  await withRetries(storeRetry, () =>
    detachedFrom ? mesh.tasks.removeRecords(taskQueue, runId, seq) : mesh.inboxes.post(workflowQueue, { input }),
  );
  return 'ack';
}
