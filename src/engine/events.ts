import type { StoredRetryPolicy } from '../model/retry';
import type {
  RetryState,
  StoredFailure,
  StoredPayload,
  StoredPayloadMap,
  StoredSearchAttributes,
  WorkflowExecution,
} from '../model/values';
import type {
  FeatureActivityFields,
  FeatureCommand,
  FeatureMessageFields,
  FeatureNews,
  FeatureRefusal,
  FeatureSpecFields,
} from './feature-records';

// A run's journal is a sequence of activations. Each is some news, one `activated` mark, and then the commands that the
// code gave in answer. Replay delivers the news in the same batches, because races and handlers depend on them.

/** A signal, update or query, as it is sent to workflow code. */
export interface Message extends FeatureMessageFields {
  name: string;
  args: StoredPayload[];
  headers?: StoredPayloadMap;
}

/** The option `priority`. An activity's key and weight are stored with it even if they are its run's. */
export interface StoredPriority {
  priority?: number;
  fairnessKey?: string;
  fairnessWeight?: number;
}

/** What a caller chooses about a run. */
export interface RunSpec extends FeatureSpecFields, StoredPriority {
  workflowType: string;
  taskQueue: string;
  args: StoredPayload[];
  headers?: StoredPayloadMap;
  memo?: StoredPayloadMap;
  searchAttributes?: StoredSearchAttributes;
  executionTimeoutMs?: number;
  runTimeoutMs?: number;
  taskTimeoutMs?: number;
  startDelayMs?: number;
  retry?: StoredRetryPolicy;
  cronSchedule?: string;
  staticSummary?: string;
  staticDetails?: string;
  /** How long after the chain's end its id stays taken. Its last run is kept for at least as long. */
  keepMs?: number;
  /** The deployed version to run on, regardless of which version is active. */
  version?: string;
  /** The schedule that started the chain, and is told of its end. */
  scheduleId?: string;
  /** Set if the main function returned in an earlier run, and this one only keeps the workflow open. */
  openUntilMs?: number;
}

/** Where a child reports its end. */
export interface Parent extends WorkflowExecution {
  taskQueue: string;
  seq: number;
  root: WorkflowExecution;
  /** How many parents lie above the child, up to the nearest that abandons its child. Earlier releases did not count. */
  depth?: number;
}

/** What a run inherits from the one before it, through continue-as-new, a retry or cron. */
export interface Lineage {
  /** The id of the chain's first run. */
  chainId: string;
  chainStartedAtMs: number;
  chainDeadlineMs?: number;
  previousRunId?: string;
  attempt: number;
  parent?: Parent;
  lastResult?: StoredPayload;
  lastFailure?: StoredFailure;
  published?: { result: StoredPayload };
}

export interface ActivitySettings extends FeatureActivityFields, StoredPriority {
  taskQueue?: string;
  startToCloseMs?: number;
  scheduleToCloseMs?: number;
  scheduleToStartMs?: number;
  heartbeatMs?: number;
  autoHeartbeat?: true;
  retry?: StoredRetryPolicy;
  /** After a cancel, the workflow still waits for what the activity does. */
  awaitsCancel?: true;
  local?: true;
  /** The task goes through the queue even if the run's own node has a free slot. */
  queued?: true;
  /** For a `"use step"` function, the deployed version whose bundle holds its code. */
  version?: string;
}

/** What an operator may change of a pending activity. A `maximumAttempts` of 0 removes the limit. */
export type ActivityChanges = Pick<
  ActivitySettings,
  'startToCloseMs' | 'scheduleToCloseMs' | 'scheduleToStartMs' | 'heartbeatMs' | 'retry'
>;

/** Chooses among a run's pending activities. With no field set, it means all. */
export interface ActivitySelector {
  activityId?: string;
  activityType?: string;
  onlySeq?: number;
}

export type ActivityOutcome =
  | { result: StoredPayload; failure?: undefined }
  | { failure: StoredFailure; retryState: RetryState; identity?: string };

