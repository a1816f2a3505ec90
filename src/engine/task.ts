import { isPostponement } from '../model/postponement';
import { waitAfterMs } from '../model/retry';
import type { StoredFailure, StoredPayload, StoredPayloadMap, TimeoutType } from '../model/values';
import type { ActivityOutcome, ActivitySettings, EventOf } from './events';
import { addFailedAttempt, type FailedAttempt } from './failure-history';
import type { Run } from './head';
import { type OperatorFields, type Overridden, resolveOverrides } from './overrides';

/** Names one activity of one run. */
export interface TaskId {
  runId: string;
  seq: number;
}

/** An activity on its way to a worker. One task serves for all its attempts. */
export interface Task extends TaskId {
  workflowId: string;
  workflowType: string;
  workflowQueue: string;
  activityType: string;
  activityId?: string;
  args: StoredPayload[];
  headers?: StoredPayloadMap;
  settings: ActivitySettings;
  scheduledAtMs: number;
  /** The task was sent again, so an earlier copy may have been run already. */
  resent?: true;
  /** The run's own node may have begun the first attempt as an eager task, with no message in the queue. */
  mayHaveBegun?: true;
  /** Set with `mayHaveBegun` if that node has let the lease of an input lapse, and so has been silent for seconds. */
  hasLapsed?: true;
  /** Set on a dead letter that is tried again: the id of the run that scheduled it, and no longer waits for it. */
  detachedFrom?: string;
  /** Set if an operator's command concerns the activity. `needsClaim` is as it was before any changed the settings. */
  overridden?: Overridden & { needsClaim: boolean };
}

/** What decides which throttles apply to an activity. */
export type ActivityKind = Pick<Task, 'activityType' | 'settings'>;

/** A task's progress record: what is known of it beyond its message. A first attempt that succeeds quickly has none. */
export interface Progress {
  /**
   * - `waiting`: `attempt` has not begun.
   * - `running`: `attempt` has begun.
   * - `done`: no attempt may begin.
   */
  state: 'waiting' | 'running' | 'done';
  attempt: number;
  /** When the attempt became, or becomes, due. */
  dueAtMs: number;
  startedAtMs?: number;
  /** Lets a worker tell its own claim of the attempt from another worker's. */
  claimId?: string;
  identity?: string;
  heartbeat?: StoredPayload;
  heartbeatAtMs?: number;
  lastFailure?: StoredFailure;
  /** The latest failed attempts, oldest first. */
  failures?: FailedAttempt[];
  /** When the wait for the attempt began, unless it is the first. */
  waitingSinceMs?: number;
  /** The version of the overrides when an attempt last began. Only a later one can shorten the wait. */
  overridesSeen?: number;
  cancelRequested?: true;
  /** The function has left the attempt for a client to finish, so no worker is running it. */
  isAsync?: true;
  /** The heartbeat timeout that the attempt's poller has asked for. */
  heartbeatMs?: number;
  /** The async attempt is being failed for its timeout, so it is too late for a client to finish it. */
  hasTimedOut?: true;
  /** How many attempts in a row have lost their worker. */
  lost?: number;
  /**
   * How many of those attempts lost their worker in quarantine. An attempt is counted as it enters quarantine, and the
   * count is cleared if the worker survives.
   */
  strikes?: number;
  /** Never stored: why the record could not be read. All that is known then is that an attempt may have begun. */
  damage?: string;
  outcome?: ActivityOutcome;
}

export const CANCELLED_BEFORE_START: ActivityOutcome = {
  failure: { message: 'Activity cancelled', canceledFailureInfo: {} },
  retryState: 'CANCEL_REQUESTED',
};

export function taskOf(workflowId: string, run: Run, scheduled: EventOf<'activityScheduled'>): Task {
  const task: Task = {
    workflowId,
    runId: run.runId,
    seq: scheduled.seq,
    workflowType: run.workflowType,
    workflowQueue: run.taskQueue,
    activityType: scheduled.activityType,
    activityId: scheduled.activityId,
    args: scheduled.args,
    headers: scheduled.headers,
    settings: onVersionOf(run, scheduled.settings),
    scheduledAtMs: scheduled.atMs,
  };
  applyOverrides(task, run);
  return task;
}

/** Brings the task up to date with its run's header, unless the task has seen a later header. */
export function applyOverrides(task: Task, run: OperatorFields): void {
  const resolved = resolveOverrides(run, task);
  if (!resolved || resolved.overridden.version <= (task.overridden?.version ?? 0)) return;
  task.overridden = { ...resolved.overridden, needsClaim: needsClaim(task) };
  task.settings = resolved.settings;
}

/** Where a task stands if it has no progress record. */
export function firstAttempt(task: Task): Progress {
  return { state: 'waiting', attempt: 1, dueAtMs: task.scheduledAtMs };
}

export function isPaused({ overridden }: Task): boolean {
  return overridden?.pausedAtMs !== undefined;
}

type Waiting = Pick<Progress, 'attempt' | 'dueAtMs' | 'waitingSinceMs' | 'overridesSeen' | 'lastFailure'>;

