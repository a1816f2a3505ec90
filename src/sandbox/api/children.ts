import { ValueError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import { checkName, MAX_CHILD_DEPTH } from '../../base/limits';
import { choice } from '../../base/option-checks';
import { SeededRandom } from '../../base/seeded-random';
import {
  ChildWorkflowCancellationType,
  type ChildWorkflowOptions,
  ParentClosePolicy,
} from '../../engine/options/child-options';
import { inheritFairness } from '../../engine/options/priority';
import { COMMON_WORKFLOW_OPTIONS, compileIdPolicies, WORKFLOW_LENIENCY } from '../../engine/options/workflow-options';
import {
  nameOf,
  type SignalDefinition,
  type WithWorkflowArgs,
  type Workflow,
  type WorkflowResultType,
} from '../../model/definitions';
import {
  ApplicationFailure,
  CancelledFailure,
  ChildWorkflowFailure,
  storedFormOf,
  withStoredForm,
  WorkflowExecutionAlreadyStartedError,
} from '../../model/failures';
import { intercept } from '../../model/interception';
import type { RetryState, StoredPayload } from '../../model/values';
import { type BadOutcome, explainOutcome } from '../../payload/outcomes';
import { compileRunSpec } from '../../payload/run-spec';
import { currentRun, currentScope } from '../execution/context';
import type { StartChildWorkflowExecutionInput } from '../execution/interceptors';
import type { LiveRun } from '../execution/live-run';
import { emitExternal, sendSignal } from './external';

/** A parent's handle on a child that has started. */
export interface ChildWorkflowHandle<W extends Workflow> {
  readonly workflowId: string;
  readonly firstExecutionRunId: string;
  /** Follows the child through continue-as-new and retries. Rejects with `ChildWorkflowFailure`. */
  result(): Promise<WorkflowResultType<W>>;
  /** Resolves once the signal is stored. */
  signal<Args extends any[] = []>(definition: SignalDefinition<Args> | string, ...args: Args): Promise<void>;
}

type OptionsFor<W extends Workflow> =
  Parameters<W> extends [any, ...any[]]
    ? [options: WithWorkflowArgs<W, ChildWorkflowOptions>]
    : [options?: WithWorkflowArgs<W, ChildWorkflowOptions>];

const pickOptions = lenientOptions(
  'A child workflow',
  [...COMMON_WORKFLOW_OPTIONS, 'cancellationType', 'parentClosePolicy', 'versioningIntent'],
  WORKFLOW_LENIENCY,
);

/** Starts a child workflow, and resolves once it exists. To cancel it, cancel the scope it was started in. */
export async function startChild<W extends Workflow>(
  workflow: W | string,
  ...[options]: OptionsFor<W>
): Promise<ChildWorkflowHandle<W>> {
  const run = currentRun('startChild()');
  const input = prepare(run, workflow, options);
  const [started, completed] = await request(run, input);
  const firstExecutionRunId = await started;
  const { workflowId } = input.options;
  return {
    workflowId,
    firstExecutionRunId,
    result: () => run.watch(completed as Promise<WorkflowResultType<W>>),
    signal: (definition, ...args) =>
      sendSignal(run, { type: 'child', childWorkflowId: workflowId }, nameOf(definition), args, firstExecutionRunId),
  };
}

/** Starts a child workflow, and resolves to its result. */
export function executeChild<W extends Workflow>(
  workflow: W | string,
  ...[options]: OptionsFor<W>
): Promise<WorkflowResultType<W>> {
  const run = currentRun('executeChild()');
  const execute = async (): Promise<unknown> => (await request(run, prepare(run, workflow, options)))[1];
  return run.watch(execute() as Promise<WorkflowResultType<W>>);
}

type Input = StartChildWorkflowExecutionInput;

function prepare(
  run: LiveRun,
  workflow: Workflow | string,
  given: ChildWorkflowOptions & { args?: readonly unknown[] } = {},
): Input {
  const options = pickOptions(given);
  const { workflowId = run.random.uuid(), taskQueue = run.started.spec.taskQueue, args = [] } = options;
  return {
    workflowType: nameOf(workflow),
    options: { ...options, workflowId, taskQueue, args: args as unknown[] },
    headers: {},
    seq: run.lastSeq.child + 1,
  };
}

function request(run: LiveRun, input: Input): Promise<[Promise<string>, Promise<unknown>]> {
  return intercept(run.outbound, 'startChildWorkflowExecution', async (final) => emitChild(run, final))(input);
}

function emitChild(run: LiveRun, { workflowType, options, headers }: Input): [Promise<string>, Promise<unknown>] {
  const scope = currentScope('A child workflow');
  if (scope.cancellation) throw scope.cancellation;
  const workflowId = checkName(options.workflowId, 'workflowId');
  const spec = compileRunSpec(run.converter, workflowType, options, headers, run.activation.atMs, run.host.features);
  if (options.versioningIntent === 'COMPATIBLE' && run.host.version) spec.version = run.host.version;
  spec.priority ??= run.started.spec.priority;
  Object.assign(spec, inheritFairness(spec, run.started.spec));
  const { reusePolicy, conflictPolicy } = compileIdPolicies(options);
  if (conflictPolicy) throw new ValueError('A child cannot use TERMINATE_IF_RUNNING. Cancel the other run first.');
  const onCancel = choice(options.cancellationType, 'cancellationType', ChildWorkflowCancellationType);
  const parentClosePolicy =
    choice(options.parentClosePolicy, 'parentClosePolicy', ParentClosePolicy, 'PARENT_CLOSE_POLICY_') ?? 'TERMINATE';

  const seq = run.nextSeq('child');
  // The child's run id is derived from this run's id, not its seed, so that a reset run does not take the old run's
  // children for its own.
  let runId = new SeededRandom(`${run.runId} child ${seq}`).uuid();
  run.emit({ type: 'childRequested', seq, workflowId, runId, spec, reusePolicy, parentClosePolicy });

  const started = deferred<string>();
  const completed = deferred<unknown>();
  const reject = (error: Error): void => {
    started.reject(error);
    completed.reject(error);
  };
  const fail = (lastRunId: string, retryState: RetryState, cause: Error): void => {
    const { namespace } = run.host;
    const workflowExecution = { workflowId, runId: lastRunId };
    const error = new ChildWorkflowFailure(namespace, { ...workflowExecution }, workflowType, retryState, cause);
    const childWorkflowExecutionFailureInfo = { namespace, workflowExecution, workflowType, retryState };
    const { message } = error;
    reject(withStoredForm(error, { message, childWorkflowExecutionFailureInfo, cause: storedFormOf(cause) }));
  };

  const stopListening = scope.onCancel(() => {
    const giveUp = (): void => fail(runId, 'NON_RETRYABLE_FAILURE', new CancelledFailure('Child workflow cancelled'));
    const onRequested = onCancel === 'WAIT_CANCELLATION_REQUESTED' ? giveUp : () => {};
    if (onCancel !== 'ABANDON') emitExternal(run, { workflowId, chainId: runId }, undefined, onRequested);
    if (onCancel === 'ABANDON' || onCancel === 'TRY_CANCEL') giveUp();
  });
  // Published results are kept by run id. After a reset, a result with this `seq` may be another child's, and this
  // child's run id may be known only once it has started.
  let published: Map<string, StoredPayload> | undefined;
  run.children.set(seq, (news) => {
    if (news.type === 'childStarted' || news.type === 'childPublished') {
      if (news.type === 'childStarted') started.resolve((runId = news.runId));
      else (published ??= new Map()).set(news.runId, news.result);
      return published?.has(runId) ? completed.resolve(run.converter.fromStored(published.get(runId))) : undefined;
    }
    stopListening();
    if (news.type === 'childRefused') {
      if (news.tooDeep) return reject(tooDeep(workflowType));
      return reject(
        new WorkflowExecutionAlreadyStartedError('Workflow execution already started', workflowId, workflowType),
      );
    }
    if (news.outcome.status === 'COMPLETED') return completed.resolve(run.converter.fromStored(news.outcome.result));
    const { cause, retryState } = explainOutcome(run.converter, news.outcome as BadOutcome);
    fail(news.runId, retryState, cause);
  });
  return [started.promise, completed.promise];
}

function tooDeep(workflowType: string): ApplicationFailure {
  return ApplicationFailure.nonRetryable(
    `The child workflow ${workflowType} was not started, since children may nest only ${MAX_CHILD_DEPTH} deep. ` +
      "Look for a recursion with no end. To repeat work, use continueAsNew(), or parentClosePolicy 'ABANDON'.",
    'ChildDepthExceeded',
  );
}

/** Callers await only one of a child's two promises, so neither counts as unhandled. */
function deferred<T>(): { promise: Promise<T>; resolve(value: T): void; reject(error: Error): void } {
  let resolve!: (value: T) => void;
  let reject!: (error: Error) => void;
  const promise = new Promise<T>((...settlers) => ([resolve, reject] = settlers));
  promise.catch(() => {});
  return { promise, resolve, reject };
}
