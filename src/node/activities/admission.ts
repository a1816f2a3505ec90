import { inspectActivity } from '../../access/inspection';
import { askIfOpen } from '../../access/reports';
import type { ActivityOutcome } from '../../engine/events';
import { openRun, type Run } from '../../engine/head';
import { hasPrivateLane } from '../../engine/lanes';
import { rangesHave } from '../../engine/ranges';
import {
  applyOverrides,
  blockedWorkerFailure,
  deadlineOf,
  dueAtOf,
  firstAttempt,
  isPaused,
  needsClaim,
  onVersionOf,
  type Progress,
  type Task,
} from '../../engine/task';
import { ANY_POLLED_ACTIVITY } from '../../model/built-in';
import type { StoredFailure } from '../../model/values';
import type { Mesh } from '../../storage/mesh';
import { withRetries } from '../../storage/retries';
import { type Delivery, isDenial } from '../../storage/store';
import type { QueuedTask } from '../../storage/tasks';
import { findFunction, hostedAs } from './functions';
import type { ActivityHost } from './host';
import { mayBePolled } from './polled/polled-task';
import type { ProgressStore } from './progress-store';

// Decides whether a delivery of a task should begin an attempt. The task may be a duplicate, a redelivery after a
// crash, or no longer wanted by its run.

/** How long a check that an attempt may begin stays valid. No other node takes the work over that soon. */
export const FRESH_MS = 2_000;
const MAX_READS = 3;
/** A deployed step that has waited this long looks at its run first, which may have been migrated meanwhile. */
const VERSION_FRESH_MS = 500;
/** A paused task is woken when it is resumed. In case that fails, it also comes back by itself, ever more seldom. */
const PAUSED_WAIT_MS = { least: 30_000, most: 3_600_000 };

/** What a worker is to do with a delivery of a task. */
export type Admission =
  /** With `mustClaim`, another worker may have the task too, and the first to claim the attempt runs it. */
  | { action: 'run'; progress: Progress; mustClaim?: boolean }
  /** The worker that ran `progress` is gone, and so that attempt has failed. */
  | { action: 'failLost'; progress: Progress }
  /** The attempt has timed out on a worker whose event loop is blocked. With `hasHung`, it is what blocks that loop. */
  | { action: 'failBlocked'; progress: Progress; failure: StoredFailure; hasHung: boolean }
  /** A client is to finish the attempt. */
  | { action: 'watch'; progress: Progress }
  | { action: 'wait'; progress: Progress; delayMs: number }
  /** The task is for a poller, and none that wants it is waiting on this node. */
  | { action: 'passOver'; progress: Progress }
  | { action: 'report'; outcome: ActivityOutcome; attempt: number }
  /** Another worker is running it. `lookInMs` is set if it will time out before its lease brings it back. */
  | { action: 'leave'; lookInMs?: number }
  | { action: 'drop' };

/** The usual case, which needs no read: the first delivery of the only copy of a task that is surely still wanted. */
export function isPlainlyNew(host: ActivityHost, task: QueuedTask, delivery: Delivery): boolean {
  if (task.waitedForMs !== undefined) return false;
  if (delivery.mayBeUncounted || task.overridden) return false;
  if (delivery.deliveryCount > 1 || delivery.late || task.resent || needsClaim(task) || host.isStopping) return false;
  if (host.loopWatch?.predatesBlock(task)) return false;
  if (task.settings.version !== undefined && host.mesh.clock.now() - task.scheduledAtMs > VERSION_FRESH_MS)
    return false;
  return host.running.isKnownOpen(task) && !!findFunction(host, task) && host.mesh.clock.now() < deadlineOf(task);
}

/** Reading the run also brings the task up to date with what operators have asked of it, and with a migration. */
export function isStillOpen(host: ActivityHost, task: Task): Promise<boolean> {
  return withRetries(host.storeRetry, () => readIfOpen(host, task));
}

async function readIfOpen(host: ActivityHost, task: Task): Promise<boolean> {
  if (task.detachedFrom !== undefined) return true;
  if (host.mustAskOwners) return askIfOpen(host.mesh, task, FRESH_MS);
  try {
    const run = await readWaitingRun(host.mesh, task);
    if (run) task.settings = onVersionOf(run, task.settings);
    return run !== undefined;
  } catch (error) {
    if (!isDenial(error)) throw error;
    host.mustAskOwners = true;
    return askIfOpen(host.mesh, task, FRESH_MS);
  }
}

/** Tries once to bring the task up to date with what operators have asked of it. Resolves to whether that worked. */
export async function refreshOverrides(host: ActivityHost, task: Task): Promise<boolean> {
  const report = host.mesh.failures.report("read the run of an activity, for an operator's changes");
  return (await readIfOpen(host, task).catch(report)) !== undefined;
}

/** How long to return a waiting task to the queue for. */
export function waitMsOf(task: Task, waiting: Progress, nowMs: number): number {
  if (!isPaused(task)) return Math.max(0, dueAtOf(task, waiting) - nowMs);
  return Math.min(Math.max(nowMs - task.overridden!.pausedAtMs!, PAUSED_WAIT_MS.least), PAUSED_WAIT_MS.most);
}

