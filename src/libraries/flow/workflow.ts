import {
  ApplicationFailure,
  CancellationScope,
  defineQuery,
  fileDeadLetter,
  setHandler,
  sideEffect,
  workflowInfo,
} from '../../sdk/workflow';
import { toChildResult } from './child-result';
import { type Definition, keyedId } from './definition';
import { drawRun } from './diagram';
import { FLOW_FAILED, isOwnCancellation, UnrecoveredFailure } from './failures';
import type { RunOptions, Plan } from './plan';
import { Recorder } from './recorder';
import { show } from './show';
import type { State } from './state';
import { isState, Walker } from './walker';

/**
 * The workflow of every flow. Stored histories depend on its commands and their order, which are therefore part of the
 * plan's format.
 */
export async function runFlow(definition: Definition, input: unknown, runOptions: RunOptions): Promise<State> {
  const { flow } = definition.plan;
  // Called from another workflow, a flow would file a dead letter that starts that workflow with the flow's arguments.
  if (workflowInfo().workflowType !== flow)
    throw new TypeError(`The flow "${flow}" must be a workflow of its own. Start it with executeChild().`);
  if (!isState(input)) {
    throw ApplicationFailure.nonRetryable(
      `The input of flow "${flow}" must be an object, but is ${show(input)}.`,
      'TypeError',
    );
  }
  const plan = sideEffect(() => begin(definition, input, runOptions));
  const recorder = new Recorder(plan.flow, runOptions.answers);
  const walker = new Walker(plan, recorder, definition);
  const callBack = (role: Plan['roles'][number], ...args: unknown[]): Promise<void> =>
    recorder.callBack(plan, role, args);
  const last = (role: Plan['roles'][number], ...args: unknown[]): Promise<void> =>
    CancellationScope.nonCancellable(() => callBack(role, ...args));
  let isComplete = false;
  setHandler(defineQuery('__jetmesh_diagram'), () => drawRun(plan, recorder.progress, isComplete));

  let fields: State = {};
  let state = input;
  try {
    recorder.announce({ type: runOptions.answers ? 'resumed' : 'started' });
    if (!runOptions.answers) await callBack('onStart', input);
    for (const node of plan.nodes) {
      fields = { ...fields, ...(await walker.visit(node, { state })) };
      state = { ...input, ...fields };
    }
  } catch (error) {
    if (isOwnCancellation(error)) {
      await last('onCancel', state);
      recorder.announce({ type: 'cancelled' });
    }
    if (!(error instanceof UnrecoveredFailure)) throw error;
    await last('onFailure', error.flowError, state);
    const answers = recorder.answers();
    if (!runOptions.isChild) {
      await CancellationScope.nonCancellable(() =>
        fileDeadLetter({ reason: error.message, args: [input, { answers }] }),
      );
    }
    recorder.announce({ type: 'failed', error: error.flowError });
    const details = runOptions.isChild ? [error.flowError, answers] : [error.flowError];
    throw ApplicationFailure.create({
      message: error.message,
      type: FLOW_FAILED,
      nonRetryable: true,
      details,
      cause: error.failure,
    });
  }
  isComplete = true;
  await last('onComplete', state);
  recorder.announce({ type: 'completed' });
  return runOptions.isChild ? toChildResult(input, fields) : state;
}

/**
 * Gives the plan to record. Only the workflow id makes a key unique, so a run that was started under another id is
 * refused before it does anything.
 */
function begin(definition: Definition, input: State, { answers, isChild }: RunOptions): Plan {
  const { plan } = definition;
  const expected = answers || isChild ? undefined : keyedId(definition, input);
  if (expected === undefined || expected === workflowInfo().workflowId) return plan;
  throw ApplicationFailure.nonRetryable(
    `The flow "${plan.flow}" has a key, so this input needs the workflow id "${expected}". Start it with its startOptions().`,
    'WrongWorkflowId',
  );
}
