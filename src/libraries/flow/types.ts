import type { CircuitBreakerOptions, DefinedActivity } from '../../sdk/activity';
import type {
  ActivityOptions,
  Duration,
  Priority,
  WorkflowIdConflictPolicy,
  WorkflowIdReusePolicy,
} from '../../sdk/common';
import type { RunCondition } from './conditions';
import type { Changes, Conflicts, Either, FieldsOf, Merge, Together } from './state';

type Eventually<T> = T | Promise<T>;

/** What failed, as plain data. A client finds it in `details[0]` of the `ApplicationFailure` of type `FlowFailed`. */
export interface FlowError {
  flow: string;
  /** The name of the step, condition, parallel group or child. */
  step: string;
  /** The innermost parallel group around the step, and the branch of that group that the step is in. */
  parallel?: { name: string; branch: string };
  message: string;
  /** The `type` of the `ApplicationFailure`, such as an error's class name or `CircuitOpen`, or else `Timeout`. */
  type?: string;
}

/** What an `onError` answers: fail the flow, or go on without the fields of the step that failed. */
export type ErrorDecision = 'stop' | 'continue';

/** What a flow emits on the topic `flow.<flow>.<type>`. Events are not stored, so each is heard at most once. */
export interface FlowEvent {
  type:
    | 'started'
    | 'resumed'
    | 'completed'
    | 'failed'
    | 'cancelled'
    | `step${'Started' | 'Skipped' | 'Completed' | 'Failed'}`;
  flow: string;
  workflowId: string;
  /** Set for the events of a step or a child. */
  step?: string;
  /** Set for `failed` and `stepFailed`. */
  error?: FlowError;
  /** Set for `stepSkipped`. */
  reason?: string;
}

/** The options of `flow()`. Its callbacks run at least once, and one that fails is logged and changes nothing. */
export interface FlowOptions<Input> {
  /** At most one open run per key: the workflow id is `<flow>:<key>`. Start the flow with `startOptions()`. */
  key?: (input: Input) => string;
  /** What `startOptions()` does if the key has an open run. `FAIL` by default. */
  workflowIdConflictPolicy?: WorkflowIdConflictPolicy;
  /** What `startOptions()` does if the key's last run has closed. `ALLOW_DUPLICATE` by default. */
  workflowIdReusePolicy?: WorkflowIdReusePolicy;
  /** Handles the failure of any step or child that has no `onError` of its own. */
  onError?: (error: FlowError, state: Input & Record<string, unknown>) => Eventually<ErrorDecision>;
  /** Called before the first step, and not when a failed flow is resumed. */
  onStart?: (input: Input) => unknown;
  /** Called after the last step. */
  onComplete?: (state: Input & Record<string, unknown>) => unknown;
  /** Called each time that the flow fails for good. */
  onFailure?: (error: FlowError, state: Input & Record<string, unknown>) => unknown;
  /** Called when the flow is cancelled, but not if it is terminated or times out. */
  onCancel?: (state: Input & Record<string, unknown>) => unknown;
}

type SharedOptions = 'startToCloseTimeout' | 'scheduleToCloseTimeout' | 'scheduleToStartTimeout' | 'heartbeatTimeout';

/** The activity options have their usual meaning. By default a step has 3 attempts of 1 minute each. */
export interface StepOptions<S, R = Changes, D = ErrorDecision> extends Pick<
  ActivityOptions,
  SharedOptions | 'autoHeartbeat' | 'retry' | 'priority' | 'taskQueue'
> {
  /** Evaluated before each attempt. Until the condition holds the step waits, and uses no attempt. */
  runWhen?: RunCondition<S>;
  /** With a `fallback`, `whenOpen` is `fail` by default. */
  circuitBreaker?: CircuitBreakerOptions;
  /** Runs in place of the step once its retries are used up. */
  fallback?: (state: S, error: FlowError) => Eventually<R>;
  /** Called if the step and its fallback have failed. With `continue`, the flow goes on without the step's fields. */
  onError?: (error: FlowError, state: S) => Eventually<D>;
  /** Called in each attempt, before the step's function. */
  onStart?: (state: S) => unknown;
  /** Called each time that `runWhen` holds the step back. */
  onSkip?: (reason: string, state: S) => unknown;
  /** Called once the step's result is recorded. */
  onComplete?: (result: R, state: S) => unknown;
  /** Called once the step has failed for good, before its fallback. */
  onFailure?: (error: FlowError, state: S) => unknown;
}

/** The options of a flow's `child()`. */
export interface ChildOptions<S, Result, R, D> {
  /** Chooses the fields that the child's result sets. By default it sets all of its fields. */
  merge?: (result: Result, state: S) => Eventually<R>;
  /** Called if the child has failed. The flow's own `onError` by default, or else the flow stops. */
  onError?: (error: FlowError, state: S) => Eventually<D>;
  /** The parent's by default, as is `priority`. */
  taskQueue?: string;
  priority?: Priority;
  /** No limit by default. */
  workflowExecutionTimeout?: Duration;
}

