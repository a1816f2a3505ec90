import type { UpdateOutcome } from '../../engine/events';
import type { Headers, Wrapper } from '../../model/interception';
import type { QueryRejectCondition } from './query';
import type { WorkflowExecutionDescription } from './raw-description';
import type { WorkflowOptions, WorkflowUpdateOptions } from './types';

interface Addressed {
  readonly workflowExecution: { readonly workflowId: string; readonly runId?: string };
}

interface Chained extends Addressed {
  readonly firstExecutionRunId?: string;
}

/** A start, as a client's interceptor sees it. */
export interface WorkflowStartInput {
  readonly workflowType: string;
  readonly headers: Headers;
  readonly options: WorkflowOptions & { args: unknown[] };
}

/** What `startWithDetails` resolves to. `eagerlyStarted` is always false. */
export interface WorkflowStartOutput {
  readonly runId: string;
  readonly eagerlyStarted: boolean;
}

/** A `signalWithStart`, as a client's interceptor sees it. */
export interface WorkflowSignalWithStartInput extends WorkflowStartInput {
  readonly signalName: string;
  readonly signalArgs: unknown[];
}

/** A signal, as a client's interceptor sees it. */
export interface WorkflowSignalInput extends Addressed {
  readonly signalName: string;
  readonly args: unknown[];
  readonly headers: Headers;
}

/** A query, as a client's interceptor sees it. */
export interface WorkflowQueryInput extends Addressed {
  readonly queryType: string;
  readonly args: unknown[];
  readonly headers: Headers;
  readonly queryRejectCondition?: QueryRejectCondition;
}

/** An update, as a client's interceptor sees it. */
export interface WorkflowStartUpdateInput extends Chained {
  readonly updateName: string;
  readonly args: unknown[];
  readonly headers: Headers;
  readonly options: WorkflowUpdateOptions;
}

/** What an interceptor's `startUpdate` resolves to. */
export interface WorkflowStartUpdateOutput {
  readonly updateId: string;
  readonly workflowRunId: string;
  /** Set if it is known already. */
  readonly outcome?: UpdateOutcome;
}

/** An update with its start, as a client's interceptor sees them. */
export interface WorkflowStartUpdateWithStartInput {
  readonly workflowType: string;
  readonly workflowStartOptions: WorkflowStartInput['options'];
  readonly workflowStartHeaders: Headers;
  readonly updateName: string;
  readonly updateArgs: unknown[];
  readonly updateOptions: WorkflowUpdateOptions;
  readonly updateHeaders: Headers;
}

/** What an interceptor's `startUpdateWithStart` resolves to. */
export interface WorkflowStartUpdateWithStartOutput {
  readonly workflowExecution: { readonly workflowId: string; readonly runId: string };
  readonly updateId: string;
  /** Set if it is known already. */
  readonly updateOutcome?: UpdateOutcome;
}

/** The run that a client is about to cancel. */
export type WorkflowCancelInput = Chained;
/** The run that a client is about to describe. */
export type WorkflowDescribeInput = Addressed;

/** The run that a client is about to terminate, and why. */
export interface WorkflowTerminateInput extends Chained {
  readonly reason?: string;
  readonly descendants?: boolean;
}

/** Wraps a client's calls. The first listed is the outermost. Both kinds of start resolve to the run's id. */
export interface WorkflowClientInterceptor {
  start?: Wrapper<WorkflowStartInput, Promise<string>>;
  /** Used in place of `start` by an interceptor that has both. */
  startWithDetails?: Wrapper<WorkflowStartInput, Promise<WorkflowStartOutput>>;
  signalWithStart?: Wrapper<WorkflowSignalWithStartInput, Promise<string>>;
  signal?: Wrapper<WorkflowSignalInput, Promise<void>>;
  query?: Wrapper<WorkflowQueryInput, Promise<unknown>>;
  startUpdate?: Wrapper<WorkflowStartUpdateInput, Promise<WorkflowStartUpdateOutput>>;
  startUpdateWithStart?: Wrapper<WorkflowStartUpdateWithStartInput, Promise<WorkflowStartUpdateWithStartOutput>>;
  cancel?: Wrapper<WorkflowCancelInput, Promise<void>>;
  terminate?: Wrapper<WorkflowTerminateInput, Promise<void>>;
  describe?: Wrapper<WorkflowDescribeInput, Promise<WorkflowExecutionDescription>>;
}
