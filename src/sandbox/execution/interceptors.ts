import type { ActivityOptions, LocalActivityOptions } from '../../engine/options/activity-options';
import type { ChildWorkflowOptions, ContinueAsNewOptions } from '../../engine/options/child-options';
import type { Headers, Wrapper } from '../../model/interception';
import type { MetricTags } from '../../model/metric-meter';

export interface WorkflowExecuteInput {
  readonly args: unknown[];
  readonly headers: Headers;
}

export interface SignalInput extends WorkflowExecuteInput {
  readonly signalName: string;
}

export interface QueryInput extends WorkflowExecuteInput {
  readonly queryName: string;
}

export interface UpdateInput extends WorkflowExecuteInput {
  readonly updateId: string;
  readonly name: string;
}

export interface WorkflowInboundCallsInterceptor {
  execute?: Wrapper<WorkflowExecuteInput, Promise<unknown>>;
  handleSignal?: Wrapper<SignalInput, Promise<void>>;
  handleQuery?: Wrapper<QueryInput, Promise<unknown>>;
  validateUpdate?: Wrapper<UpdateInput, void>;
  handleUpdate?: Wrapper<UpdateInput, Promise<unknown>>;
}

export interface ActivityInput<Options = ActivityOptions> {
  readonly activityType: string;
  readonly args: unknown[];
  readonly options: Options;
  readonly headers: Headers;
  readonly seq: number;
}

export type LocalActivityInput = ActivityInput<LocalActivityOptions>;

export interface TimerInput {
  readonly durationMs: number;
  readonly seq: number;
}

export interface StartChildWorkflowExecutionInput {
  readonly workflowType: string;
  readonly options: ChildWorkflowOptions & { workflowId: string; taskQueue: string; args: unknown[] };
  readonly headers: Headers;
  readonly seq: number;
}

export interface SignalWorkflowInput {
  readonly signalName: string;
  readonly args: unknown[];
  readonly headers: Headers;
  readonly seq: number;
  readonly target:
    | { readonly type: 'external'; readonly workflowExecution: { workflowId: string; runId?: string } }
    | { readonly type: 'child'; readonly childWorkflowId: string };
}

export interface ContinueAsNewInput {
  readonly args: unknown[];
  readonly headers: Headers;
  readonly options: ContinueAsNewOptions & { workflowType: string; taskQueue: string };
}

export type GetLogAttributesInput = Record<string, unknown>;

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

export type GetMetricTagsInput = MetricTags;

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

export interface ConcludeActivationInput {
  /** The events that the activation adds to the history. They must not be changed. */
  readonly commands: readonly { readonly type: string }[];
}

export type ConcludeActivationOutput = ConcludeActivationInput;
export type DisposeInput = Record<string, never>;

export interface WorkflowInternalsInterceptor {
  activate?: Wrapper<ActivateInput, void>;
  concludeActivation?: Wrapper<ConcludeActivationInput, ConcludeActivationOutput>;
  /** Called some time after the run's code has left the worker's memory. The workflow API cannot be used in it. */
  dispose?: Wrapper<DisposeInput, void>;
}

export interface WorkflowInterceptors {
  inbound?: WorkflowInboundCallsInterceptor[];
  outbound?: WorkflowOutboundCallsInterceptor[];
  internals?: WorkflowInternalsInterceptor[];
}

/** The `interceptors` export of a module in `interceptors.workflowModules`. It is called once per run. */
export type WorkflowInterceptorsFactory = () => WorkflowInterceptors;
