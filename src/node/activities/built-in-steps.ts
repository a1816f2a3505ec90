import type { Context } from '../../sdk/activity/context';
import { BUILT_IN_PREFIX } from '../../model/built-in';
import { fetchStep } from './fetch';
import { fileDeadLetter } from './file-dead-letter';
import type { ActivityHost } from './host';
import { listWorkflowIds } from './list-workflow-ids';

/** It may run more than once, and must then change nothing more. The run and `activityId` identify the call. */
export type BuiltInStep = (host: ActivityHost, context: Context, ...args: any[]) => unknown;

/** What `workflow/built-in-step` can ask for. Histories hold these names, so none may be changed or removed. */
const STEPS: Record<string, BuiltInStep> = { fetch: fetchStep, fileDeadLetter, listWorkflowIds };

export function findBuiltInStep(activityType: string): BuiltInStep | undefined {
  if (!activityType.startsWith(BUILT_IN_PREFIX)) return undefined;
  const name = activityType.slice(BUILT_IN_PREFIX.length);
  return Object.hasOwn(STEPS, name) ? STEPS[name] : undefined;
}
