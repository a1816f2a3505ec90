import type { Call } from '../../access/core';
import { findRun, readJournal } from '../../access/lookup';
import { inParallel } from '../../base/parallel';
import type { ActivitySettings, RunEvent, Target } from '../../engine/events';
import { FORMAT } from '../../engine/format';
import type { Run, RunStatus } from '../../engine/head';
import { OpenWork } from '../../engine/open-work';
import { describePriority, type Priority } from '../../engine/options/priority';
import { dueAtOf, queueOf, type Task, taskOf } from '../../engine/task';
import { describeHooks, type PendingHook } from '../../features/hooks/client/hooks';
import { describeRetryPolicy, type RetryPolicy } from '../../model/retry';
import { loadSearchAttributes, type SearchAttributes, type TypedSearchAttributes } from '../../model/search-attributes';
import type { StoredFailure, WorkflowExecution } from '../../model/values';
import { withJsonForm } from '../../payload/history-json';
import { CorruptRecordError, MissingRecordError } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import { isDenial } from '../../storage/store';
import { type Blocker, findBlockers, type OpenTask } from './blockers';

export const STATUS_CODES: Record<RunStatus, number> = {
  RUNNING: 1,
  COMPLETED: 2,
  FAILED: 3,
  CANCELLED: 4,
  TERMINATED: 5,
  CONTINUED_AS_NEW: 6,
  TIMED_OUT: 7,
};

/** Each activity that is described needs a read of its progress record. */
const MAX_ACTIVITIES_DESCRIBED = 100;

/** Whether a run is open, or how it closed. A paused run is still `RUNNING`. */
export type WorkflowExecutionStatusName = RunStatus;

/** A run, as a list shows it. */
export interface WorkflowExecutionInfo {
  /** The workflow type. */
  type: string;
  workflowId: string;
  runId: string;
  taskQueue: string;
  /** The deployed version that the run is pinned to. */
  version?: string;
  /** `code` is Temporal's number for the same status. */
  status: { code: number; name: WorkflowExecutionStatusName };
  startTime: Date;
  /** When the code was first due to run: later than `startTime` after a start delay, cron or a retry. */
  executionTime?: Date;
  closeTime?: Date;
  /** How many events the history has. */
  historyLength: number;
  /** In bytes. */
  historySize: number;
  /** Empty if the run has none. In a list, it is unset if this client cannot read it. */
  memo?: Record<string, unknown>;
  priority?: Priority;
  searchAttributes: SearchAttributes;
  typedSearchAttributes: TypedSearchAttributes;
  parentExecution?: WorkflowExecution;
  /** The topmost ancestor of a child. */
  rootExecution?: WorkflowExecution;
  /**
   * Set while a bug keeps the run from going on. It is tried again at `nextAttemptTime`, and when a node joins. A run
   * with a `version` gets the same code each time, until it is migrated.
   */
  paused?: { failure: Error; attempts: number; since: Date; nextAttemptTime: Date };
  /** Set from `pause()` until `resume()`. It has nothing to do with `paused`, and both may be set. */
  pausedByOperator?: { since: Date; identity?: string; reason?: string };
}

/** An activity that a run is waiting for. */
export interface PendingActivity {
  activityId: string;
  activityType: string;
  taskQueue: string;
  /** A first attempt shows as `STARTED` once it has run for a second, or sent a heartbeat. */
  state: 'SCHEDULED' | 'STARTED' | 'CANCEL_REQUESTED';
  /** The attempt that is running or comes next, from 1. */
  attempt: number;
  scheduledTime: Date;
  /** Set while it waits for a retry. */
  nextAttemptTime?: Date;
  lastFailure?: Error;
  /** The latest 10 failed attempts, oldest first, each with its type, the start of its message, and its root cause. */
  recentFailures?: { attempt: number; time: Date; failure: Error }[];
  /** An operator has paused this activity. If its whole run is paused, that is in `pausedByOperator`. */
  paused?: true;
  /** Set if an operator has updated the activity: its timeouts in milliseconds, and its retry policy, as they are now. */
  updatedOptions?: {
    startToCloseTimeout?: number;
    scheduleToCloseTimeout?: number;
    scheduleToStartTimeout?: number;
    heartbeatTimeout?: number;
    retry: RetryPolicy;
  };
  heartbeatDetails?: unknown;
  lastWorkerIdentity?: string;
}

export type AbandonedActivity = Pick<PendingActivity, 'activityId' | 'activityType' | 'lastFailure' | 'recentFailures'>;