export type RunOutcome =
  | { status: 'COMPLETED'; result: StoredPayload }
  | { status: 'FAILED'; failure: StoredFailure; retryState?: RetryState }
  | { status: 'CANCELLED'; details?: StoredPayload[] }
  | { status: 'TERMINATED'; reason?: string; descendants?: true }
  | { status: 'TIMED_OUT'; retryState?: RetryState }
  | { status: 'CONTINUED_AS_NEW'; next: RunSpec };

export type UpdateOutcome = { result: StoredPayload; failure?: undefined } | { failure: StoredFailure };

export type IdReusePolicy = 'ALLOW_DUPLICATE' | 'ALLOW_DUPLICATE_FAILED_ONLY' | 'REJECT_DUPLICATE';
export type IdConflictPolicy = 'FAIL' | 'USE_EXISTING' | 'TERMINATE_EXISTING';
export type ParentClosePolicy = 'TERMINATE' | 'ABANDON' | 'REQUEST_CANCEL';

/**
 * The run that a request is for. With `chainId` or `runId`, a later run that has reused the workflow id does not match.
 */
export interface Target {
  workflowId: string;
  chainId?: string;
  runId?: string;
}

/** Where a reset took a run's first events from: all of run `runId` that came before event `eventId`. */
export interface ResetOrigin {
  runId: string;
  eventId: number;
  reason?: string;
}

/** What happens to a run, and is shown to its code in the next activation. */
export type News =
  | { type: 'started'; spec: RunSpec; lineage: Lineage; seed: string; version?: string; resetFrom?: ResetOrigin }
  | ({ type: 'signaled' } & Message)
  | ({ type: 'updateRequested'; updateId: string } & Message)
  | { type: 'cancelRequested'; reason?: string }
  | { type: 'timerFired'; seq: number }
  | {
      type: 'activityClosed';
      seq: number;
      outcome: ActivityOutcome;
      attempt: number;
      local?: true;
      /** What must still be removed: the activity's progress record and blobs, or those and its task too. */
      leaves?: 'records' | 'task';
      /** The outcome is not that of an attempt, but was given by an operator. */
      byOperator?: true;
    }
  /** With `startsAgain`, a reset has kept the event of a child that failed, and that child has yet to start anew. */
  | { type: 'childStarted'; seq: number; runId: string; startsAgain?: true }
  | { type: 'childRefused'; seq: number; tooDeep?: true }
  | { type: 'childClosed'; seq: number; runId: string; outcome: RunOutcome }
  | { type: 'externalResolved'; seq: number; found: boolean; refusal?: FeatureRefusal }
  | FeatureNews;

/** What workflow code decides. Timers, activities, children and external requests each count `seq` from 1. */
export type Command =
  | { type: 'timerStarted'; seq: number; durationMs: number }
  | { type: 'timerCancelled'; seq: number }
  | {
      type: 'activityScheduled';
      seq: number;
      activityType: string;
      activityId?: string;
      args: StoredPayload[];
      headers?: StoredPayloadMap;
      settings: ActivitySettings;
      /** Set by the engine if the run's own node may have begun the activity without sending a task. */
      eager?: true;
    }
  | { type: 'activityCancelRequested'; seq: number }
  | {
      type: 'childRequested';
      seq: number;
      workflowId: string;
      runId: string;
      spec: RunSpec;
      reusePolicy?: IdReusePolicy;
      parentClosePolicy: ParentClosePolicy;
    }
  /**
   * Signals another run or, without `signal`, asks it to cancel. With `terminateFor`, it terminates the run for that
   * reason.
   */
  | {
      type: 'externalRequested';
      seq: number;
      target: Target;
      signal?: Message;
      terminateFor?: string;
      descendants?: true;
    }
  | FeatureCommand
  | { type: 'updateAccepted'; updateId: string }
  | { type: 'updateRejected'; updateId: string; failure: StoredFailure }
  | { type: 'updateCompleted'; updateId: string; outcome: UpdateOutcome }
  | { type: 'patched'; patchId: string; deprecated?: true }
  | { type: 'sideEffect'; outcome: UpdateOutcome }
  | { type: 'resultPublished'; result: StoredPayload }
  | { type: 'threadStarted'; seq: number; name: string }
  | { type: 'threadClosed'; seq: number; failure?: StoredFailure }
  | {
      type: 'propertiesChanged';
      memo?: Record<string, StoredPayload | null>;
      searchAttributes?: StoredSearchAttributes;
    }
  /** Also written by the engine, without an activation, when it terminates a run or times it out. */
  | {
      type: 'closed';
      outcome: RunOutcome;
      nextRunId?: string;
      /** Set if a reset closed the run. The new run has taken over the children with these chain ids. */
      reset?: { keptChildren: string[] };
    };

