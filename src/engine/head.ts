import type { StoredFailure, StoredPayload, StoredPayloadMap, StoredSearchAttributes } from '../model/values';
import type { EventOf, Parent, ResetOrigin, RunEvent, RunOutcome, StoredPriority } from './events';
import type { FailedLocalAttempt } from './failure-history';
import type { FeatureRunFields } from './feature-records';
import type { OperatorFields } from './overrides';
import type { Ranges } from './ranges';

const EVENT_OVERHEAD_BYTES = 64;

/** The one mutable record of a workflow id. Replacing it by compare-and-set is a commit. */
export interface Head {
  workflowId: string;
  /** Unique to each commit, so that a writer who got no answer can recognise its own write. */
  commitId: string;
  /** The latest run. Without a run, the head only keeps its receipts for a moment, and then expires. */
  run?: Run;
  /** Runs that were closed and replaced in one commit. The next commit moves them to records of their own. */
  retired?: Run[];
  /** Ids of closed runs whose clean-up (telling the parent, closing children, removing tasks) is not known to be done. */
  unsettled?: string[];
  /** Deleted runs whose early expiry is not known to be arranged. */
  deleted?: DeletedRun[];
  /** The receipts of the latest requests that were applied or refused. Older receipts are in pages. */
  receipts: Receipt[];
  olderReceipts?: ReceiptPageRef;
  /** While the run is open and has a version: the last token of the index key that says so. */
  pin?: string;
}

export type RunStatus = 'RUNNING' | RunOutcome['status'];

/** A run's header and the end of its journal. Its size does not grow with the journal's. */
export interface Run extends FeatureRunFields, OperatorFields {
  runId: string;
  chainId: string;
  workflowType: string;
  taskQueue: string;
  status: RunStatus;
  /** The deployed version whose code it runs on. Unset for the code that ships with the nodes. */
  version?: string;
  startedAtMs: number;
  /** When the code may first run, if that is later than the start. */
  delayedUntilMs?: number;
  deadlineMs?: number;
  closedAtMs?: number;
  expiresAtMs?: number;
  /** How long the workflow id stays taken after the run closes. */
  keepMs?: number;
  /** A copy of the spec's, for descriptions. Earlier releases made none. */
  priority?: StoredPriority;
  nextRunId?: string;
  parent?: Parent;
  scheduleId?: string;
  memo?: StoredPayloadMap;
  searchAttributes?: StoredSearchAttributes;
  /** Set once the run has published its result early. A large result is only in the journal. */
  published?: { result?: StoredPayload };
  /** The run is deleted, and its record only waits to be removed. */
  deleted?: true;
  /** Set if a reset made this run: the run that it replaced as the latest, and how many of its signals are copies. */
  reset?: {
    afterRunId: string;
    signalCount: number;
    from?: ResetOrigin;
    /** Set if the run took over open children. It holds those that may have ended unheard before the reset. */
    adopting?: Ranges;
  };
  /** Set if a reset began from this run, or terminated it: the latest such reset. */
  resetTo?: { runId: string; atMs: number; reason?: string };
  cancelRequested?: true;
  /** Whether the code has run yet, or must now despite a start delay. */
  begun?: true;
  /** The journal ends in news that the code has not seen. */
  hasNews?: true;
  paused?: Pause;
  /** The crash count: how often a node may have died while it worked on this run, since the code last returned. */
  doubts?: number;
  /** The mark of the node that is about to run the code in quarantine. If that node dies, the code is to blame. */
  trial?: string;

  eventCount: number;
  /** Lets a reset tell that it has seen every signal. */
  signalCount?: number;
  /** The same for updates, rejected ones included. */
  updateCount?: number;
  byteCount: number;
  /** The journal's latest sealed segments, oldest first. The first of them names the segments before it. */
  segments?: string[];
  /** The events after the last segment: each item holds those of one commit. */
  tail: Uint8Array[];
  /** The effects of this many events are known to have been performed. A new owner repeats those of the rest. */
  sentCount: number;

