import type {
  ActivityChanges,
  ActivityOutcome,
  ActivitySelector,
  IdConflictPolicy,
  IdReusePolicy,
  Message,
  Parent,
  RunEvent,
  RunOutcome,
  RunSpec,
  SentBy,
  Target,
} from './events';
import type {
  FeatureLookFields,
  FeatureRefusal,
  FeatureReport,
  FeatureRequest,
  FeatureSpecFields,
} from './feature-records';

/**
 * What a client or another run asks of a run. A request takes effect once, however often it is delivered, because its
 * `id` goes into a receipt. Applying it needs neither workflow code nor the journal, so its sender can do that when no
 * node does.
 */
export type Request = {
  id: string;
  sentAtMs: number;
  /** Stands for an idempotency key. Of the requests that share it, only the first that is not refused takes effect. */
  key?: string;
  /** Its receipt is kept at least this long, even if the run expires sooner. */
  keepReceiptMs?: number;
} & SentBy &
  RequestBody;

/** What makes two copies of a request the same request. */
export type RequestStamp = Pick<Request, 'id' | 'sentAtMs' | 'key'>;

export type TargetedRequest = Extract<
  Request,
  { kind: 'signal' | 'update' | 'cancel' | 'terminate' | 'delete' | OperatorRequest['kind'] | FeatureRequest['kind'] }
>;

export type UpdateMessage = Message & { updateId: string };

/** These need format 2. */
export type OperatorRequest = { reason?: string } & (
  | { kind: 'pause' }
  | { kind: 'resume' }
  | {
      kind: 'overrideActivities';
      action: 'retry' | 'pause' | 'resume' | 'update';
      selector: ActivitySelector;
      changes?: ActivityChanges;
    }
  /** Gives `outcome` to those of `activities` that are still open. `selector` and `upToSeq` say how they were chosen. */
  | {
      kind: 'endActivities';
      activities: { seq: number; attempt: number; local?: true }[];
      outcome: ActivityOutcome;
      selector: ActivitySelector;
      upToSeq: number;
    }
);

export type RequestBody =
  | {
      kind: 'start';
      workflowId: string;
      runId: string;
      spec: RunSpec;
      reusePolicy?: IdReusePolicy;
      conflictPolicy?: IdConflictPolicy;
      parent?: Parent;
      signal?: Message;
      update?: UpdateMessage;
      /** Refuses the start unless the open run is as its sender saw it. */
      onlyAfter?: { runId: string; eventCount: number };
      /** Refuses the start if the id's latest run is any other than this. */
      followsRunId?: string;
      /** Closes the run as it begins, so that its code never runs. */
      terminated?: { reason?: string };
    }
  | ({ kind: 'signal'; signal: Message } & Target)
  | ({ kind: 'update'; update: UpdateMessage } & Target)
  | ({ kind: 'cancel'; reason?: string } & Target)
  | ({ kind: 'terminate'; reason?: string; descendants?: true } & Target)
  | (OperatorRequest & Target)
  | (FeatureRequest & Target)
  /** Terminates the latest run if it is open, and frees the id. */
  | ({ kind: 'delete'; descendants?: true } & Target)
  /** Begins run `runId` with a copy of an earlier journal, and terminates the open run of the chain. */
  | (FeatureSpecFields & {
      kind: 'reset';
      workflowId: string;
      chainId: string;
      runId: string;
      events: RunEvent[];
      reason?: string;
      /** Refuses the reset if the run has had a signal that the reset's sender did not see. */
      onlyAfter?: { runId: string; signalCount?: number };
      /** Refuses the reset unless the latest run is as its sender saw it. */
      latest?: { runId: string; isOpen: boolean; updateCount?: number; eventCount?: number };
      /** Refuses the reset if this run, whose version the new run takes, has been migrated since. */
      onVersion?: { runId: string; version?: string };
    })
  /** Pins an open run to another version or, without one, to the nodes' own code. */
  | {
      kind: 'migrate';
      workflowId: string;
      runId: string;
      version?: string;
      /** How many of the run's events are known to replay on that code. */
      replayedCount: number;
      reason?: string;
    }
  /**
   * Asks for no change, only for a commit. That times out an overdue run, and proves that the answer comes from the
   * current head.
   */
  | ({ kind: 'look'; workflowId: string } & FeatureLookFields);

/** The answer to something that a run asked for. A second copy finds nothing open, so it needs no receipt. */
export type Report = { workflowId: string; runId: string; seq: number } & (
  | {
      kind: 'activity';
      outcome: ActivityOutcome;
      attempt: number;
      leaves?: 'records' | 'task';
      taskQueue?: string;
      /** Set if this was a local attempt, and its node is gone. */
      lost?: true;
      /** Set if a local attempt has stored records of its own, which must be removed when the run expires. */
      hasRecords?: true;
    }
  /** The owner has checked an activity, which has not timed out yet. It checks again at `checkAtMs`. */
  | { kind: 'activityChecked'; checkAtMs: number; overridesSeen?: number }
  /** The node never began this attempt of a local activity, for example because it is shutting down. */
  | { kind: 'activityReturned'; attempt: number }
  /** Only `jetmesh/testing` sends this: it is the one way to make a timer fire early. */
  | { kind: 'timerSkipped' }
  | { kind: 'childStart'; started: boolean; tooDeep?: true }
  /** `childChainId` is left out if it is `childRunId`. */
  | { kind: 'childEnd'; childRunId: string; childChainId?: string; outcome: RunOutcome }
  | { kind: 'external'; found: boolean; refusal?: FeatureRefusal }
  | FeatureReport
);

/** An input that the engine sends to itself. */
export type SystemInput = { workflowId: string } & (
  | {
      /** Makes the owner take a turn, and with it finish whatever an earlier turn left undone. */
      kind: 'nudge';
      /** Set if an actor posted this to itself as its reminder, and lets that actor recognise it. */
      anchorFor?: string;
      /** Tries a paused run now. Code that has stalled or killed a node is tried only with `'always'`. */
      retry?: true | 'always';
      /** A node that was asked to run the code has not answered, which counts as a crash. */
      doubt?: true;
      /** The server's time as the latest alarm showed it, for the node that will set the run's next alarm. */
      serverAtMs?: number;
      /** A worker gave up this task, believing that the activity is no longer open. */
      dropped?: { runId: string; seq: number; taskQueue: string };
    }
  | { kind: 'alarm'; runId: string; atMs: number }
  /** A closed run's clean-up is done. */
  | { kind: 'settled'; runId: string }
  /** A deleted run's expiry is arranged. */
  | { kind: 'erased'; runId: string }
  /** A closed run's retention is over. `withDeadLetters` is for one that was deleted with an activity at work. */
  | { kind: 'expire'; runId: string; taskQueues: string[]; withDeadLetters?: true }
);

export type Input = Request | Report | SystemInput;

export function isReport(input: Input): input is Report {
  return 'seq' in input;
}

export function isRequest(input: Input): input is Request {
  return 'id' in input;
}

export function unknownKind({ kind }: { kind: string }): Error {
  return new Error(`This jetmesh does not know inputs of kind "${kind}"`);
}
