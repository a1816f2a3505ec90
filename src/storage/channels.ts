import type { RunNotice, WorkerNotice } from '../engine/effects';
import type { Message } from '../engine/events';
import type { Receipt } from '../engine/head';
import type { Report, SystemInput } from '../engine/inputs';
import type { OperatorFields } from '../engine/overrides';
import type { TaskId } from '../engine/task';
import type { Stall } from '../model/stalls';
import type { StoredFailure, StoredPayload } from '../model/values';
import { Channel, DirectChannel } from './channel';
import type { Arrivals, Demand, DispatcherState, KeyUse, Release, WaitingSummary } from './dispatch-messages';
import { idToken, queueToken } from './names';
import type { BlobRef } from './records';
import type { Bus } from './store';

export const QUERY_TIMEOUT_MS = 10_000;
/** Large queries and answers travel through the store, where they are only needed for a moment. */
export const QUERY_BLOB_TTL_MS = 300_000;

export interface Query {
  workflowId: string;
  runId: string;
  /** The revision of the head that the asker has seen. The answer reflects at least that. */
  revision: number;
  query: Message;
}

export type QueryAnswer =
  | { result: StoredPayload }
  | { blob: BlobRef }
  | { failure: StoredFailure; cause: 'handler' | 'run' }
  /** The node cannot answer just now. */
  | { again: true };

/** Asks whether the first events of a run replay on a version or, without one, on the node's own code. */
export interface ReplayQuestion {
  workflowId: string;
  runId: string;
  eventCount: number;
  version?: string;
}

export type ReplayAnswer = { fits: true } | { mismatch: string } | { again: true };

export type OwnerMessage =
  /** Answered once the sender may forget the input. With `anchored`, the sender holds a reminder and can wait for long. */
  | { input: Report | SystemInput; anchored?: true }
  | { query: Query | { blob: BlobRef } }
  /**
   * With `workflowId`, the answer says whether the owner is in a turn of that workflow, and what stalls it.
   * `isApplied` says that a sender has committed a request by itself, so that a turn must follow.
   */
  | { ping: true; workflowId?: string; isApplied?: true };

export type OwnerAnswer = { taken: boolean; isBusy?: boolean; stalls?: Stall[] } | QueryAnswer;

/** All that an activity worker needs of a run's owner, so that a login can be allowed this much and no query. */
export type ReportMessage = { input: Report } | { isOpen: TaskId & { workflowId: string } };

/** `code` names the version that an open run is on. A node of an earlier release leaves it out. */
export type ReportAnswer = OwnerAnswer | ({ isOpen: boolean; code?: { version?: string } } & OperatorFields);

export interface RosterNotice {
  nodeId: string;
  state: 'joining' | 'alive' | 'leaving';
}

/** Says that a node has taken the duty of watching the whole namespace, and when. */
export interface DutyClaim {
  nodeId: string;
  sinceMs: number;
}

/** Without `attempt`, as older nodes ask, the only answer is that the activity is running. */
export interface ActivityProbe extends TaskId {
  attempt?: number;
}

/** The activity is running, unless `timedOut` is set. Only a node whose event loop is blocked sets any field. */
export interface ProbeAnswer {
  timeoutInMs?: number;
  /** Which of the attempt's timeouts has run out: that of its heartbeats, or the first of the two that end in "close". */
  timedOut?: 'heartbeat' | 'close';
  /** The attempt that has timed out is the one that blocks the loop. */
  hasHung?: boolean;
}

/** Says that a client has ended an async attempt. */
export interface AsyncEnd {
  claimId: string;
  /** The activity's outcome is in its run's inbox. Otherwise there will be another attempt. */
  isReported: boolean;
  /** Only its kind, for metrics. */
  failure?: StoredFailure;
}

/** Asks for the answer to a search from `offset` on. The first request with an id holds the question. */
export interface SearchRequest {
  id: string;
  offset: number;
  question?: Uint8Array;
}

/** A part is empty while the node is still at work. `again` says to start over, since the node is busy or leaving. */
export type SearchPart = { bytes: Uint8Array; isLast: boolean } | { refused: string } | { again: true };

type Empty = Record<string, never>;

/** Every subject that the engine uses on the bus, and what travels on it. */
export class Channels {
  constructor(
    private readonly bus: Bus,
    private readonly maxBytes: number,
  ) {}

  /** Served by the node that owns the partition. */
  owner(taskQueue: string, partition: number): DirectChannel<OwnerMessage, OwnerAnswer> {
    return new DirectChannel(this.bus, `owner.${queueToken(taskQueue)}.${partition}`, this.maxBytes);
  }

  /** Served by the node that owns the partition, like `owner`, but only for reports. */
  reports(taskQueue: string, partition: number): DirectChannel<ReportMessage, ReportAnswer> {
    return new DirectChannel(this.bus, `report.${queueToken(taskQueue)}.${partition}`, this.maxBytes);
  }

