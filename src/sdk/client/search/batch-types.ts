import type { SignalDefinition, UpdateDefinition } from '../../../model/definitions';
import type { Duration } from '../../../base/duration';
import type { WorkflowExecution } from '../../../model/values';
import type { RepeatedStep } from '../reset-preview';

/** How far a batch has come, in runs. */
export interface BatchProgress {
  /** The runs that matched when the batch began. */
  total: number;
  /** In a dry run, those that it would act on. */
  succeeded: number;
  /** The runs that were left alone for a reason, such as that they closed before the batch reached them. */
  skipped: number;
  failed: number;
}

/** What a batch did, or in a dry run would do. */
export interface BatchReport extends BatchProgress {
  /** The runs that were left alone, because `confirm` declined or NATS was out of reach for run after run. */
  notTried: number;
  /** The first 1,000. */
  failures: (WorkflowExecution & { error: Error })[];
  /** The first 1,000 skipped runs. Unset if there are none. */
  skips?: (WorkflowExecution & { reason: string })[];
  /** Set in a dry run: the first `maxNamed` runs that it would act on. */
  wouldChange?: WorkflowExecution[];
  /** Set in a dry run of resets. */
  wouldForget?: BatchResetPreview;
}

/** What the resets of a batch would forget, added up over its runs. */
export interface BatchResetPreview {
  /** The steps that are done again, by their first 100 names. */
  repeated: RepeatedStep[];
  /** How many of the runs are open, and so would be terminated. */
  terminated: number;
  /** How many are children that have ended, whose parents would not get the new result. */
  closedChildren: number;
  /** How many updates and cancellations would be dropped. */
  updates: number;
  cancels: number;
}

/**
 * Which runs a batch acts on, and how fast. It takes up to 1,000,000, runs in the calling process, and ends with that.
 */
export interface BatchOptions {
  /** As for `list`. Only open runs are affected, unless the method says otherwise. */
  query: string;
  /**
   * Up to 20,000 run ids, such as those that a dry run has named. Other runs that match are left alone. A run that has
   * continued as new since is followed, except by a reset.
   */
  only?: string[];
  /** Changes nothing, and reports what would be done and skipped. `confirm` is not asked. */
  dryRun?: boolean;
  /** How many runs a dry run names in `wouldChange`: 1,000 by default, and at most 20,000. */
  maxNamed?: number;
  /** How many runs are dealt with at once. 16 by default. */
  concurrency?: number;
  /** The most runs to begin in a second. No limit by default. */
  rate?: number;
  /**
   * Makes it safe to repeat a batch of signals, updates, resets or commands for activities: a run that a batch of this
   * id has reached is not changed again. Other batches are safe to repeat without it.
   */
  batchId?: string;
  /** Told how many runs match, before any is touched. Unless it gives true, none is. */
  confirm?(total: number): boolean | Promise<boolean>;
  /** Called after each run. */
  onProgress?(progress: BatchProgress): void;
}

/** The options of `client.workflow.terminateAll()`. */
export interface BatchTerminateOptions extends BatchOptions {
  reason?: string;
  /** Also terminates all that each run has started. */
  descendants?: boolean;
}

/** The options of `client.workflow.deleteAll()`. */
export interface BatchDeleteOptions extends BatchOptions {
  /** Also terminates all that each open run has started. */
  descendants?: boolean;
}

/** The options of `client.workflow.signalAll()`. */
export type BatchSignalOptions<Args extends any[] = any[]> = BatchOptions & {
  signal: SignalDefinition<Args> | string;
  args?: Args;
};

/** The options of `client.workflow.updateAll()`. */
export type BatchUpdateOptions<Args extends any[] = any[]> = BatchOptions & {
  update: UpdateDefinition<any, Args> | string;
  args?: Args;
  /** How long to wait for each run's handler. One minute by default. */
  timeout?: Duration;
};
