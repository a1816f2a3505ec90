import { IllegalStateError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import { checkName } from '../../base/limits';
import type { Receipt } from '../../engine/head';
import type { WorkflowIdConflictPolicy } from '../../engine/options/workflow-options';
import { nameOf, type Workflow } from '../../model/definitions';
import { intercept } from '../../model/interception';
import { createHandle, createUpdateHandle, followUpdate, type HandleParts } from './handle';
import type { WorkflowStartUpdateWithStartInput, WorkflowStartUpdateWithStartOutput } from './interceptors';
import { submitStart, toMessage } from './requests';
import type {
  WorkflowHandle,
  WorkflowOptions,
  WorkflowStartOptions,
  WorkflowUpdateHandle,
  WorkflowUpdateOptions,
} from './types';
import { workflowTypeOf } from './workflow-type';

const checkOptions = lenientOptions('An update with a start', [
  'args',
  'updateId',
  'waitForStage',
  'startWorkflowOperation',
]);

/** The start that goes with an update. It can be used once. */
export class WithStartWorkflowOperation<W extends Workflow> {
  readonly #handle: Promise<WorkflowHandle<W>>;
  #settlers: { resolve(handle: WorkflowHandle<W>): void; reject(error: unknown): void } | undefined;

  constructor(
    readonly workflowTypeOrFunc: string | W,
    readonly options: WorkflowStartOptions<W> & { workflowIdConflictPolicy: WorkflowIdConflictPolicy },
  ) {
    if (!options?.workflowIdConflictPolicy) {
      throw new TypeError("A WithStartWorkflowOperation needs a workflowIdConflictPolicy, such as 'USE_EXISTING'.");
    }
    this.#handle = new Promise((resolve, reject) => (this.#settlers = { resolve, reject }));
    this.#handle.catch(() => {});
  }

  /** Resolves once the run is stored, even if it goes on to reject the update. */
  workflowHandle(): Promise<WorkflowHandle<W>> {
    return this.#handle;
  }

  /** @internal */
  use(): { resolve(handle: WorkflowHandle<W>): void; reject(error: unknown): void } {
    const settlers = this.#settlers;
    this.#settlers = undefined;
    if (settlers) return settlers;
    throw new IllegalStateError('This WithStartWorkflowOperation instance has already been executed. Make another.');
  }
}

export type UpdateWithStartOptions<W extends Workflow> = WorkflowUpdateOptions & {
  startWorkflowOperation: WithStartWorkflowOperation<W>;
};

/** The start and the update are one request, so the update is part of a new run's first activation. */
export async function updateWithStart<W extends Workflow>(
  parts: HandleParts,
  definition: string | { name: string },
  stage: 'ACCEPTED' | 'COMPLETED',
  options: UpdateWithStartOptions<W> & { args?: unknown[] },
): Promise<WorkflowUpdateHandle<any>> {
  checkOptions(options);
  const { startWorkflowOperation: operation, args = [], updateId } = options;
  if (typeof operation?.use !== 'function') {
    throw new TypeError('startWorkflowOperation must be a new WithStartWorkflowOperation(workflow, options).');
  }
  const { resolve, reject } = operation.use();
  const { followRuns, args: workflowArgs = [] } = operation.options;
  const onStart = (workflowId: string, { runId, chainId = runId }: Pick<Receipt, 'runId' | 'chainId'>): void =>
    resolve(createHandle(parts, { workflowId, chainId, startedRunId: runId, followRuns }));
  try {
    const send = intercept(parts.interceptors, 'startUpdateWithStart', (input) => submit(parts, input, stage, onStart));
    const output = await send({
      workflowType: workflowTypeOf(operation.workflowTypeOrFunc),
      workflowStartOptions: { ...(operation.options as WorkflowOptions), args: workflowArgs as unknown[] },
      workflowStartHeaders: {},
      updateName: nameOf(definition),
      updateArgs: args,
      updateOptions: { updateId },
      updateHeaders: {},
    });
    // An interceptor may have answered by itself.
    onStart(output.workflowExecution.workflowId, output.workflowExecution);
    return createUpdateHandle(
      parts.core,
      { ...output.workflowExecution, updateId: output.updateId },
      output.updateOutcome,
    );
  } catch (error) {
    reject(error);
    throw error;
  }
}

async function submit(
  { core }: HandleParts,
  input: WorkflowStartUpdateWithStartInput,
  stage: 'ACCEPTED' | 'COMPLETED',
  onStart: (workflowId: string, receipt: Receipt) => void,
): Promise<WorkflowStartUpdateWithStartOutput> {
  const { workflowType, workflowStartOptions: options, workflowStartHeaders: headers } = input;
  const workflowId = checkName(options.workflowId, 'workflowId');
  const updateId = checkName(input.updateOptions.updateId ?? core.connection.backend.random.uuid(), 'updateId');
  const update = { ...toMessage(core, 'update', input.updateName, input.updateArgs, input.updateHeaders), updateId };
  const { workflowRunId: runId, outcome } = await followUpdate(core, { workflowId, updateId }, stage, async () => {
    const receipt = await submitStart(core, { workflowType, options, headers }, { update });
    onStart(workflowId, receipt);
    return receipt;
  });
  return { workflowExecution: { workflowId, runId }, updateId, updateOutcome: outcome };
}