  /**
   * Served by the nodes that run workflows. Any of them can fetch a version, so a workflow type is given only to reach
   * a node that has it in its own code. `*` listens for every type.
   */
  replays(taskQueue: string, ownType?: { name: string } | '*'): Channel<ReplayQuestion, ReplayAnswer> {
    const code = ownType === undefined ? 'version' : `own.${ownType === '*' ? '*' : idToken(ownType.name)}`;
    return this.channel(`replay.${queueToken(taskQueue)}.${code}`);
  }

  /** Served by the nodes that have a workflow type (or every type), for an owner that lacks it. */
  workflowHost(taskQueue: string, workflowType: string | undefined): Channel<OwnerMessage, OwnerAnswer> {
    return this.channel(`host.${queueToken(taskQueue)}.${workflowType === undefined ? '*' : idToken(workflowType)}`);
  }

  /** Answered by the nodes that have an activity type, or a poller for it. */
  activityHost(taskQueue: string, activityType: string): Channel<Empty, { stalls?: Stall[]; isPolled?: true }> {
    return this.channel(`worker.${queueToken(taskQueue)}.has.${idToken(activityType)}`);
  }

  /** Answered by the nodes that take tasks and have no workflows. */
  dedicatedWorkers(taskQueue: string): Channel<Empty, Empty> {
    return this.channel(`worker.${queueToken(taskQueue)}.dedicated`);
  }

  /** Answered only by a node that is running the activity. */
  activityProbe(taskQueue: string): Channel<ActivityProbe, ProbeAnswer> {
    return this.channel(`worker.${queueToken(taskQueue)}.probe`);
  }

  /** Answered by a node that has not begun the task, and whose event loop was blocked when the task may have reached it. */
  unreadTasks(taskQueue: string): Channel<TaskId & { scheduledAtMs: number }, Empty> {
    return this.channel(`worker.${queueToken(taskQueue)}.unread`);
  }

  /** Heard by the nodes that have given the task queue's attempts to pollers. */
  asyncEnds(taskQueue: string): Channel<AsyncEnd> {
    return this.channel(`worker.${queueToken(taskQueue)}.ended`);
  }

  /** Heard by the task queue's dispatcher, as are the next three. */
  arrivals(taskQueue: string): Channel<Arrivals> {
    return this.channel(`worker.${queueToken(taskQueue)}.dispatch.arrivals`);
  }

  demands(taskQueue: string): Channel<Demand, Release> {
    return this.channel(`worker.${queueToken(taskQueue)}.dispatch.demands`);
  }

  keyUse(taskQueue: string): Channel<KeyUse> {
    return this.channel(`worker.${queueToken(taskQueue)}.dispatch.use`);
  }

  waitingSummary(taskQueue: string): Channel<{ limit: number }, WaitingSummary> {
    return this.channel(`worker.${queueToken(taskQueue)}.dispatch.summary`);
  }

  dispatcherStates(taskQueue: string): Channel<DispatcherState> {
    return this.channel(`worker.${queueToken(taskQueue)}.dispatch.state`);
  }

  /** Answered by the node that puts this mark on the runs that it quarantines. */
  quarantineMark(mark: string): Channel<Empty, Empty> {
    return this.channel(`trials.${idToken(mark)}`);
  }

  workers(taskQueue: string): Channel<WorkerNotice> {
    return this.channel(`worker.${queueToken(taskQueue)}.notice`);
  }

  /** Says that a termination is on its way down the tree of runs whose root has this workflow id. */
  terminations(): Channel<{ rootId: string }> {
    return this.channel('terminations');
  }

  roster(taskQueue: string): Channel<RosterNotice, RosterNotice> {
    return this.channel(`roster.${queueToken(taskQueue)}`);
  }

  /** Tells a task queue's nodes that it has more partitions. */
  partitionCounts(taskQueue: string): Channel<{ count: number }> {
    return this.channel(`roster.${queueToken(taskQueue)}.partitions`);
  }

  /** Only a node that has the duty listens. An empty message asks whether there is one. */
  meshDuty(): Channel<Partial<DutyClaim>, DutyClaim> {
    return this.channel('roster.mesh.duty');
  }

  /**
   * Asks every node that runs workflows for a commit pause, during a backup. The subject lies under those of orders to
   * nodes, so that clients may not publish to it.
   */
  commitPause(): Channel<{ forMs: number }> {
    return this.channel('quorum.node.standstill');
  }

  /** Answered by one of the nodes that can search for a client. */
  indexers(): Channel<Empty, { indexerId: string }> {
    return this.channel('search.any');
  }

  /** Like `indexers`, but only by a node that has this kind of index in memory. */
  builtIndexes(kind: string): Channel<Empty, { indexerId: string }> {
    return this.channel(`search.built.${idToken(kind)}`);
  }

  indexer(indexerId: string): Channel<SearchRequest, SearchPart> {
    return this.channel(`search.node.${idToken(indexerId)}`);
  }

  receipts(senderId: string): DirectChannel<Receipt> {
    return new DirectChannel(this.bus, `receipt.${idToken(senderId)}`, this.maxBytes);
  }

  watchers(workflowId: string): Channel<RunNotice> {
    return this.channel(`run.${idToken(workflowId)}`);
  }

  private channel<M extends object, A extends object>(subject: string): Channel<M, A> {
    return new Channel(this.bus, subject, this.maxBytes);
  }
}
