import type { StoredFailure, StoredPayload, StoredPayloadMap, TimeoutType } from '../model/values';
import type { ActivityOutcome, ActivitySettings, EventOf } from './events';
import type { Run } from './head';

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
  cancelRequested?: true;
  /** The function has left the attempt for a client to finish, so no worker is running it. */
  isAsync?: true;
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
  return {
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
}

/** A `"use step"` function of a deployed version follows its run to the code that the run was migrated to. */
export function onVersionOf({ version }: Run, settings: ActivitySettings): ActivitySettings {
  return settings.version === undefined || settings.version === version ? settings : { ...settings, version };
}

export function queueOf(task: Task): string {
  return task.settings.taskQueue ?? task.workflowQueue;
}

export function deadlineOf({ scheduledAtMs, settings }: Task): number {
  return scheduledAtMs + (settings.scheduleToCloseMs ?? Infinity);
}

export function nextTimeoutOf(
  task: Task,
  { startedAtMs = 0, heartbeatAtMs = startedAtMs }: Pick<Progress, 'startedAtMs' | 'heartbeatAtMs'>,
): [atMs: number, type: TimeoutType] {
  const { startToCloseMs = Infinity, heartbeatMs = Infinity } = task.settings;
  const attemptEndMs = startedAtMs + startToCloseMs;
  const beatDueMs = heartbeatAtMs + heartbeatMs;
  const atMs = Math.min(deadlineOf(task), attemptEndMs, beatDueMs);
  return [atMs, atMs === attemptEndMs ? 'START_TO_CLOSE' : atMs === beatDueMs ? 'HEARTBEAT' : 'SCHEDULE_TO_CLOSE'];
}

/**
 * Whether a worker must claim each attempt in the progress record before it begins. That is so if the settings depend
 * on knowing for certain that an attempt has not begun.
 */
export function needsClaim({ settings }: Pick<Task, 'settings'>): boolean {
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