  /** Lets a worker check a task without reading the journal. */
  openActivities: Ranges;
  /** Task queues other than the run's own that it has used. */
  otherQueues?: string[];
  /** By `seq`, the local activities that are past their first attempt. */
  localAttempts?: Record<number, LocalAttempt>;
  /** The latest failures of its open local activities, oldest first. */
  localFailures?: FailedLocalAttempt[];
  /** Times at which the server was asked to wake the run, earliest first. */
  alarms?: number[];
  /** The run may have records outside the head, so a TTL on the head is not enough to remove it. */
  hasRemains?: true;
}

/** Where a local activity stands. The fields mean what they do in a progress record. */
export interface LocalAttempt {
  attempt: number;
  /** Set until the attempt begins. */
  retryAtMs?: number;
  lost?: number;
  waitingSinceMs?: number;
  overridesSeen?: number;
}

/** Why the workflow's code cannot go on. The code is tried again at `retryAtMs`, and when a node joins. */
export interface Pause {
  failure: StoredFailure;
  attempts: number;
  sinceMs: number;
  retryAtMs: number;
  /** Set if the code stalled or killed its node: how often, and which builds of it did. */
  harm?: { count: number; codeIds: string[] };
  /** The quarantine mark of the node whose death caused this pause. If that node lives after all, it ends the pause. */
  deadMark?: string;
}

/** What became of a request. It makes a second copy of the request harmless, and gives it the same answer. */
export interface Receipt {
  id: string;
  sentAtMs: number;
  /** The request's `key`, if it had one and took effect. */
  key?: string;
  runId?: string;
  chainId?: string;
  refused?: 'alreadyStarted' | 'notFound' | 'releasing' | 'notReplayed' | 'tooManyOverrides';
  /** Set if the id had no run, or the request asked. A head with no run's retention to go by lasts until this time. */
  keepUntilMs?: number;
  /** Set if the request was an update that the code turned down, which leaves no trace in the journal. */
  rejection?: StoredFailure;
  /** What a feature answered to a request of its own kind. */
  answer?: { value: StoredPayload };
}

export interface DeletedRun {
  runId: string;
  taskQueues: string[];
  /**
   * The runs whose clean-up was not done at the time of the deletion. Earlier runs of the deleted run's chain may be
   * among them, so the erasure waits for them.
   */
  awaits?: string[];
}

export interface ReceiptPageRef {
  key: string;
  /** No request in this page or an older one was sent later, by its sender's clock. */
  newestMs: number;
}

export interface ReceiptPage {
  receipts: Receipt[];
  older?: ReceiptPageRef;
}

export function emptyHead(workflowId: string): Head {
  return { workflowId, commitId: '', receipts: [] };
}

export function openRun(head: Head): Run | undefined {
  return head.run?.status === 'RUNNING' ? head.run : undefined;
}

/** The run that came before this one in its chain. `events` is this run's journal, or empty if that is damaged. */
export function earlierRunId(run: Run, events: readonly RunEvent[]): string | undefined {
  return run.reset?.afterRunId ?? (events[0] as EventOf<'started'> | undefined)?.lineage.previousRunId;
}

/** About what the run's journal takes in memory. Its events are stored in far fewer bytes than their objects need. */
export function weightOf({ byteCount, eventCount }: Pick<Run, 'byteCount' | 'eventCount'>): number {
  return byteCount + EVENT_OVERHEAD_BYTES * eventCount;
}

/** The task queues that may hold tasks of the run. */
export function queuesOf(run: Run): string[] {
  return [run.taskQueue, ...(run.otherQueues ?? [])];
}

export function isOverdue(run: Run, nowMs: number): boolean {
  return run.status === 'RUNNING' && run.deadlineMs !== undefined && run.deadlineMs <= nowMs;
}

/** When the run's code is next due, or undefined if it has nothing new to see and no pause to end, or may not run. */
export function activationDueAt(run: Run): number | undefined {
  if (run.status !== 'RUNNING' || !(run.hasNews || run.paused) || run.operatorPause) return undefined;
  return run.paused?.retryAtMs ?? (run.begun ? 0 : (run.delayedUntilMs ?? 0));
}
