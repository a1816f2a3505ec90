import type { Connection } from '../../access/connection';
import { BASE_CLIENT_OPTIONS, type BaseClientOptions, ClientCore } from '../../access/core';
import type { Cancel } from '../../base/clock';
import { lenientOptions } from '../../base/lenient-options';
import { checkName } from '../../base/limits';
import { choice } from '../../base/option-checks';
import { readSwitch } from '../../base/switches';
import { FEATURES } from '../../features';
import {
  nameOf,
  type UpdateDefinition,
  type WithWorkflowArgs,
  type Workflow,
  type WorkflowResultType,
} from '../../model/definitions';
import { intercept } from '../../model/interception';
import { type ChangeListener, onRunsChanged } from '../../search/changes';
import { BaseClient } from './base-client';
import type { History } from './describe';
import { erase, eraseAll } from './erasure';
import type { BatchEraseOptions, EraseOptions, ErasureReport } from './erasure/types';
import { createHandle, type HandleParts } from './handle';
import type { WorkflowClientInterceptor, WorkflowStartInput } from './interceptors';
import { QueryRejectCondition } from './query';
import { submitStart, toMessage } from './requests';
import type { PauseOptions } from './operator-pause';
import { awaitResult, watchForClose } from './result';
import { cancelAll, deleteAll, signalAll, terminateAll, updateAll } from './search/batch-actions';
import { setPauseOfAll } from './search/batch-pauses';
import type {
  BatchDeleteOptions,
  BatchOptions,
  BatchReport,
  BatchSignalOptions,
  BatchTerminateOptions,
  BatchUpdateOptions,
} from './search/batch-types';
import { exportHistories, type ExportOptions } from './search/export';
import { type BatchMigrateOptions, type BatchResetOptions, migrateAll, resetAll } from './search/batch-migrations';
import { groupFailures } from './search/failure-groups';
import { countRuns, listPage, listRuns } from './search/list';
import type {
  GetWorkflowHandleOptions,
  WithUpdateArgs,
  WorkflowHandle,
  WorkflowHandleWithSignaledRunId,
  WorkflowHandleWithStartDetails,
  WorkflowOptions,
  WorkflowResultOptions,
  WorkflowSignalWithStartOptions,
  WorkflowStartOptions,
  WorkflowUpdateHandle,
} from './types';
import { updateWithStart, type UpdateWithStartOptions } from './update-with-start';
import type * as Search from './search/types';
import { workflowTypeOf } from './workflow-type';

/** The options of a `WorkflowClient` that is made without a `Client`. */
export interface WorkflowClientOptions extends BaseClientOptions {
  interceptors?: WorkflowClientInterceptor[];
  /** Which closed runs refuse queries. `NONE` by default. */
  queryRejectCondition?: QueryRejectCondition;
}

// This is declared here, since the file of the types would otherwise import this one in a circle.
declare module './types' {
  interface WorkflowHandle<W extends Workflow = Workflow> {
    /** The client that made this handle. */
    readonly client: WorkflowClient;
  }
}

interface StartedRun {
  workflowId: string;
  runId: string;
  chainId: string;
}

const checkHandleOptions = lenientOptions('getHandle()', ['firstExecutionRunId', 'followRuns']);
const checkOptions = lenientOptions('A workflow client', [
  ...BASE_CLIENT_OPTIONS,
  'interceptors',
  'queryRejectCondition',
]);

/** Starts workflows and gives handles on them. Only queries and updates need a worker to be up. */
export class WorkflowClient extends BaseClient {
  readonly options: Readonly<WorkflowClientOptions & { namespace: string; identity: string }>;
  private readonly parts: HandleParts;

  constructor(options?: WorkflowClientOptions);
  /** @internal */
  constructor(options: WorkflowClientOptions, core: ClientCore);
  constructor(options: WorkflowClientOptions = {}, core?: ClientCore) {
    super();
    checkOptions(options);
    core ??= new ClientCore(options, FEATURES);
    this.options = { ...options, namespace: core.namespace, identity: core.identity };
    this.parts = {
      core,
      client: this,
      interceptors: options.interceptors ?? [],
      queryRejectCondition: choice(options.queryRejectCondition, 'queryRejectCondition', QueryRejectCondition),
    };
  }

  get connection(): Connection {
    return this.parts.core.connection;
  }

  /**
   * Starts a run, and resolves once it is stored, which may be before any worker has it.
   *
   * @throws {WorkflowExecutionAlreadyStartedError} If the id's policies do not allow another run.
   * @example const handle = await client.workflow.start(order, { workflowId: 'order-1', taskQueue: 'shop', args: [42] });
   */
  async start<W extends Workflow>(
    workflow: string | W,
    options: WorkflowStartOptions<W>,
  ): Promise<WorkflowHandleWithStartDetails<W>> {
    const { workflowId, runId, chainId } = await this.submit(startInput(workflow, options));
    const handle = createHandle(this.parts, {
      workflowId,
      chainId,
      startedRunId: runId,
      followRuns: options.followRuns,
    });
    return Object.assign(handle, { firstExecutionRunId: chainId, eagerlyStarted: false });
  }

