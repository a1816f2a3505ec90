import { randomUUID } from 'node:crypto';
import { ValueError, WorkflowIdConflictPolicy, WorkflowIdReusePolicy } from '../../sdk/common';
import { inWorkflowContext } from '../../sdk/workflow';
import { checkFunction, checkName, checkOptions, pick } from './checks';
import { callerOf, DEFINITION, type Definition, keyedId, type NodeCode } from './definition';
import { rolesOf } from './functions';
import { child, parallel, type Sequence, type CallSite, step, when } from './nodes';
import type { RunOptions } from './plan';
import { messageOf, show } from './show';
import type { State } from './state';
import type { ErrorDecision, Flow, FlowOptions, FlowStartOptions } from './types';
import { runFlow } from './workflow';

const METHODS = { step, parallel, when, child };
const FLOW_ROLES = ['onError', 'onStart', 'onComplete', 'onFailure', 'onCancel'] as const;
const POLICIES = { workflowIdConflictPolicy: WorkflowIdConflictPolicy, workflowIdReusePolicy: WorkflowIdReusePolicy };
const POLICY_NAMES = Object.keys(POLICIES) as (keyof typeof POLICIES)[];
const EMPTY: Sequence = { nodes: [], parts: [] };

const branches = new WeakMap<object, Sequence>();
const located = new WeakSet<Error>();

/**
 * Begins a flow: a workflow made of steps, each of which is an activity whose result merges into the state.
 * None of its functions has to be deterministic. Give it to a worker with `flowPlugin`.
 *
 * @example export const greet = flow<{ name: string }>('greet').step('write', ({ name }) => ({ text: `Hello, ${name}` }));
 */
export function flow<Input extends object = {}>(
  name: string,
  // With `onError`, the flow may go on after any step has failed, so every step's fields become optional.
  options: FlowOptions<Input> & Required<Pick<FlowOptions<Input>, 'onError'>>,
): Flow<Input, Input, {}, ErrorDecision>;
export function flow<Input extends object = {}>(
  name: string,
  options?: Omit<FlowOptions<Input>, 'onError'>,
): Flow<Input>;
export function flow(name: string, options: FlowOptions<any> = {}): unknown {
  const location = callerOf(flow);
  locating(name, location, () => {
    checkName(name, "A flow's name");
    checkOptions(options, ['key', ...FLOW_ROLES], POLICY_NAMES);
    for (const [option, value] of Object.entries(pick(options, POLICY_NAMES))) {
      const choices = new Set<unknown>(Object.values(POLICIES[option as keyof typeof POLICIES]).filter(Boolean));
      if (!choices.has(value))
        throw new ValueError(`${option} must be one of ${[...choices].join(', ')}, but is ${show(value)}.`);
    }
  });
  const functions = pick(options, FLOW_ROLES);
  const wrap = ({ nodes, parts }: Sequence): object =>
    toWorkflow({
      plan: { format: 1, flow: name, roles: rolesOf(functions), nodes },
      location,
      options,
      functions,
      parts,
    });
  return extend(name, EMPTY, wrap);
}

export function toWorkflow(definition: Definition): object {
  const name = definition.plan.flow;
  const workflow = async (input: unknown, runOptions?: RunOptions): Promise<State> => {
    if (inWorkflowContext()) return runFlow(definition, input ?? {}, runOptions ?? {});
    throw new TypeError(`The flow "${name}" is a workflow. Start it with client.workflow.start() or execute().`);
  };
  const startOptions = (input: State): FlowStartOptions<State> => ({
    workflowId: keyedId(definition, input) ?? `${name}-${randomUUID()}`,
    args: [input],
    ...pick(definition.options, POLICY_NAMES),
  });
  return Object.assign(Object.defineProperty(workflow, 'name', { value: name }), {
    startOptions,
    [DEFINITION]: definition,
  });
}

/** Gives `wrap(sequence)` the builder's methods. */
function extend(flowName: string, sequence: Sequence, wrap: (sequence: Sequence) => object): object {
  const methods = Object.entries(METHODS).map(([name, make]) => {
    const method = (...args: [unknown, unknown, unknown, unknown]): object => {
      const location = callerOf(method);
      const site: CallSite = { flow: flowName, location, branch: (build, what) => buildBranch(flowName, build, what) };
      const added = locating(flowName, location, () => make(site, ...args));
      const parts = [...sequence.parts, ...added.parts];
      checkUnique(flowName, parts);
      return extend(flowName, { nodes: [...sequence.nodes, ...added.nodes], parts }, wrap);
    };
    return [name, method];
  });
  return Object.assign(wrap(sequence), Object.fromEntries(methods));
}

function buildBranch(flowName: string, build: unknown, what: string): Sequence {
  const wrap = (sequence: Sequence): object => {
    const branch = {};
    branches.set(branch, sequence);
    return branch;
  };
  const built = checkFunction(build, what)(extend(flowName, EMPTY, wrap));
  const sequence = branches.get(built as object);
  if (sequence) return sequence;
  throw new TypeError(`${what} must return its steps, as in (branch) => branch.step(…), but returned ${show(built)}.`);
}

function checkUnique(flowName: string, parts: NodeCode[]): void {
  const locations = new Map<string, string>();
  for (const { name, location } of parts) {
    const first = locations.get(name);
    if (first !== undefined) {
      const message = `The name "${name}" is already used at ${first}. Rename one: a run knows its steps by name.`;
      throw locate(new TypeError(message), flowName, location);
    }
    locations.set(name, location);
  }
}

function locating<T>(flowName: string, location: string, make: () => T): T {
  try {
    return make();
  } catch (error) {
    if (located.has(error as Error)) throw error;
    throw locate(error instanceof Error ? error : new TypeError(messageOf(error)), flowName, location);
  }
}

function locate(error: Error, flowName: string, location: string): Error {
  const Class = error instanceof ValueError ? ValueError : TypeError;
  const placed = new Class(`In flow "${String(flowName)}" at ${location}: ${error.message}`);
  located.add(placed);
  return placed;
}