export interface RunDescription extends WorkflowExecutionInfo {
  /** The same for all the runs that follow from one start. */
  firstExecutionRunId: string;
  /** The first 100 pending activities. */
  pendingActivities: PendingActivity[];
  pendingActivityCount: number;
  /** Set if the run timed out or was terminated while activities were retrying: those among its first 100 pending. */
  abandonedActivities?: AbandonedActivity[];
  pendingTimers: { fireTime: Date }[];
  pendingHooks: PendingHook[];
  pendingChildren: (WorkflowExecution & { workflowType: string })[];
  /** Set while something outside the run holds it up, such as a task queue with no node. */
  blockedBy?: Blocker[];
  /** Set if a reset made this run, from all of run `runId` that came before event `eventId`. */
  resetFrom?: { runId: string; eventId: number; reason?: string };
  /** Set if a reset began from this run, or terminated it. `runId` is the run that the latest such reset made. */
  resetTo?: { runId: string; time: Date; reason?: string };
}

/** A run's journal. Payloads are as stored: a client's converter and codecs read them. It survives JSON. */
export interface History extends WorkflowExecution {
  /** The version of the stored format that its events are in. */
  format: number;
  events: (RunEvent & { eventId: number })[];
}

export async function fetchHistory(call: Call, target: Target): Promise<History> {
  const { workflowId } = target;
  const { run } = await findRun(call, target);
  const events = await readJournal(call, workflowId, run);
  return withJsonForm({
    format: FORMAT,
    workflowId,
    runId: run.runId,
    events: events.map((event, index) => ({ eventId: index + 1, ...event })),
  });
}

/** `readEvents` is for a caller who keeps journals in memory. */
export async function describeRun(
  call: Call,
  target: Target,
  readEvents = (run: Run): Promise<RunEvent[]> => readJournal(call, target.workflowId, run),
): Promise<RunDescription> {
  const { workflowId } = target;
  const { run } = await findRun(call, target);
  const work = OpenWork.of(run.status === 'RUNNING' ? await readIfWhole(readEvents(run)) : [], call.features);
  const open = await readOpenTasks(call, workflowId, run, work);
  const abandonedActivities = await describeAbandoned(call, workflowId, run, readEvents);
  const { resetTo } = run;
  const blockedBy = run.status === 'RUNNING' ? await findBlockers(call, workflowId, run, open) : undefined;
  return {
    ...(await summarizeRun(call, workflowId, run)),
    firstExecutionRunId: run.chainId,
    pendingActivities: await inParallel(open, 16, (activity) => describeActivity(call, run, activity)),
    pendingActivityCount: work.activities.size,
    ...(abandonedActivities.length > 0 && { abandonedActivities }),
    pendingTimers: [...work.timers.values()].map(({ atMs, durationMs }) => ({ fireTime: new Date(atMs + durationMs) })),
    pendingHooks: describeHooks(work),
    pendingChildren: [...work.children.values()].map(({ requested: child }) => ({
      workflowId: child.workflowId,
      runId: child.runId,
      workflowType: child.spec.workflowType,
    })),
    ...(blockedBy && { blockedBy }),
    ...(run.reset?.from && { resetFrom: run.reset.from }),
    ...(resetTo && { resetTo: { runId: resetTo.runId, time: new Date(resetTo.atMs), reason: resetTo.reason } }),
  };
}

function readOpenTasks(
  call: Call,
  workflowId: string,
  run: Run,
  work: OpenWork,
): Promise<(OpenTask & { cancelRequested: boolean })[]> {
  const described = [...work.activities.values()].slice(0, MAX_ACTIVITIES_DESCRIBED);
  return inParallel(described, 16, async ({ scheduled, cancelRequested }) => ({
    ...(await readTask(call, taskOf(workflowId, run, scheduled))),
    cancelRequested,
  }));
}

/** The progress records of a closed run's activities are kept as long as the run is. */
async function describeAbandoned(
  call: Call,
  workflowId: string,
  run: Run,
  readEvents: (run: Run) => Promise<RunEvent[]>,
): Promise<AbandonedActivity[]> {
  if (run.status !== 'TIMED_OUT' && run.status !== 'TERMINATED') return [];
  if (run.openActivities.length === 0 && !run.localFailures) return [];
  const work = OpenWork.of(await readIfWhole(readEvents(run)), call.features);
  const open = await readOpenTasks(call, workflowId, run, work);
  return (await inParallel(open, 16, (activity) => describeActivity(call, run, activity)))
    .filter(({ lastFailure }) => lastFailure)
    .map(({ activityId, activityType, lastFailure, recentFailures }) => ({
      activityId,
      activityType,
      lastFailure,
      recentFailures,
    }));
}

