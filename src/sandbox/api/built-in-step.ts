import { compileActivityOptions, type LocalActivityOptions } from '../../engine/options/activity-options';
import { BUILT_IN_PREFIX } from '../../model/built-in';
import { currentRun } from '../execution/context';
import { emitActivity } from './activities';

const OPTIONS: LocalActivityOptions = {
  startToCloseTimeout: '1 minute',
  retry: { initialInterval: 100, maximumInterval: '5s' },
};
const SETTINGS = compileActivityOptions(OPTIONS, true);

/**
 * Asks the node to do something for the run that needs the store. It is a local activity that no interceptor sees, so
 * it begins after the commit, is tried until it succeeds, and has its result recorded once. The steps are in
 * `node/activities/built-in-steps`.
 */
export function builtInStep<R>(name: string, ...args: unknown[]): Promise<R> {
  const run = currentRun(name);
  const activityType = BUILT_IN_PREFIX + name;
  const input = { activityType, args, options: OPTIONS, headers: {}, seq: run.nextSeq('activity') };
  return run.watch(emitActivity(run, input, SETTINGS)) as Promise<R>;
}
