import type { Duration } from '../../base/duration';
import type { CommonWorkflowOptions, WorkflowIdConflictPolicy } from '../../engine/options/workflow-options';
import type { StreamEntry } from '../../features/streams/chunks';
import type { GetReadableOptions } from '../../features/streams/get-readable';
import type { ReadStreamOptions } from '../../features/streams/read-stream';
import type {
  QueryDefinition,
  SignalDefinition,
  UpdateDefinition,
  WithWorkflowArgs,
  Workflow,
  WorkflowResultType,
} from '../../model/definitions';
import type { History } from './describe';
import type { Migration, WorkflowMigrateOptions } from './migrate';
import type { PauseOptions } from './operator-pause';
import type { WorkflowExecutionDescription } from './raw-description';
import type { WorkflowResetOptions } from './reset';

/** Which run's result a handle waits for. */
export interface WorkflowResultOptions {
  /** Whether `result()` follows continue-as-new, retries and cron to the last run. True by default. */
  followRuns?: boolean;
}

/** What a client chooses as it starts a workflow, apart from the arguments. */
export interface WorkflowOptions extends CommonWorkflowOptions, WorkflowResultOptions {
  /** Any text of up to 1,000 bytes. An id has at most one open run. */
  workflowId: string;
  /** Whose workers run it. If there is none yet, the run waits for one. */
  taskQueue: string;
  /** `FAIL` by default. */
  workflowIdConflictPolicy?: WorkflowIdConflictPolicy;
  /** How long the run waits before its code begins. */
  startDelay?: Duration;
  /** Has no meaning here: a start goes straight to the node that owns its id. */
  requestEagerStart?: boolean;
}

/** The options of `client.workflow.start()` and `execute()`, with the workflow's `args`. */
export type WorkflowStartOptions<W extends Workflow = Workflow> = WithWorkflowArgs<W, WorkflowOptions>;

/** The options of `handle.signalWithOptions()`. */
export interface WorkflowSignalOptions {
  /**
   * A workflow id gets only one signal with this key, so the call is safe to repeat. The key is remembered for the id's
   * next 10,000 requests, for as long as their runs are kept.
   */
  idempotencyKey?: string;
}

/** The options of `client.workflow.signalWithStart()`: those of a start, and the signal with its arguments. */
export type WorkflowSignalWithStartOptions<SignalArgs extends any[] = []> = WorkflowOptions &
  WorkflowSignalOptions & {
    signal: SignalDefinition<SignalArgs> | string;
  } & (SignalArgs extends [any, ...any[]] ? { signalArgs: SignalArgs } : { signalArgs?: SignalArgs });

/** The options of `client.workflow.getHandle()`. */
export interface GetWorkflowHandleOptions extends WorkflowResultOptions {
  /** Keeps `result`, `cancel`, `terminate` and updates within the chain that this run began. */
  firstExecutionRunId?: string;
}

/** The options of an update, apart from its arguments. */
export interface WorkflowUpdateOptions {
  /** An update with an id that the run has accepted before gets the first one's outcome. A random one by default. */
  updateId?: string;
}

/** Adds `args` to `Options`. It is required if the handler has a required parameter, and optional otherwise. */
export type WithUpdateArgs<Args extends any[], Options> = Options &
  (Args extends [any, ...any[]] ? { args: Args } : { args?: Args });

/** An update that has been sent, whose result can be awaited. */
export interface WorkflowUpdateHandle<Result> {
  readonly updateId: string;
  readonly workflowId: string;
  readonly workflowRunId?: string;
  /** Rejects with `WorkflowUpdateFailedError` if the update was rejected or failed. */
  result(): Promise<Result>;
}

/** The options of `handle.terminate()` and `handle.delete()`. */
export interface TerminateOptions {
  /** Also terminates all that the workflow has started, and all that they have, abandoned children included. */
  descendants?: boolean;
}

/** The options of a thread that a client starts, apart from its arguments. */
export interface ThreadOptions {
  /** A thread with an id that the run has accepted before gets the first one's outcome. */
  threadId?: string;
}

type ThreadArguments<T extends Workflow> =
  Parameters<T> extends [any, ...any[]]
    ? [options: WithWorkflowArgs<T, ThreadOptions>]
    : [options?: WithWorkflowArgs<T, ThreadOptions>];

/** A thread that a client has started, whose result can be awaited. */
export interface WorkflowThreadHandle<Result> {
  readonly threadId: string;
  /** Rejects with `WorkflowUpdateFailedError` if the thread failed, or the run closed first. */
  result(): Promise<Result>;
}

/**
 * How a client waits for, asks and steers one workflow. A start gives one, and so does `client.workflow.getHandle()`.
 */