/** The part of a description that comes from the run's header alone. */
export async function summarizeRun(
  call: Pick<Call, 'converter'>,
  workflowId: string,
  run: Run,
): Promise<WorkflowExecutionInfo> {
  const { converter } = call;
  const { runId, parent, paused, operatorPause } = run;
  return {
    type: run.workflowType,
    workflowId,
    runId,
    taskQueue: run.taskQueue,
    version: run.version,
    status: { code: STATUS_CODES[run.status], name: run.status },
    startTime: new Date(run.startedAtMs),
    executionTime: new Date(run.delayedUntilMs ?? run.startedAtMs),
    closeTime: run.closedAtMs === undefined ? undefined : new Date(run.closedAtMs),
    historyLength: run.eventCount,
    historySize: run.byteCount,
    memo: converter.fromStoredMap((await converter.decode({ memo: run.memo })).memo) ?? {},
    priority: describePriority(run.priority ?? {}) ?? {},
    ...loadSearchAttributes(run.searchAttributes),
    parentExecution: parent && { workflowId: parent.workflowId, runId: parent.runId },
    rootExecution: parent?.root ?? { workflowId, runId },
    paused: paused && {
      failure: await loadFailure(call, paused.failure),
      attempts: paused.attempts,
      since: new Date(paused.sinceMs),
      nextAttemptTime: new Date(paused.retryAtMs),
    },
    ...(operatorPause && {
      pausedByOperator: {
        since: new Date(operatorPause.sinceMs),
        identity: operatorPause.identity,
        reason: operatorPause.reason,
      },
    }),
  };
}

/** A damaged journal must not hide the header, which says that it is damaged. */
function readIfWhole(reading: Promise<RunEvent[]>): Promise<RunEvent[]> {
  return reading.catch((error: unknown) => {
    if (error instanceof CorruptRecordError || error instanceof MissingRecordError) return [];
    throw error;
  });
}

export async function readTask({ mesh, storeRetry }: Call, task: Task): Promise<OpenTask> {
  if (task.settings.local) return { task, progress: undefined };
  try {
    return { task, progress: (await withRetries(storeRetry, () => mesh.tasks.readProgress(task))).progress };
  } catch (error) {
    // A task queue that has never had a node has no bucket, which a client's login may not create.
    if (isDenial(error) && queueOf(task) !== task.workflowQueue) return { task, progress: undefined };
    throw error;
  }
}

async function describeActivity(
  call: Call,
  run: Run,
  activity: OpenTask & { cancelRequested: boolean },
): Promise<PendingActivity> {
  const { converter } = call;
  const { task, progress } = activity;
  const local = task.settings.local && (run.localAttempts?.[task.seq] ?? { attempt: 1 });
  const isStarted = local ? local.retryAtMs === undefined : progress !== undefined && progress.state !== 'waiting';
  const waiting = local ? { ...local, dueAtMs: local.retryAtMs! } : progress;
  const nextAttemptMs = waiting && !isStarted ? dueAtOf(task, waiting) : Infinity;
  const failures = local ? run.localFailures?.filter(({ seq }) => seq === task.seq) : progress?.failures;
  const recentFailures = await inParallel(failures ?? [], 1, async ({ attempt, atMs, failure }) => ({
    attempt,
    time: new Date(atMs),
    failure: await loadFailure(call, failure),
  }));
  return {
    activityId: task.activityId ?? String(task.seq),
    activityType: task.activityType,
    taskQueue: queueOf(task),
    state: activity.cancelRequested ? 'CANCEL_REQUESTED' : isStarted ? 'STARTED' : 'SCHEDULED',
    attempt: (local ?? progress)?.attempt ?? 1,
    scheduledTime: new Date(task.scheduledAtMs),
    nextAttemptTime: nextAttemptMs === Infinity ? undefined : new Date(nextAttemptMs),
    lastFailure: progress?.lastFailure ? await loadFailure(call, progress.lastFailure) : recentFailures.at(-1)?.failure,
    heartbeatDetails: converter.fromStored((await converter.decode({ heartbeat: progress?.heartbeat })).heartbeat),
    lastWorkerIdentity: progress?.identity,
    ...(recentFailures.length > 0 && { recentFailures }),
    ...(task.overridden?.isPaused && { paused: true }),
    ...(task.overridden?.isUpdated && { updatedOptions: describeOptions(task.settings) }),
  };
}

function describeOptions(settings: ActivitySettings): PendingActivity['updatedOptions'] {
  return {
    startToCloseTimeout: settings.startToCloseMs,
    scheduleToCloseTimeout: settings.scheduleToCloseMs,
    scheduleToStartTimeout: settings.scheduleToStartMs,
    heartbeatTimeout: settings.heartbeatMs,
    retry: describeRetryPolicy(settings.retry ?? {}),
  };
}

async function loadFailure({ converter }: Pick<Call, 'converter'>, failure: StoredFailure): Promise<Error> {
  return converter.fromFailure(await converter.decode(failure));
}
