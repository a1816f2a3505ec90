// Checks the arguments of each of the builder's methods, and splits them into a node of the plan and its code.
import { defineCircuitBreaker, type DefinedActivity } from '../../sdk/activity';
import { type ActivityOptions, msToNumber } from '../../sdk/common';
import { proxyActivities } from '../../sdk/workflow';
import { checkFunction, checkName, checkOptions, pick } from './checks';
import { definitionOf, keyedId, type NodeCode } from './definition';
import { rolesOf, type RoleFunctions } from './functions';
import { DEFAULT_ATTEMPTS, DEFAULT_TIMEOUT, type PlanNode, stepId } from './plan';
import { show } from './show';
import type { State } from './state';
import type { ChildOptions, StepOptions } from './types';

export interface Sequence {
  nodes: PlanNode[];
  parts: NodeCode[];
}

export interface CallSite {
  flow: string;
  location: string;
  /** Calls the user's function that builds a branch. */
  branch(build: unknown, what: string): Sequence;
}

const ACTIVITY_OPTIONS = [
  'startToCloseTimeout',
  'scheduleToCloseTimeout',
  'scheduleToStartTimeout',
  'heartbeatTimeout',
  'autoHeartbeat',
  'retry',
  'priority',
  'taskQueue',
] as const;
const STEP_ROLES = ['fallback', 'onError', 'onComplete', 'onFailure'] as const;
const STEP_GUARDS = ['runWhen', 'onStart', 'onSkip'] as const;
const CHILD_OPTIONS = ['taskQueue', 'priority', 'workflowExecutionTimeout'] as const;

function isDefined(value: unknown): value is DefinedActivity<any, unknown> {
  return typeof value === 'function' && 'executeWithOptions' in value && 'options' in value;
}

export function step({ flow, location }: CallSite, ...args: unknown[]): Sequence {
  const [givenName, givenRun, givenOptions = {}] = isDefined(args[0]) ? [args[0].name, ...args] : args;
  const name = checkName(givenName, "A step's name");
  const run = checkFunction(givenRun, `The step "${name}"`);
  checkOptions(givenOptions, [...STEP_GUARDS, ...STEP_ROLES], [...ACTIVITY_OPTIONS, 'circuitBreaker']);
  const own = givenOptions as StepOptions<State>;
  const declared = isDefined(run) ? run.options : {};
  const options: ActivityOptions = { ...pick(declared, ACTIVITY_OPTIONS), ...pick(own, ACTIVITY_OPTIONS) };
  if (!options.scheduleToCloseTimeout) options.startToCloseTimeout ??= DEFAULT_TIMEOUT;
  // Validates before the retry policies are merged, since spreading would hide a policy that is not an object.
  proxyActivities(options);
  const maximumAttempts = own.retry?.maximumAttempts ?? declared.retry?.maximumAttempts ?? DEFAULT_ATTEMPTS;
  options.retry = { ...declared.retry, ...own.retry, maximumAttempts };
  proxyActivities(options);

  const { circuitBreaker, fallback } = own;
  const breaker = circuitBreaker && defineCircuitBreaker({ whenOpen: fallback ? 'fail' : 'wait', ...circuitBreaker });
  const declaredType = isDefined(run) ? run.name : undefined;
  const functions = pick(own, STEP_ROLES);
  return {
    nodes: [
      { kind: 'step', name, roles: rolesOf(functions), activityType: declaredType ?? stepId(flow, name), options },
    ],
    parts: [{ name, location, functions, step: { run, declaredType, breaker, ...pick(own, STEP_GUARDS) } }],
  };
}

export function parallel(site: CallSite, givenName: unknown, given: unknown, options: unknown = {}): Sequence {
  const name = checkName(givenName, "A parallel group's name");
  checkOptions(options, ['merge']);
  if (typeof given !== 'object' || given === null || Array.isArray(given) || Object.keys(given).length === 0) {
    throw new TypeError(
      `"${name}" needs its branches by name, as in { tax: (branch) => branch.step(…) }, but got ${show(given)}.`,
    );
  }
  const built = Object.entries(given).map(([key, build]) => ({
    name: key,
    ...site.branch(build, `The branch "${key}"`),
  }));
  const functions = pick(options as RoleFunctions, ['merge']);
  return {
    nodes: [
      { kind: 'parallel', name, roles: rolesOf(functions), branches: built.map((it) => pick(it, ['name', 'nodes'])) },
    ],
    parts: [{ name, location: site.location, functions }, ...built.flatMap(({ parts }) => parts)],
  };
}

export function when(site: CallSite, givenName: unknown, givenTest: unknown, ifYes: unknown, ifNo: unknown): Sequence {
  const name = checkName(givenName, "A condition's name");
  const test = checkFunction(givenTest, `The test of "${name}"`);
  const yes = site.branch(ifYes, `The first way of "${name}"`);
  const no = ifNo === undefined ? { nodes: [], parts: [] } : site.branch(ifNo, `The second way of "${name}"`);
  const functions = { test: async (state: State): Promise<boolean> => Boolean(await test(state)) };
  return {
    nodes: [{ kind: 'when', name, roles: ['test'], yes: yes.nodes, no: no.nodes }],
    parts: [{ name, location: site.location, functions }, ...yes.parts, ...no.parts],
  };
}

export function child({ location }: CallSite, givenName: unknown, flow: unknown, given: unknown = {}): Sequence {
  const name = checkName(givenName, "A child's name");
  const definition = definitionOf(flow);
  if (!definition) throw new TypeError(`The child "${name}" must be a flow, but is ${show(flow)}.`);
  checkOptions(given, ['input', 'merge', 'onError'], CHILD_OPTIONS);
  const own = given as ChildOptions<State, State, unknown, unknown> & { input?: (state: State) => State };
  // Bad options must throw now. Once a run has recorded them in its plan, no change of code could fix that run.
  proxyActivities({ ...pick(own, ['taskQueue', 'priority']), startToCloseTimeout: DEFAULT_TIMEOUT });
  if (msToNumber(own.workflowExecutionTimeout ?? 0, 'workflowExecutionTimeout') < 0) {
    throw new TypeError('workflowExecutionTimeout must not be negative.');
  }

  const functions: RoleFunctions = pick(own, ['merge', 'onError']);
  if (own.input || definition.options.key) {
    functions.input = async (state: State): Promise<{ input: State; workflowId?: string }> => {
      const input = own.input ? await own.input(state) : state;
      return { input, workflowId: keyedId(definition, input) };
    };
  }
  const options = { ...pick(own, CHILD_OPTIONS), ...pick(definition.options, ['workflowIdReusePolicy']) };
  return {
    nodes: [{ kind: 'child', name, roles: rolesOf(functions), flow: definition.plan.flow, options }],
    parts: [{ name, location, functions, child: definition }],
  };
}