export interface WorkflowHandle<W extends Workflow = Workflow> {
  readonly workflowId: string;
  /** Waits, through any outage, for the workflow's result. Rejects with `WorkflowFailedError` if it has none. */
  result(): Promise<WorkflowResultType<W>>;
  /** Resolves once the signal is stored. It needs no worker. One client's signals arrive in the order sent. */
  signal<Args extends any[] = [], Name extends string = string>(
    definition: SignalDefinition<Args, Name> | string,
    ...args: Args
  ): Promise<void>;
  /** As `signal`. A repeat of an `idempotencyKey` resolves and does nothing, even if the run has closed since. */
  signalWithOptions<Args extends any[] = [], Name extends string = string>(
    definition: SignalDefinition<Args, Name> | string,
    options: WithUpdateArgs<Args, WorkflowSignalOptions>,
  ): Promise<void>;
  /**
   * Resolves to the answer of the workflow's query handler. It sees every signal acknowledged before it, and works on
   * closed runs. It needs a worker, and rejects with `ServiceError` if none answers in 30 s.
   */
  query<Result, Args extends any[] = []>(
    definition: QueryDefinition<Result, Args> | string,
    ...args: Args
  ): Promise<Result>;
  /**
   * Sends an update, and resolves to its handler's result. It needs a worker.
   *
   * @throws {WorkflowUpdateFailedError} If the update was rejected, or its handler failed.
   */
  executeUpdate<Result, Args extends any[] = [], Name extends string = string>(
    definition: UpdateDefinition<Result, Args, Name> | string,
    ...options: Args extends [any, ...any[]]
      ? [WithUpdateArgs<Args, WorkflowUpdateOptions>]
      : [WithUpdateArgs<Args, WorkflowUpdateOptions>?]
  ): Promise<Result>;
  /** Resolves once the update is accepted or rejected. */
  startUpdate<Result, Args extends any[] = [], Name extends string = string>(
    definition: UpdateDefinition<Result, Args, Name> | string,
    options: WithUpdateArgs<Args, WorkflowUpdateOptions & { waitForStage: 'ACCEPTED' }>,
  ): Promise<WorkflowUpdateHandle<Result>>;
  /** The handle of an update that was sent before, by any client. It does no I/O. */
  getUpdateHandle<Result>(updateId: string): WorkflowUpdateHandle<Result>;
  /** Asks the workflow to stop, and resolves once the request is stored. The workflow may clean up, or decline. */
  cancel(): Promise<void>;
  /**
   * Holds the run until `resume`: its code does not run, and no attempt of its activities begins. Signals, results and
   * fired timers are stored for later, and its timeouts keep running. Resolves to false if it was paused already.
   */
  pause(options?: PauseOptions): Promise<boolean>;
  /** Undoes `pause`, and resolves to false if there was none. A run that a bug has paused needs fixed code instead. */
  resume(options?: PauseOptions): Promise<boolean>;
  /** Ends the run at once. No more of its code runs. */
  terminate(reason?: string, options?: TerminateOptions): Promise<void>;
  /** Terminates the run if it is open, deletes it with the earlier runs of its chain, and frees the id at once. */
  delete(options?: TerminateOptions): Promise<void>;
  /** Runs a function that the workflow's code exports inside the open run. Resolves once stored, with no worker. */
  startThread<T extends Workflow>(
    workflow: T | string,
    ...options: ThreadArguments<T>
  ): Promise<WorkflowThreadHandle<WorkflowResultType<T>>>;
  /** Starts a thread, and resolves to its result. */
  executeThread<T extends Workflow>(
    workflow: T | string,
    ...options: ThreadArguments<T>
  ): Promise<WorkflowResultType<T>>;
  /**
   * Begins a new run from an earlier point of this one's history, and resolves to its id. The chain's open run is
   * terminated in the same step, and whoever waits for its result gets the new run's.
   */
  reset(options: WorkflowResetOptions): Promise<string>;
  /**
   * Moves the open run to another version, or to the nodes' own code, once a node has replayed its history there. A run
   * that a bug has paused is tried at once.
   *
   * @throws {ValueError} If the history does not fit that code. The run then stays as it is.
   */
  migrate(options: WorkflowMigrateOptions): Promise<Migration>;
  /**
   * Reads an output stream of the run, live, and ends once the run has closed. Unless `followRuns` is false, it goes on
   * through continue-as-new, retries and cron. It needs no worker, and outlasts any outage.
   */
  readStream<T = any>(name?: string, options?: ReadStreamOptions): AsyncIterableIterator<StreamEntry<T>>;
  /**
   * The chunks of an output stream as a web stream, of bytes unless `as` is `values`.
   *
   * @example return new Response(handle.getReadable());
   */
  getReadable<T = any>(name: string | undefined, options: GetReadableOptions & { as: 'values' }): ReadableStream<T>;
  getReadable(name?: string, options?: GetReadableOptions & { as?: 'bytes' }): ReadableStream<Uint8Array>;
  /** The run's status and times, what it is waiting for, and what holds it up. It needs no worker. */
  describe(): Promise<WorkflowExecutionDescription>;
  /** All the run's events so far, which `Worker.runReplayHistory()` can replay. It needs no worker. */
  fetchHistory(): Promise<History>;
}

/** A handle that knows the first run of its workflow's chain. */
export interface WorkflowHandleWithFirstExecutionRunId<W extends Workflow = Workflow> extends WorkflowHandle<W> {
  readonly firstExecutionRunId: string;
}

/** The handle that `client.workflow.start()` gives. */
export interface WorkflowHandleWithStartDetails<
  W extends Workflow = Workflow,
> extends WorkflowHandleWithFirstExecutionRunId<W> {
  /** Always false: a start goes to the node that owns its id, wherever that is. */
  readonly eagerlyStarted: boolean;
}

/** The handle that `signalWithStart()` gives, with the id of the run that got the signal. */
export interface WorkflowHandleWithSignaledRunId<W extends Workflow = Workflow> extends WorkflowHandle<W> {
  readonly signaledRunId: string;
}
