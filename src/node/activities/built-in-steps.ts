import { BUILT_IN_PREFIX } from '../../model/built-in';
import { fetchStep } from './fetch';
import { fileDeadLetter } from './file-dead-letter';
import type { ActivityHost, BuiltInStep } from './host';
import { listWorkflowIds } from './list-workflow-ids';

/** What `sandbox/api/built-in-step` can ask for. Histories hold these names, so none may be changed or removed. */
const STEPS: Record<string, BuiltInStep> = { fetch: fetchStep, fileDeadLetter, listWorkflowIds };

export function findBuiltInStep(activityType: string): BuiltInStep | undefined {
  if (!activityType.startsWith(BUILT_IN_PREFIX)) return undefined;
  const name = activityType.slice(BUILT_IN_PREFIX.length);
  return Object.hasOwn(STEPS, name) ? STEPS[name] : undefined;
}

export function findFeatureActivity({ features }: ActivityHost, activityType: string): BuiltInStep | undefined {
  for (const { activities } of features)
    if (activities && Object.hasOwn(activities, activityType)) return activities[activityType];
  return undefined;
}
