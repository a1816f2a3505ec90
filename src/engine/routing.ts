import { hash } from '../base/hash';
import { SCHEDULE_WORKFLOW_TYPE } from './schedule-ids';

export interface RoutedVersion {
  version: string;
  workflowTypes: string[];
}

/** Which deployed version takes the new runs of one task queue or, without `taskQueue`, of every other. */
export interface Route {
  taskQueue?: string;
  /** Each app has a route of its own. */
  app?: string;
  active?: RoutedVersion;
  ramp?: RoutedVersion & { percent: number };
}

/** The version that a run is pinned to as it starts. Undefined leaves it to the code that ships with the nodes. */
export function chooseVersion(
  routes: readonly Route[],
  workflowId: string,
  { taskQueue, workflowType }: { taskQueue: string; workflowType: string },
): string | undefined {
  if (routes.length === 0 || workflowType === SCHEDULE_WORKFLOW_TYPE) return undefined;
  const has = ({ workflowTypes }: RoutedVersion): boolean =>
    workflowTypes.includes(workflowType) || workflowTypes.includes('default');
  for (const scope of [taskQueue, undefined]) {
    for (const { active, ramp } of routes.filter((route) => route.taskQueue === scope)) {
      // The choice goes by workflow id, so that raising the percentage moves no chain back to the older version.
      if (ramp && has(ramp) && (hash(`${workflowId} ${ramp.version}`) >>> 8) % 10_000 < ramp.percent * 100)
        return ramp.version;
      if (active && has(active)) return active.version;
    }
  }
  return undefined;
}

/** The versions of single task queues that `chooseVersion` prefers to a version of every queue, with their shares. */
export function overridesOf(
  routes: readonly Route[],
  general: { taskQueue?: string; workflowTypes: string[] },
): { version: string; taskQueue: string; percent: number }[] {
  if (general.taskQueue !== undefined) return [];
  const competes = ({ workflowTypes }: RoutedVersion): boolean =>
    [...workflowTypes, ...general.workflowTypes].includes('default') ||
    workflowTypes.some((type) => general.workflowTypes.includes(type));
  return routes.flatMap(({ taskQueue, active, ramp }) => {
    if (taskQueue === undefined) return [];
    const rest = ramp && competes(ramp) ? 100 - ramp.percent : 100;
    return [active && { ...active, percent: rest }, ramp].flatMap((routed) =>
      routed && routed.percent > 0 && competes(routed)
        ? { version: routed.version, taskQueue, percent: routed.percent }
        : [],
    );
  });
}