/** When a waiting attempt may begin, given what operators have asked since the last one began. Never, while paused. */
export function dueAtOf(task: Task, waiting: Waiting): number {
  const { attempt, waitingSinceMs, overridesSeen = 0, lastFailure } = waiting;
  let { dueAtMs } = waiting;
  if (!task.overridden) return dueAtMs;
  if (isPaused(task)) return Infinity;
  const { resumedAtMs = 0 } = task.overridden;
  const [retry, policy] = [task.overridden.retry, task.overridden.policy].map((command) =>
    command && command.version > overridesSeen ? command : undefined,
  );
  const isBackoff = waitingSinceMs !== undefined && !(lastFailure && isPostponement(lastFailure));
  if (isBackoff && policy) dueAtMs = waitingSinceMs + Math.ceil(waitAfterMs(task.settings.retry ?? {}, attempt - 1));
  if (retry) dueAtMs = Math.min(dueAtMs, Math.max(retry.atMs, waitingSinceMs ?? 0));
  // A schedule-to-start timeout counts from this time, and must not count a pause, or a wait that was later shortened.
  return Math.max(dueAtMs, resumedAtMs, policy?.atMs ?? 0);
}

/** The record of the wait that follows a failed attempt. A postponed attempt has not failed, and keeps its number. */
export function waitAfter(ended: Progress, failure: StoredFailure, nowMs: number, dueAtMs: number): Progress {
  const { attempt, overridesSeen } = ended;
  const isPostponed = isPostponement(failure);
  return {
    state: 'waiting',
    attempt: attempt + (isPostponed ? 0 : 1),
    dueAtMs,
    waitingSinceMs: nowMs,
    overridesSeen,
    lastFailure: failure,
    failures: isPostponed ? ended.failures : addFailedAttempt(ended.failures, { attempt, atMs: nowMs, failure }),
  };
}

/** A `"use step"` function of a deployed version follows its run to the code that the run was migrated to. */
export function onVersionOf({ version }: Pick<Run, 'version'>, settings: ActivitySettings): ActivitySettings {
  return settings.version === undefined || settings.version === version ? settings : { ...settings, version };
}

export function queueOf(task: Task): string {
  return task.settings.taskQueue ?? task.workflowQueue;
}

export function deadlineOf({ scheduledAtMs, settings }: Task): number {
  return scheduledAtMs + (settings.scheduleToCloseMs ?? Infinity);
}

export function heartbeatMsOf({ settings }: Task, running: Pick<Progress, 'heartbeatMs'>): number {
  return Math.min(settings.heartbeatMs ?? Infinity, running.heartbeatMs ?? Infinity);
}

export function nextTimeoutOf(
  task: Task,
  running: Pick<Progress, 'startedAtMs' | 'heartbeatAtMs' | 'heartbeatMs'>,
): [atMs: number, type: TimeoutType] {
  const { startedAtMs = 0, heartbeatAtMs = startedAtMs } = running;
  const { startToCloseMs = Infinity } = task.settings;
  const attemptEndMs = startedAtMs + startToCloseMs;
  const beatDueMs = heartbeatAtMs + heartbeatMsOf(task, running);
  const atMs = Math.min(deadlineOf(task), attemptEndMs, beatDueMs);
  return [atMs, atMs === attemptEndMs ? 'START_TO_CLOSE' : atMs === beatDueMs ? 'HEARTBEAT' : 'SCHEDULE_TO_CLOSE'];
}

/**
 * Whether a worker must claim each attempt in the progress record before it begins. That is so if the settings depend
 * on knowing for certain that an attempt has not begun.
 */
export function needsClaim({ settings, overridden }: Pick<Task, 'settings' | 'overridden'>): boolean {
  // Workers that have and have not heard of a change must agree on what a missing record means.
  if (overridden) return overridden.needsClaim;
  return settings.retry?.maximumAttempts === 1 || settings.scheduleToStartMs !== undefined || !!settings.awaitsCancel;
}

export function timeoutFailure(timeoutType: TimeoutType, lastHeartbeatDetails?: StoredPayload): StoredFailure {
  return { message: `Activity ${timeoutType} timeout`, timeoutFailureInfo: { timeoutType, lastHeartbeatDetails } };
}

/** For an attempt that timed out on a worker whose event loop is blocked, and which therefore cannot say so itself. */
export function blockedWorkerFailure(
  task: Task,
  timedOut: 'heartbeat' | 'close',
  nowMs: number,
  heartbeat?: StoredPayload,
): StoredFailure {
  const closeType = nowMs < deadlineOf(task) && task.settings.startToCloseMs ? 'START_TO_CLOSE' : 'SCHEDULE_TO_CLOSE';
  const failure = timeoutFailure(timedOut === 'heartbeat' ? 'HEARTBEAT' : closeType, heartbeat);
  return { ...failure, message: `${failure.message}: the event loop of the worker that ran it is blocked` };
}

/** A dead worker is noticed before any timeout has run out. It is reported as the timeout that would have run out. */
export function lostWorkerFailure({ settings }: Task, heartbeat?: StoredPayload): StoredFailure {
  const failure = timeoutFailure(settings.heartbeatMs ? 'HEARTBEAT' : 'START_TO_CLOSE', heartbeat);
  return { ...failure, message: `${failure.message}: the worker that ran it has stopped answering` };
}
