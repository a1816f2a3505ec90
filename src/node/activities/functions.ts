import type { Task } from '../../engine/task';
import { DEPLOYED_STEPS } from '../../model/built-in';
import { ApplicationFailure } from '../../model/failures';
import { isStep } from '../../sandbox/bundler/directives/load-steps';
import type { ActivityHost } from './host';

type Wanted = Pick<Task, 'activityType' | 'settings'>;

/** A step of a deployed version runs that version's code, unless the worker was given an activity of its name. */
export function findFunction(
  { functions, loadSteps }: ActivityHost,
  { activityType, settings: { version } }: Wanted,
): ((...args: unknown[]) => unknown) | undefined {
  const own = functions.get(activityType);
  if (version === undefined || (own && !isStep(own))) return own;
  return loadSteps && deployedStep(loadSteps, version, activityType);
}

function deployedStep(
  loadSteps: NonNullable<ActivityHost['loadSteps']>,
  version: string,
  activityType: string,
): (...args: unknown[]) => unknown {
  return async (...args) => {
    const step = (await loadSteps(version)).get(activityType);
    if (step) return step(...args);
    throw ApplicationFailure.nonRetryable(`Version "${version}" has no step "${activityType}".`, 'NotFoundError');
  };
}

/** The name under which the nodes that could run a task answer. */
export function hostedAs({ activityType, settings }: Wanted): string {
  return settings.version === undefined ? activityType : DEPLOYED_STEPS;
}

export function describeMissing({ functions, taskQueue }: ActivityHost, { activityType, settings }: Wanted): string {
  return settings.version === undefined
    ? `Activity function ${activityType} is not registered on this Worker, available activities: ` +
        `${JSON.stringify([...functions.keys()])}. Add it to the activities of a worker on task queue "${taskQueue}".`
    : `The step "${activityType}" is part of version "${settings.version}". Start a node with the roles workflows ` +
        `and activities on task queue "${taskQueue}".`;
}