  /** Starts a run, and resolves to its result. */
  async execute<W extends Workflow>(
    workflow: string | W,
    options: WorkflowStartOptions<W>,
  ): Promise<WorkflowResultType<W>> {
    const { core } = this.parts;
    const input = startInput(workflow, options);
    const asked = checkName(options.workflowId, 'workflowId');
    // Listening from before the start spares a read, unless the run can time out with no node there to say so.
    const watcher = core.openedMesh && !core.connection.keyed ? watchForClose(core.openedMesh, asked) : undefined;
    const isPlain =
      options.workflowIdConflictPolicy !== 'USE_EXISTING' &&
      !options.workflowRunTimeout &&
      !options.workflowExecutionTimeout;
    try {
      const run = await this.submit(input);
      const followRuns = readSwitch(options.followRuns, true);
      if (watcher && run.workflowId === asked) {
        return (await core.call((call) =>
          awaitResult(call, watcher, run, followRuns, isPlain),
        )) as WorkflowResultType<W>;
      }
      return await createHandle(this.parts, { ...run, followRuns }).result();
    } finally {
      watcher?.close();
    }
  }

  /** In one step: signals the id's open run, or starts one that already holds the signal. */
  async signalWithStart<W extends Workflow, SignalArgs extends any[] = []>(
    workflow: string | W,
    options: WithWorkflowArgs<W, WorkflowSignalWithStartOptions<SignalArgs>>,
  ): Promise<WorkflowHandleWithSignaledRunId<W>> {
    const { core, interceptors } = this.parts;
    const { signal, signalArgs = [], idempotencyKey, ...rest } = options;
    let { workflowId } = options;
    const runId = await intercept(interceptors, 'signalWithStart', async (input) => {
      ({ workflowId } = input.options);
      const message = toMessage(core, 'signal', input.signalName, input.signalArgs, input.headers);
      return (await submitStart(core, input, { signal: message }, idempotencyKey)).runId!;
    })({ ...startInput(workflow, rest as WorkflowOptions), signalName: nameOf(signal), signalArgs });
    const handle = createHandle(this.parts, { workflowId, startedRunId: runId, followRuns: options.followRuns });
    return Object.assign(handle, { signaledRunId: runId });
  }

  /** In one step: updates the id's open run, or starts one that already holds the update. Resolves to its result. */
  async executeUpdateWithStart<W extends Workflow, Result, Args extends any[] = []>(
    definition: UpdateDefinition<Result, Args> | string,
    options: WithUpdateArgs<Args, UpdateWithStartOptions<W>>,
  ): Promise<Result> {
    return (await updateWithStart<W>(this.parts, definition, 'COMPLETED', options)).result();
  }

  /** As `executeUpdateWithStart`, but resolves once the update is accepted or rejected. */
  startUpdateWithStart<W extends Workflow, Result, Args extends any[] = []>(
    definition: UpdateDefinition<Result, Args> | string,
    options: WithUpdateArgs<Args, UpdateWithStartOptions<W> & { waitForStage: 'ACCEPTED' }>,
  ): Promise<WorkflowUpdateHandle<Result>> {
    return updateWithStart<W>(this.parts, definition, 'ACCEPTED', options);
  }

  /** Does no I/O. Without `runId`, each call on the handle goes to the id's latest run. */
  getHandle<W extends Workflow>(
    workflowId: string,
    runId?: string,
    options: GetWorkflowHandleOptions = {},
  ): WorkflowHandle<W> {
    checkHandleOptions(options);
    const { firstExecutionRunId: chainId, followRuns } = options;
    return createHandle(this.parts, {
      workflowId: checkName(workflowId, 'workflowId'),
      runId: runId || undefined,
      chainId,
      followRuns,
    });
  }

  /** Waits for a workflow's result, as its handle's `result()` does. */
  result<W extends Workflow>(
    workflowId: string,
    runId?: string,
    options?: WorkflowResultOptions,
  ): Promise<WorkflowResultType<W>> {
    return this.getHandle<W>(workflowId, runId, options).result();
  }

  /**
   * The runs that match a query: open ones first, then the newest first. It includes every start and result that was
   * acknowledged before it. Iterating throws `InvalidQueryError` for a query that cannot be read.
   *
   * @example for await (const run of client.workflow.list({ query: "ExecutionStatus = 'Failed'" })) show(run);
   */
  list(options: Search.ListOptions = {}): Search.AsyncWorkflowListIterable {
    return listRuns(this.parts.core, options);
  }

  /** One page of `list`, and a token for the next. */
  listPage(options: Search.ListPageOptions = {}): Promise<Search.WorkflowListPage> {
    return listPage(this.parts.core, options);
  }

  /** How many runs match a query, which may end in `GROUP BY ExecutionStatus`. */
  count(query?: string, options: Search.CountOptions = {}): Promise<Search.CountWorkflowExecution> {
    return countRuns(this.parts.core, query, options);
  }

