import { ApplicationFailure, executeChild, scheduleActivity, type TemporalFailure, uuid4 } from '../../sdk/workflow';
import { fieldsOfChild, lastStateOf } from './child-result';
import type { Definition } from './definition';
import { isFailure, UnrecoveredFailure, summarize, takeAnswers } from './failures';
import { type Answers, type RunOptions, type NodeOf, type Plan, type PlanNode, stepId } from './plan';
import type { Recorder } from './recorder';
import { show } from './show';
import type { State } from './state';
import type { FlowError } from './types';

/** Where in a flow a node runs. */
interface Place extends Pick<FlowError, 'parallel'> {
  state: State;
}

export function isState(value: unknown): value is State {
  return typeof value === 'object' && value !== null && !(Symbol.iterator in value);
}

/** Follows a recorded plan. Each method resolves to the fields that its node sets. */
export class Walker {
  constructor(
    private readonly plan: Plan,
    private readonly recorder: Recorder,
    /** The definition in today's code. It may differ from the recorded plan, so it is used only in error messages. */
    private readonly current: Definition,
  ) {}

  async visit(node: PlanNode, place: Place): Promise<State> {
    const { progress } = this.recorder;
    progress.set(node.name, { state: 'running' });
    try {
      const fields = await this.enter(node, place);
      if (progress.get(node.name)!.state === 'running') progress.set(node.name, { state: 'completed' });
      return fields;
    } catch (thrown) {
      const error = isFailure(thrown) ? new UnrecoveredFailure(this.describe(node, place, thrown), thrown) : thrown;
      progress.set(
        node.name,
        error instanceof UnrecoveredFailure
          ? { state: 'failed', error: error.flowError.message }
          : { state: 'abandoned' },
      );
      throw error;
    }
  }

  private enter(node: PlanNode, place: Place): Promise<State> {
    switch (node.kind) {
      case 'step':
        return this.recorder.once('step', node, () => this.work(node, place, () => this.step(node, place)));
      case 'child':
        return this.recorder.once('child', node, () => this.work(node, place, () => this.child(node, place)));
      case 'parallel':
        return this.parallel(node, place);
      case 'when':
        return this.when(node, place);
    }
  }

  private async sequence(nodes: PlanNode[], { state, parallel }: Place): Promise<State> {
    let fields: State = {};
    for (const node of nodes)
      fields = { ...fields, ...(await this.visit(node, { state: { ...state, ...fields }, parallel })) };
    return fields;
  }

  /** Runs a step or a child, emits its events, and calls `onError` if it fails. */
  private async work(node: PlanNode, place: Place, run: () => Promise<State>): Promise<State> {
    const { recorder, plan } = this;
    recorder.announce({ type: 'stepStarted', step: node.name });
    try {
      const fields = await run();
      recorder.announce({ type: 'stepCompleted', step: node.name });
      return fields;
    } catch (failure) {
      if (!isFailure(failure)) throw failure;
      const error = this.describe(node, place, failure);
      recorder.announce({ type: 'stepFailed', step: node.name, error });
      const owner = [node, plan].find(({ roles }) => roles.includes('onError'));
      if (!owner || (await recorder.callOrLog(owner, 'onError', [error, place.state])) !== 'continue') throw failure;
      recorder.progress.set(node.name, { state: 'failed', error: error.message });
      return {};
    }
  }

  private async step(node: NodeOf<'step'>, place: Place): Promise<State> {
    const { recorder } = this;
    const { state } = place;
    // The step files no dead letter, since the flow does. Retrying both would run the step twice.
    const options = { ...node.options, activityId: stepId(this.plan.flow, node.name), deadLetter: false };
    let result: unknown;
    try {
      result = await scheduleActivity(node.activityType, [state], options);
    } catch (failure) {
      if (!isFailure(failure)) throw failure;
      const error = this.describe(node, place, failure);
      await recorder.callBack(node, 'onFailure', [error, state]);
      if (!node.roles.includes('fallback')) throw failure;
      const { taskQueue: _elsewhere, ...limits } = node.options;
      return toFields(await recorder.call(node, 'fallback', [state, error], limits), 'A fallback');
    }
    const fields = toFields(result, 'A step');
    await recorder.callBack(node, 'onComplete', [result, state]);
    return fields;
  }

