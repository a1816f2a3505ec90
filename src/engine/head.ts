import type { StoredEntity } from '../features/entities/document';
import type { Parent, RunOutcome } from './events';
import type { HookState } from '../features/hooks/state';
import type { Ranges } from './ranges';
import type { StoredFailure, StoredPayload, StoredPayloadMap, StoredSearchAttributes } from '../model/values';

/** The version of everything that the engine stores. A node refuses a newer one. See docs/format.md. */
export const FORMAT = 1;

/** The one mutable record of a workflow id. Replacing it by compare-and-set is a commit. */
export interface Head {
  workflowId: string;
  /** Unique to each commit, so that a writer who got no answer can recognise its own. */
  commitId: string;
  /** The latest run. Without one the head only keeps its receipts for a moment, and then expires. */
  run?: Run;
  /** Runs that were closed and replaced in one commit. The next commit moves them to records of their own. */
  retired?: Run[];
  /** Ids of closed runs whose last duties (parent, children, clean-up) are not known to be done. */
  unsettled?: string[];
  /** Deleted runs whose early expiry is not known to be arranged. */
  deleted?: DeletedRun[];
  /** The latest requests that were applied or refused. Older ones are in pages. */
  receipts: Receipt[];
  olderReceipts?: ReceiptPageRef;
}

export type RunStatus = 'RUNNING' | RunOutcome['status'];

/** A run's header and the end of its journal. Its size does not grow with the journal's. */
export interface Run {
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
  /** How long after it closes its id stays taken. */
  keepMs?: number;
  nextRunId?: string;
  parent?: Parent;
  scheduleId?: string;
  memo?: StoredPayloadMap;
  searchAttributes?: StoredSearchAttributes;
  entity?: StoredEntity;
  /** Set once it has given its result early. A large result is only in the journal. */
  published?: { result?: StoredPayload };
  /** Its record is only waiting to be removed. */
  deleted?: true;
  /** Set if a reset made it: the run that it replaced as the latest, and how many of its signals are copies. */
  reset?: { afterRunId: string; signalCount: number };
  cancelRequested?: true;
  /** Whether the code has run yet, or must now despite a start delay. */
  begun?: true;
  /** The journal ends in news that the code has not seen. */
  hasNews?: true;
  paused?: Pause;
  /** How often a node may have been lost with the run in hand, since its code last returned. */
  doubts?: number;
  /** The mark of a node that is about to run the code, although it is in doubt. */
  trial?: string;

  eventCount: number;
  /** Lets a reset tell that it has seen every signal, and every change to the entity from outside. */
  signalCount?: number;
  byteCount: number;
  /** The latest sealed segments, oldest first. The first of them names those before it. */
  segments?: string[];
  /** The events after the last segment: each item is a packed array of them. */
  tail: Uint8Array[];
  /** What the first `sentCount` events asked for is known to have been sent. */
  sentCount: number;

  /** Lets a worker check a task without reading the journal. */
  openActivities: Ranges;
  /** By tenure, its hooks. Lets anyone take or refuse a message without reading the journal. */
  hooks?: Record<string, HookState>;
  /** The `seq` of its code's last write to a stream. */
  streamSeq?: number;
  /** Task queues other than the run's own that it has used. */
  otherQueues?: string[];
  /** By `seq`, the local activities that are past their first attempt. */
  localAttempts?: Record<number, { attempt: number; retryAtMs?: number; lost?: number }>;
  /** Times at which the server was asked to wake the run, earliest first. */
  alarms?: number[];
  /** Something of the run may be stored outside this record, so a plain expiry of the record will not do. */
  hasRemains?: true;
}

/** Why the workflow's code cannot go on. It is tried again at `retryAtMs`, and when a node joins. */
export interface Pause {
  failure: StoredFailure;
  attempts: number;
  sinceMs: number;
  retryAtMs: number;
  /** Set if the code stalled or killed its node: how often, and which builds of it did. */
  harm?: { count: number; codeIds: string[] };
}

/** What became of a request. It makes a second copy of the request harmless, and gives it the same answer. */
export interface Receipt {
  id: string;
  sentAtMs: number;
  runId?: string;
  chainId?: string;
  refused?: 'alreadyStarted' | 'notFound' | 'releasing';
  /** Set if the id had no run, whose record would have kept this receipt. */
  keepUntilMs?: number;
  /** Set if the request was an update that the code turned down, which leaves no trace in the journal. */
  rejection?: StoredFailure;
  /** What a change to the entity came to. */
  answer?: { value: StoredPayload };
}

export interface DeletedRun {
  runId: string;
  taskQueues: string[];
  /** The runs that were unsettled when it was deleted, among which may be earlier ones of its chain. */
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

/** The task queues that may hold tasks of the run. */
export function queuesOf(run: Run): string[] {
  return [run.taskQueue, ...(run.otherQueues ?? [])];
}

export function isOverdue(run: Run, nowMs: number): boolean {
  return run.status === 'RUNNING' && run.deadlineMs !== undefined && run.deadlineMs <= nowMs;
}

/** When the run's code is next due, or undefined if it has nothing new to see and no pause to end. */
export function activationDueAt(run: Run): number | undefined {
  if (run.status !== 'RUNNING' || !(run.hasNews || run.paused)) return undefined;
  return run.paused?.retryAtMs ?? (run.begun ? 0 : (run.delayedUntilMs ?? 0));
}