  /** The runs that match a query and are failing or have failed, grouped by their root cause. */
  groupFailures(query?: string, options: Search.CountOptions = {}): Promise<Search.FailureGroups> {
    return groupFailures(this.parts.core, query, options);
  }

  /**
   * The histories of the runs that match a query. The JSON of each is what `Worker.runReplayHistory` reads.
   *
   * @example for await (const history of client.workflow.export({ follow: true })) await keep(JSON.stringify(history));
   */
  export(options: ExportOptions = {}): AsyncIterable<History> {
    return exportHistories(this.parts.core, options);
  }

  /** Asks every open run that matches a query to stop. A run that cannot be asked is in the report, and is not thrown. */
  cancelAll(options: BatchOptions): Promise<BatchReport> {
    return cancelAll(this.parts, options);
  }

  /** Ends every open run that matches a query. */
  terminateAll(options: BatchTerminateOptions): Promise<BatchReport> {
    return terminateAll(this.parts, options);
  }

  /** Pauses every open run that matches a query, as `handle.pause()` does. */
  pauseAll(options: BatchOptions & PauseOptions): Promise<BatchReport> {
    return setPauseOfAll(this.parts.core, 'pause', options);
  }

  /** Resumes every run that matches a query, and that an operator has paused. */
  resumeAll(options: BatchOptions & PauseOptions): Promise<BatchReport> {
    return setPauseOfAll(this.parts.core, 'resume', options);
  }

  /** Signals every open run that matches a query, once. */
  signalAll<Args extends any[] = []>(options: BatchSignalOptions<Args>): Promise<BatchReport> {
    return signalAll(this.parts, options);
  }

  /** Sends an update to every open run that matches a query. One that is rejected or fails is a failure in the report. */
  updateAll<Args extends any[] = []>(options: BatchUpdateOptions<Args>): Promise<BatchReport> {
    return updateAll(this.parts, options);
  }

  /** Deletes every workflow whose latest run matches a query, open or closed. */
  deleteAll(options: BatchDeleteOptions): Promise<BatchReport> {
    return deleteAll(this.parts, options);
  }

  /**
   * Removes every trace of a workflow id: all its runs, open or closed, and their messages, dead letters and rows in
   * search indexes. It needs no node. If it is interrupted, calling it again finishes it.
   */
  erase(workflowId: string, options: EraseOptions = {}): Promise<ErasureReport> {
    return erase(this.parts.core, workflowId, options);
  }

  /** Erases every workflow id whose latest run matches a query. */
  eraseAll(options: BatchEraseOptions): Promise<BatchReport> {
    return eraseAll(this.parts.core, options);
  }

  /** Migrates every open run that matches a query. Those that do not fit the other code are skipped, and named. */
  migrateAll(options: BatchMigrateOptions): Promise<BatchReport> {
    return migrateAll(this.parts.core, options);
  }

  /**
   * Resets every run that matches a query, open or closed, if it is still its workflow's latest. Give a `batchId` to
   * make it safe to repeat.
   */
  resetAll(options: BatchResetOptions): Promise<BatchReport> {
    return resetAll(this.parts.core, options);
  }

  /** @internal Calls back soon after it begins, and then soon after any run has changed. `listener` must not throw. */
  onRunsChanged(listener: ChangeListener): Promise<Cancel> {
    return this.parts.core.call(async ({ mesh }) => onRunsChanged(mesh, listener));
  }

  private submit(input: WorkflowStartInput): Promise<StartedRun> {
    if (this.parts.interceptors.length > 0) return this.submitThroughInterceptors(input);
    const { workflowId } = input.options;
    return submitStart(this.parts.core, input).then(({ runId, chainId = runId }) => ({
      workflowId,
      runId: runId!,
      chainId: chainId!,
    }));
  }

  private async submitThroughInterceptors(given: WorkflowStartInput): Promise<StartedRun> {
    let { workflowId } = given.options;
    let chainId: string | undefined;
    const runId = await intercept(this.parts.interceptors.map(asStartInterceptor), 'start', async (input) => {
      const receipt = await submitStart(this.parts.core, input);
      ({ workflowId } = input.options);
      ({ chainId } = receipt);
      return receipt.runId!;
    })(given);
    return { workflowId, runId, chainId: chainId ?? runId };
  }
}

function asStartInterceptor(interceptor: WorkflowClientInterceptor): WorkflowClientInterceptor {
  if (!interceptor.startWithDetails) return interceptor;
  return {
    async start(input, next) {
      const output = await interceptor.startWithDetails!(input, async (final) => ({
        runId: await next(final),
        eagerlyStarted: false,
      }));
      return output.runId;
    },
  };
}

function startInput(
  workflow: string | Workflow,
  options: WorkflowOptions & { args?: readonly unknown[] },
): WorkflowStartInput {
  if (!options) throw new TypeError('Starting a workflow needs options, with at least workflowId and taskQueue.');
  return {
    workflowType: workflowTypeOf(workflow),
    headers: {},
    options: { ...options, args: (options.args ?? []) as unknown[] },
  };
}
