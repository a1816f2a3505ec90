import { activityInfo } from '../../sdk/activity';
import type { WorkerOptions, WorkerPlugin } from '../../sdk/worker';
import { attemptStep } from './attempt';
import { toWorkflow } from './builder';
import { type Definition, definitionOf, type StepCode } from './definition';
import type { RoleFunctions, UserFunction } from './functions';
import { type Role, roleType, stepId } from './plan';
import { show } from './show';
import type { State } from './state';

type Attempt = (run: UserFunction, state: State) => Promise<unknown>;

/** A defined activity, with the steps that use it by their activity ids. */
interface Shared {
  run: UserFunction;
  steps: Map<string, Attempt>;
}

/** The flows among an array's items or a module's exports, and their children. */
export function findFlows(source: object): Definition[] {
  const isModule = typeof source === 'object' && source !== null && !Array.isArray(source);
  const values: unknown[] = isModule ? Object.values(source).filter(definitionOf) : [source].flat();
  if (values.length === 0 || !values.every(definitionOf)) {
    throw new TypeError(`Expected an array of flows or a module that exports some, but got ${show(source)}.`);
  }
  const byName = new Map<string, Definition>();
  const add = (definition: Definition): void => {
    const { flow } = definition.plan;
    const known = byName.get(flow);
    if (known === definition) return;
    if (known)
      throw new TypeError(
        `Two flows are named "${flow}", from ${known.location} and ${definition.location}. Rename one.`,
      );
    byName.set(flow, definition);
    for (const { child } of definition.parts) if (child) add(child);
  };
  for (const value of values) add(definitionOf(value)!);
  return [...byName.values()];
}

/**
 * Gives a worker the workflows and activities of some flows, and of their children.
 *
 * @example await Worker.create({ taskQueue: 'shop', plugins: [flowPlugin([checkout])] });
 */
export function flowPlugin(flows: object): WorkerPlugin {
  const definitions = findFlows(flows);
  const own = new Map<string, UserFunction>();
  const shared = new Map<string, Shared>();
  const register = (type: string, fn: UserFunction, location: string): void => {
    if (own.has(type))
      throw new TypeError(`At ${location}: another flow has an activity of type "${type}" too. Rename one.`);
    own.set(type, fn);
  };
  const registerRoles = (flow: string, step: string | undefined, functions: RoleFunctions, location: string): void => {
    for (const [role, fn] of Object.entries(functions) as [Role, UserFunction][]) {
      // A callback's result is dropped, since nothing reads it and it might not be serialisable.
      const isCallback = role.startsWith('on') && role !== 'onError';
      const call = isCallback ? async (...args: unknown[]): Promise<void> => void (await fn(...args)) : fn;
      register(roleType(flow, step, role), call, location);
    }
  };
  const registerStep = (flow: string, step: string, code: StepCode, location: string): void => {
    const { run, declaredType } = code;
    const attempt: Attempt = (fn, state) => attemptStep({ flow, step }, code, fn, state);
    if (declaredType === undefined) return register(stepId(flow, step), (state) => attempt(run, state), location);
    const activity = shared.get(declaredType) ?? { run, steps: new Map() };
    if (activity.run !== run)
      throw new TypeError(`At ${location}: another activity is named "${declaredType}" too. Rename one.`);
    shared.set(declaredType, activity);
    activity.steps.set(stepId(flow, step), attempt);
  };
  for (const { plan, functions, location, parts } of definitions) {
    registerRoles(plan.flow, undefined, functions, location);
    for (const part of parts) {
      registerRoles(plan.flow, part.name, part.functions, part.location);
      if (part.step) registerStep(plan.flow, part.name, part.step, part.location);
    }
  }

  const workflows = new Map(definitions.map((definition) => [definition.plan.flow, toWorkflow(definition)]));
  return {
    name: 'jetmesh/flow',
    configureWorker: (options): WorkerOptions => ({
      ...options,
      workflows: join(options.workflows, workflows, 'a workflow'),
      activities: share(join(options.activities, own, 'an activity'), shared),
    }),
  };
}

function join(given: object | undefined, added: Map<string, unknown>, what: string): Record<string, unknown> {
  const taken = Object.keys(given ?? {}).find((name) => added.has(name));
  if (taken === undefined) return { ...given, ...Object.fromEntries(added) };
  throw new TypeError(
    `The worker already has ${what} named "${taken}". Rename it, and give all flows to one flowPlugin().`,
  );
}

/**
 * Registers the `defineActivity()` functions that steps use. Each keeps its own activity type, so that its throttles
 * apply and other workflows can call it. The activity id tells whether a call comes from a step. If the worker has its
 * own function of that name, such as a mock, the steps run that function.
 */
function share(given: Record<string, unknown>, shared: Map<string, Shared>): object {
  const activities = new Map(Object.entries(given));
  for (const [type, { run, steps }] of shared) {
    const fn = (activities.get(type) ?? run) as UserFunction;
    const route = (...args: unknown[]): unknown => {
      const attempt = steps.get(activityInfo().activityId);
      return attempt ? attempt(fn, args[0] as State) : fn(...args);
    };
    for (const [key, value] of activities) if (value === run) activities.set(key, route);
    activities.set(type, route);
  }
  return Object.fromEntries(activities);
}
