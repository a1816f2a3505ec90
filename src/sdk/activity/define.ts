import { checkName } from '../../base/limits';
import { type ActivityOptions, refuseUnknownActivityOptions } from '../../engine/options/activity-options';
import { proxyActivities } from '../../sandbox/api/activities';
import { maybeCurrentRun } from '../../sandbox/execution/context';

/**
 * Marks a function whose `name` was declared. The symbol is global, so that another copy of the package sees it too.
 */
const DEFINED = Symbol.for('jetmesh.definedActivity');

/** The name and default options that `defineActivity()` takes. */
export interface ActivityDeclaration extends ActivityOptions {
  /** The activity's type, in histories, throttles and `proxyActivities`. */
  name: string;
}

/** What `defineActivity()` gives: a function that schedules the activity in a workflow, and runs it anywhere else. */
export interface DefinedActivity<Args extends any[], Result> {
  (...args: Args): Promise<Result>;
  /** The options as declared. Bundled workflow code does not see them. */
  readonly options: Readonly<ActivityOptions>;
  /** Calls the activity with some of its declared options replaced. */
  executeWithOptions(options: ActivityOptions, args: Args): Promise<Result>;
}

/**
 * Declares an activity's name and default options beside its code. Called from a workflow, the result schedules the
 * activity. Called from anywhere else it just runs, so inside another activity only the outer one is retried.
 *
 * A bundled workflow may import it: the bundler keeps only the declarations of a file that calls `defineActivity`.
 *
 * @example export const charge = defineActivity({ name: 'charge', startToCloseTimeout: '30s' }, async (cents: number) => pay(cents));
 */
export function defineActivity<Args extends any[], Result>(
  declaration: ActivityDeclaration,
  fn: (...args: Args) => Result,
): DefinedActivity<Args, Awaited<Result>> {
  if (typeof fn !== 'function') {
    throw new TypeError(
      'defineActivity() takes options and a function: ({ name, startToCloseTimeout }, async () => …).',
    );
  }
  const { name, ...options } = declaration;
  refuseUnknownActivityOptions(options);
  const proxy = proxyActivities(options)[checkName(name, "The activity's name")];
  const run = async (args: Args): Promise<any> => fn(...args);
  const activity = (...args: Args): Promise<any> => (maybeCurrentRun() ? proxy(...args) : run(args));
  const executeWithOptions = (overrides: ActivityOptions, args: Args): Promise<any> =>
    maybeCurrentRun() ? proxy.executeWithOptions(overrides, args) : run(args);
  return Object.assign(Object.defineProperty(activity, 'name', { value: name }), {
    options,
    executeWithOptions,
    [DEFINED]: true,
  });
}

type Activity = (...args: unknown[]) => unknown;

/** @internal The functions of an object or module by key, and the defined ones by their declared names too. */
export function listActivities(activities: object): Map<string, Activity> {
  const found = new Map<string, Activity>(Object.entries(activities).filter(([, fn]) => typeof fn === 'function'));
  for (const fn of Array.from(found.values())) {
    if (!(DEFINED in fn)) continue;
    if ((found.get(fn.name) ?? fn) !== fn) {
      throw new TypeError(`Two of the worker's activities are named "${fn.name}". Rename one.`);
    }
    found.set(fn.name, fn);
  }
  return found;
}