/**
 * The mark of an activation. The history's length and size are stored in it, since code may branch on them and the
 * journal's encoding may change.
 */
export interface Activated {
  type: 'activated';
  historyLength: number;
  historySize: number;
  /**
   * Set on a run's first activation from format 2 on. It is secret, unlike the seed of `started`, and bundled code's
   * `crypto` draws from it. Without it, the code sees what it did in format 1.
   */
  seed?: string;
}

/** What an operator did to a run. The code is not shown it, and replay passes over it. */
export type OperatorEvent = { reason?: string } & (
  | { type: 'pausedByOperator' }
  | { type: 'resumedByOperator' }
  | {
      type: 'activitiesSteered';
      action: 'retry' | 'pause' | 'resume' | 'update' | 'complete' | 'fail';
      selector: ActivitySelector;
      /** Later activities are not meant. */
      upToSeq: number;
      changes?: ActivityChanges;
    }
);

function isOperatorEvent({ type }: RunEvent): boolean {
  return type === 'pausedByOperator' || type === 'resumedByOperator' || type === 'activitiesSteered';
}

/** Later activations are made by other code. An unset version is the nodes' own code. Workflow code is not shown this. */
export interface Migrated {
  type: 'migrated';
  from?: string;
  to?: string;
  reason?: string;
}

/** Who sent a request, and so caused its events. Nothing that runs and the engine send has one. */
export interface SentBy {
  identity?: string;
  /** Set if an HTTP server has checked a credential that only this identity has. */
  verified?: true;
}

export type RunEvent = (News | Activated | Command | Migrated | OperatorEvent) & { atMs: number } & SentBy;

export type EventOf<T extends RunEvent['type']> = Extract<RunEvent, { type: T }>;

const NEWS: ReadonlySet<string> = new Set<News['type']>([
  'started',
  'signaled',
  'updateRequested',
  'cancelRequested',
  'timerFired',
  'activityClosed',
  'childStarted',
  'childRefused',
  'childClosed',
  'externalResolved',
]);

/** What a feature says of its own event types. Those that it does not list are commands. */
export interface FeatureEventTypes {
  readonly news?: readonly string[];
  /** The news that comes from outside the run as a signal does, and that a reset therefore reapplies. */
  readonly signals?: readonly string[];
}

export function isNews(event: RunEvent, features: readonly FeatureEventTypes[]): event is News & { atMs: number } {
  if (NEWS.has(event.type)) return true;
  for (const { news } of features) if (news?.includes(event.type)) return true;
  return false;
}

export function isSignal({ type }: RunEvent, features: readonly FeatureEventTypes[]): boolean {
  return type === 'signaled' || features.some(({ signals }) => signals?.includes(type));
}

export function isCommand(
  event: RunEvent,
  features: readonly FeatureEventTypes[],
): event is Command & { atMs: number } {
  if (event.type === 'closed') return event.outcome.status !== 'TERMINATED' && event.outcome.status !== 'TIMED_OUT';
  return event.type !== 'activated' && event.type !== 'migrated' && !isNews(event, features) && !isOperatorEvent(event);
}