/**
 * The task's run, if it still waits for the task. A slow read is repeated, since its answer may have gone stale while
 * the process was frozen.
 */
export function findWaitingRun({ mesh, storeRetry }: ActivityHost, task: Task): Promise<Run | undefined> {
  return withRetries(storeRetry, () => readWaitingRun(mesh, task));
}

async function readWaitingRun(mesh: Mesh, task: Task): Promise<Run | undefined> {
  for (let reads = 1; ; reads++) {
    const askedAt = mesh.clock.elapsed();
    const run = openRun((await mesh.runs.load(task.workflowId)).head);
    if (run?.runId !== task.runId || !rangesHave(run.openActivities, task.seq)) return undefined;
    applyOverrides(task, run);
    if (mesh.clock.elapsed() - askedAt < FRESH_MS || reads === MAX_READS) return run;
  }
}

/**
 * Works out where a task stands. The progress record is read before the run, because the record is removed only after
 * the run has recorded the outcome: in that order, a finished activity shows in one or the other.
 */
export async function decideAdmission(
  host: ActivityHost,
  task: Task,
  delivery: Delivery,
  progressStore: ProgressStore,
): Promise<Admission> {
  const { mesh, taskQueue } = host;
  const stored = await progressStore.read();
  const progress = stored ?? firstAttempt(task);
  if (progress.outcome) return { action: 'report', outcome: progress.outcome, attempt: progress.attempt };
  if (!(await isStillOpen(host, task))) return { action: 'drop' };
  if (progress.isAsync) return { action: 'watch', progress };

  // A first attempt needs no claim, so a redelivery with no record is one that may have begun.
  const isRepeat = delivery.deliveryCount > 1 || task.mayHaveBegun === true;
  const mayHaveBegun = stored ? stored.state === 'running' : isRepeat && !needsClaim(task);
  const mayBeCopy = task.resent || (delivery.mayBeUncounted && !needsClaim(task));
  let isUnread = false;
  if (mayHaveBegun || (!stored && mayBeCopy)) {
    const hasLapsed = delivery.deliveryCount > 1 || task.hasLapsed === true;
    const answer = await mesh.probe(taskQueue, task, progress.attempt, hasLapsed);
    if (answer && !answer.timedOut) {
      const { timeoutInMs = Infinity } = answer;
      return { action: 'leave', lookInMs: timeoutInMs < mesh.tasks.leaseMs ? Math.max(1, timeoutInMs) : undefined };
    }
    isUnread = mayHaveBegun && !stored && !answer && (await mesh.mayBeUnread(taskQueue, task));
    const latest = await progressStore.read();
    if (latest?.state !== stored?.state || latest?.attempt !== stored?.attempt || latest?.isAsync)
      return decideAdmission(host, task, delivery, progressStore);
    if (!(await isStillOpen(host, task))) return { action: 'drop' };
    if (answer?.timedOut) {
      const failure = blockedWorkerFailure(task, answer.timedOut, mesh.clock.now(), latest?.heartbeat);
      return { action: 'failBlocked', progress: latest ?? progress, failure, hasHung: answer.hasHung === true };
    }
    if (mayHaveBegun && !isUnread) return { action: 'failLost', progress: latest ?? progress };
  }

  const nowMs = mesh.clock.now();
  const dueAtMs = dueAtOf(task, progress);
  if (isPaused(task) || (stored && nowMs < dueAtMs))
    return { action: 'wait', progress, delayMs: waitMsOf(task, progress, nowMs) };
  if (nowMs >= Math.min(deadlineOf(task), dueAtMs + (task.settings.scheduleToStartMs ?? Infinity))) {
    const report = await inspectActivity(mesh, task, false, host.storeRetry);
    await progressStore.read();
    return report.kind === 'activity'
      ? { action: 'report', outcome: report.outcome, attempt: report.attempt }
      : { action: 'leave' };
  }
  if (host.isStopping) return { action: 'wait', progress, delayMs: 0 };
  if (host.pollers) {
    if (!host.pollers.wants(task)) return { action: 'passOver', progress };
  } else if (!findFunction(host, task) && !hasPrivateLane(task.settings)) {
    const ask = (name: string): Promise<{ isPolled?: true } | string> =>
      mesh.channels.activityHost(taskQueue, name).ask({}, 1_000);
    let answer = await ask(hostedAs(task));
    if (answer === 'nobody' && mayBePolled(task)) answer = await ask(ANY_POLLED_ACTIVITY);
    if (typeof answer === 'object' && answer.isPolled) return { action: 'passOver', progress };
    if (answer !== 'nobody') return { action: 'wait', progress, delayMs: 20 + 200 * mesh.random.fraction() };
  }
  const { overridden } = task;
  const planned = overridden ? { ...progress, dueAtMs, overridesSeen: overridden.version } : progress;
  return { action: 'run', progress: planned, mustClaim: isUnread };
}
