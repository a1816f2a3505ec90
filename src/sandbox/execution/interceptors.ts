import type { ActivityOptions, LocalActivityOptions } from '../../engine/options/activity-options';
import type { ChildWorkflowOptions, ContinueAsNewOptions } from '../../engine/options/child-options';
import type { Headers, Wrapper } from '../../model/interception';
import type { MetricTags } from '../../model/metric-meter';

/** The arguments and headers that workflow code is called with. */
export interface WorkflowExecuteInput {
  readonly args: unknown[];
  readonly headers: Headers;
}

/** A signal on its way to its handler. */
export interface SignalInput extends WorkflowExecuteInput {
  readonly signalName: string;
}

/** A query on its way to its handler. */
export interface QueryInput extends WorkflowExecuteInput {
  readonly queryName: string;
}

/** An update on its way to its validator or its handler. */
export interface UpdateInput extends WorkflowExecuteInput {
  readonly updateId: string;
  readonly name: string;
}

/** Wraps the calls into a workflow: its main function and its handlers. Each method calls `next` to go on. */
export interface WorkflowInboundCallsInterceptor {
  execute?: Wrapper<WorkflowExecuteInput, Promise<unknown>>;
  handleSignal?: Wrapper<SignalInput, Promise<void>>;
  handleQuery?: Wrapper<QueryInput, Promise<unknown>>;
  validateUpdate?: Wrapper<UpdateInput, void>;
  handleUpdate?: Wrapper<UpdateInput, Promise<unknown>>;
}

/** An activity that workflow code is scheduling. `seq` counts the run's activities from 1. */
export interface ActivityInput<Options = ActivityOptions> {
  readonly activityType: string;
  readonly args: unknown[];
  readonly options: Options;
  readonly headers: Headers;
  readonly seq: number;
}

/** A local activity that workflow code is scheduling. */
export type LocalActivityInput = ActivityInput<LocalActivityOptions>;

/** A timer that workflow code is starting. `seq` counts the run's timers from 1. */
export interface TimerInput {
  readonly durationMs: number;
  readonly seq: number;
}

/** A child that workflow code is starting. `seq` counts the run's children from 1. */
export interface StartChildWorkflowExecutionInput {
  readonly workflowType: string;
  readonly options: ChildWorkflowOptions & { workflowId: string; taskQueue: string; args: unknown[] };
  readonly headers: Headers;
  readonly seq: number;
}

/** A signal that workflow code is sending to a child or to another workflow. */
export interface SignalWorkflowInput {
  readonly signalName: string;
  readonly args: unknown[];
  readonly headers: Headers;
  readonly seq: number;
  readonly target:
    | { readonly type: 'external'; readonly workflowExecution: { workflowId: string; runId?: string } }
    | { readonly type: 'child'; readonly childWorkflowId: string };
}

/** The next run, as `continueAsNew()` asks for it. */
export interface ContinueAsNewInput {
  readonly args: unknown[];
  readonly headers: Headers;
  readonly options: ContinueAsNewOptions & { workflowType: string; taskQueue: string };
}

/** The fields that a workflow's log entries get. */
export type GetLogAttributesInput = Record<string, unknown>;

/** Wraps the calls that workflow code makes. Each method calls `next` to go on. */
export interface WorkflowOutboundCallsInterceptor {
  scheduleActivity?: Wrapper<ActivityInput, Promise<unknown>>;
  scheduleLocalActivity?: Wrapper<LocalActivityInput, Promise<unknown>>;
  startTimer?: Wrapper<TimerInput, Promise<void>>;
  /** Resolves to two promises: of the child's run id once it has started, and of its result. */
  startChildWorkflowExecution?: Wrapper<StartChildWorkflowExecutionInput, Promise<[Promise<string>, Promise<unknown>]>>;
  signalWorkflow?: Wrapper<SignalWorkflowInput, Promise<void>>;
  continueAsNew?: Wrapper<ContinueAsNewInput, Promise<never>>;
  getLogAttributes?: Wrapper<GetLogAttributesInput, Record<string, unknown>>;
  getMetricTags?: Wrapper<GetMetricTagsInput, MetricTags>;
}

/** The tags that a workflow's metrics get. */
export type GetMetricTagsInput = MetricTags;

/** An activation that is about to begin: one stretch of running a workflow's code, until it can get no further. */
export interface ActivateInput {
  readonly activation: {
    readonly runId: string;
    readonly isReplaying: boolean;
    readonly historyLength: number;
    /** The events that the code is about to be shown, as `fetchHistory()` gives them. They must not be changed. */
    readonly jobs: readonly { readonly type: string }[];
  };
  /** Always 0. */
  readonly batchIndex: number;
}

/** What an activation has decided. */
export interface ConcludeActivationInput {
  /** The events that the activation adds to the history. They must not be changed. */
  readonly commands: readonly { readonly type: string }[];
}

/** What `concludeActivation` returns, which must be the commands that it was given. */
export type ConcludeActivationOutput = ConcludeActivationInput;
/** The input of `dispose`, which is empty. */
export type DisposeInput = Record<string, never>;

/** Watches each activation of a run begin and end. */
export interface WorkflowInternalsInterceptor {
  activate?: Wrapper<ActivateInput, void>;
  concludeActivation?: Wrapper<ConcludeActivationInput, ConcludeActivationOutput>;
  /** Called some time after the run's code has left the worker's memory. The workflow API cannot be used in it. */
  dispose?: Wrapper<DisposeInput, void>;
}

/** The interceptors of one run. They are workflow code, so they must be deterministic. */
export interface WorkflowInterceptors {
  inbound?: WorkflowInboundCallsInterceptor[];
  outbound?: WorkflowOutboundCallsInterceptor[];
  internals?: WorkflowInternalsInterceptor[];
}

/** The `interceptors` export of a module in `interceptors.workflowModules`. It is called once per run. */
export type WorkflowInterceptorsFactory = () => WorkflowInterceptors;