declare const made: unique symbol;

interface Makes<M> {
  readonly [made]: M;
}

/** What stays the same along a chain of steps. `input` is `never` in a branch. */
interface Setting {
  input: unknown;
  /** What the flow's own `onError` may answer. */
  decision: ErrorDecision;
}

type Next<S, M, C extends Setting, Fields> = [C['input']] extends [never]
  ? Steps<Merge<S, Fields>, Merge<M, Fields>, C>
  : Flow<C['input'], Merge<S, Fields>, Merge<M, Fields>, C['decision']>;

type Unless<D, C extends Setting, Fields> = 'continue' extends ([D] extends [never] ? C['decision'] : D)
  ? Partial<Fields>
  : Fields;

type Branch<S, C extends Setting, M = unknown> = (
  branch: Steps<S, {}, { input: never; decision: C['decision'] }>,
) => Makes<M>;

type MadeBy<Branches> = {
  [B in keyof Branches]: Branches[B] extends (branch: any) => Makes<infer M> ? M : never;
};

type Disjoint<Made> = [Conflicts<Made>] extends [never] ? unknown : { mergeConflict: `${Conflicts<Made>}.` };

/** A sequence of steps. `S` is its state, and `M` the fields that it has set. Each method gives a longer sequence. */
export interface Steps<S, M, C extends Setting> extends Makes<M> {
  /** The step takes the activity's name, and its options as defaults. */
  step<R extends Changes, D extends ErrorDecision = never>(
    activity: ((state: S) => Promise<R>) & Pick<DefinedActivity<any, any>, 'options'>,
    options?: StepOptions<S, NoInfer<R>, D>,
  ): Next<S, M, C, Unless<D, C, FieldsOf<R>>>;
  /** Runs `run` as an activity, and merges its result into the state. */
  step<R extends Changes, D extends ErrorDecision = never>(
    name: string,
    run: (state: S) => Eventually<R>,
    options?: StepOptions<S, NoInfer<R>, D>,
  ): Next<S, M, C, Unless<D, C, FieldsOf<R>>>;

  /**
   * Runs the branches at once, each on the present state, and merges the fields that they set. No two branches may set
   * the same field.
   */
  parallel<B extends Record<string, Branch<S, C>>>(
    name: string,
    branches: B & Disjoint<MadeBy<B>>,
  ): Next<S, M, C, Together<MadeBy<B>>>;
  /** `merge` is given the fields that each branch set, and says which to keep. */
  parallel<B extends Record<string, Branch<S, C>>, R extends Changes>(
    name: string,
    branches: B,
    options: { merge: (branches: MadeBy<B>, state: S) => Eventually<R> },
  ): Next<S, M, C, FieldsOf<R>>;

  /** Takes one of two branches. The result of `test` is recorded, so `test` may read a clock or a database. */
  when<Yes, No = {}>(
    name: string,
    test: (state: S) => Eventually<boolean>,
    yes: Branch<S, C, Yes>,
    no?: Branch<S, C, No>,
  ): Next<S, M, C, Either<Yes, No>>;

  /** Runs another flow as a child workflow, with what `input` makes of the state. */
  child<Input, Result extends object, R extends Changes = Result, D extends ErrorDecision = never>(
    name: string,
    flow: ((input: Input) => Promise<Result>) & Makes<unknown>,
    options: ChildOptions<S, Result, R, D> & { input: (state: S) => Eventually<NoInfer<Input>> },
  ): Next<S, M, C, Unless<D, C, FieldsOf<R>>>;
  /** Runs another flow as a child workflow, with the whole state as its input. */
  child<Result, Made extends object, R extends Changes = Made, D extends ErrorDecision = never>(
    name: string,
    flow: ((input: S) => Promise<Result>) & Makes<Made>,
    options?: ChildOptions<S, Result, R, D>,
  ): Next<S, M, C, Unless<D, C, FieldsOf<R>>>;
}

/** What a flow's `startOptions()` gives, to spread into the options of a start. */
export interface FlowStartOptions<Input> {
  workflowId: string;
  args: [Input];
  workflowIdConflictPolicy?: WorkflowIdConflictPolicy;
  workflowIdReusePolicy?: WorkflowIdReusePolicy;
}

/** A workflow that takes `Input` and resolves to its last state. */
export interface Flow<Input, S = Input, M = {}, D extends ErrorDecision = 'stop'> extends Steps<
  S,
  M,
  { input: Input; decision: D }
> {
  (input: Input): Promise<S>;
  readonly name: string;
  /**
   * The id that the flow's `key` gives, or else a random one, with the arguments and the id policies.
   *
   * @example await client.workflow.start(checkout, { taskQueue, ...checkout.startOptions({ orderId }) });
   */
  startOptions(input: Input): FlowStartOptions<Input>;
}