  private async child(node: NodeOf<'child'>, { state }: Place): Promise<State> {
    const { recorder } = this;
    type Start = { input?: State; workflowId?: string };
    const { input = state, workflowId } = await recorder.once('start', node, async () => {
      const start = node.roles.includes('input') ? await recorder.call<Start>(node, 'input', [state]) : {};
      return { ...start, workflowId: start.workflowId ?? `${node.flow}-${uuid4()}` };
    });
    const result = await recorder.once('result', node, () => this.runChild(node, workflowId, input));
    if (!node.roles.includes('merge')) return fieldsOfChild(result, input ?? {}, state);
    return toFields(await recorder.call(node, 'merge', [lastStateOf(result), state]), 'merge');
  }

  private async runChild(node: NodeOf<'child'>, workflowId: string, input: State): Promise<State> {
    const { recorder } = this;
    const answers = recorder.recall<Answers>('answers', node);
    const runOptions: RunOptions = { answers, isChild: true };
    const reuse = answers && ({ workflowIdReusePolicy: 'ALLOW_DUPLICATE_FAILED_ONLY' } as const);
    try {
      return await executeChild(node.flow, { ...node.options, ...reuse, workflowId, args: [input, runOptions] });
    } catch (error) {
      const reached = takeAnswers(error);
      if (reached) recorder.keep('answers', node, reached);
      throw error;
    }
  }

  private async when(node: NodeOf<'when'>, place: Place): Promise<State> {
    const isYes = await this.recorder.once('test', node, () =>
      this.recorder.call<boolean>(node, 'test', [place.state]),
    );
    return this.sequence(isYes ? node.yes : node.no, place);
  }

  /** Every branch runs to its end, even if one fails: a step cut short would have to run again on a resume. */
  private async parallel(node: NodeOf<'parallel'>, { state }: Place): Promise<State> {
    const { recorder } = this;
    const ends = await Promise.allSettled(
      node.branches.map(({ name, nodes }) =>
        this.sequence(nodes, { state, parallel: { name: node.name, branch: name } }),
      ),
    );
    const errors = ends.flatMap((end) => (end.status === 'rejected' ? [end.reason] : []));
    if (errors.length > 0) throw errors.find((error) => !(error instanceof UnrecoveredFailure)) ?? errors[0];
    const made = ends.map(
      (end, index) => [node.branches[index].name, (end as PromiseFulfilledResult<State>).value] as const,
    );
    if (!node.roles.includes('merge')) return this.mergeDisjoint(node, made);
    return recorder.once('merge', node, async () =>
      toFields(await recorder.call(node, 'merge', [Object.fromEntries(made), state]), 'merge'),
    );
  }

  private mergeDisjoint(node: PlanNode, made: (readonly [branch: string, fields: State])[]): State {
    const setters = new Map<string, string>();
    for (const [branch, fields] of made) {
      for (const key of Object.keys(fields)) {
        if (setters.has(key)) {
          const location =
            this.current.parts.find(({ name }) => name === node.name)?.location ?? 'an earlier definition';
          throw ApplicationFailure.nonRetryable(
            `The branches "${setters.get(key)}" and "${branch}" both set "${key}", at ${location}. ` +
              'Return each field from one branch only, or give the group a merge function.',
            'MergeConflict',
          );
        }
        setters.set(key, branch);
      }
    }
    return Object.fromEntries(made.flatMap(([, fields]) => Object.entries(fields)));
  }

  private describe({ name }: PlanNode, { parallel }: Place, failure: TemporalFailure): FlowError {
    return { flow: this.plan.flow, step: name, ...(parallel && { parallel }), ...summarize(failure) };
  }
}

function toFields(result: unknown, what: string): State {
  if (result === undefined || result === null) return {};
  if (isState(result)) return result;
  throw ApplicationFailure.nonRetryable(
    `${what} must return an object of fields, or nothing, but returned ${show(result)}.`,
    'TypeError',
  );
}
