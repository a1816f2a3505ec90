import { brand } from '../base/brand';
import { ValueError } from '../base/errors';
import { checkName } from '../base/limits';
import { knownOptions, positiveInteger } from '../base/option-checks';
import { overridesOf, type Route } from '../engine/routing';
import { show } from '../base/show';
import type { WorkflowExecution } from '../model/values';
import { inParallel } from '../base/parallel';
import { withRetries } from '../storage/retries';
import { StoreError } from '../storage/store';
import { denied, oneNode, type Operator } from './channels';
import { Deployments } from './deployments';
import { describeDeployment } from './descriptions';
import { confirm, gather, nameOf } from './nodes';
import { countByReading, countOpenRuns, openRuns } from './open-runs';
import type { SentReport, StoredDeployment, StoredNode } from './records';
import type * as Types from './types';

const LOAD_MS = 5_000;
const REPLAY_MS = 60_000;
const REPLAYS_AT_ONCE = 4;
const checkScope = knownOptions('activeVersion()', ['taskQueue', 'app']);
const checkOptions = knownOptions('activate()', ['ramp', 'replay']);

/** The version was not activated, and nothing has changed. */
export class ActivationRefusedError extends Error {
  constructor(
    message: string,
    /** The ids of the nodes that cannot load the version. */
    readonly nodes: string[],
    readonly mismatches: Types.ReplayMismatch[] = [],
  ) {
    super(message);
  }
}
brand(ActivationRefusedError, 'ActivationRefusedError');

export function servesWorkflows(node: StoredNode, taskQueue: string | undefined): boolean {
  return node.roles.includes('workflows') && (taskQueue === undefined || node.taskQueues.includes(taskQueue));
}

/**
 * Routes new runs to a version, after checking that the nodes can load it. The only write is one update of the control
 * record, so a caller that crashes leaves either the old version active or the new one.
 */
export async function activate(
  operator: Operator,
  version: string,
  options: Types.ActivateOptions,
): Promise<Types.Activation> {
  const { mesh, storeRetry } = operator;
  checkOptions(options);
  const { ramp: percent = 100 } = options;
  if (typeof percent !== 'number' || !(percent >= 0 && percent <= 100)) {
    throw new ValueError(`ramp must be a percentage from 0 to 100, but is ${show(percent)}.`);
  }
  const sampleSize = positiveInteger(options.replay, 'replay', 0);
  const deployment = await find(operator, version);
  const { taskQueue, app, workflowTypes } = deployment;
  const isOwn = (route: Route): boolean => route.taskQueue === taskQueue && route.app === app;

  const { answered } = await gather(operator, { kind: 'load', version, taskQueue }, LOAD_MS);
  const unable = answered.filter(({ problem }) => problem);
  if (unable.length > 0) {
    const reasons = unable.map(({ report, problem }) => `Node ${nameOf(report)} cannot load it: ${problem}`);
    const ids = unable.map(({ report }) => report.id);
    throw new ActivationRefusedError([`Version ${show(version)} was not activated.`, ...reasons].join('\n'), ids);
  }
  const nodes = answered.map(({ report }) => report).filter((node) => servesWorkflows(node, taskQueue));
  const replayed = sampleSize > 0 ? await replaySample(operator, deployment, nodes, sampleSize) : 0;

  const revision = await mesh.control.update(storeRetry, async (orders) => {
    if (orders.removing.includes(version)) {
      throw new ValueError(`Version ${show(version)} is being removed. If that was cut short, remove it again.`);
    }
    await new Deployments(mesh).get(version);
    const { active } = orders.routes.find(isOwn) ?? {};
    if (percent < 100 && active?.version === version) {
      throw new ValueError(`Version ${show(version)} is active already. To lower its share, ramp another version.`);
    }
    const routed = { version, workflowTypes };
    const route: Route = percent === 100 ? { active: routed } : { active, ramp: { ...routed, percent } };
    if (taskQueue !== undefined) route.taskQueue = taskQueue;
    if (app !== undefined) route.app = app;
    return { ...orders, routes: [...orders.routes.filter((other) => !isOwn(other)), route] };
  });
  const result = await confirm(operator, revision, (node) => servesWorkflows(node, taskQueue));
  if (nodes.length === 0) result.warnings.push('No live node runs these workflows, so none has checked the version.');
  for (const other of overridesOf(mesh.control.orders.routes, deployment)) {
    const share = `${other.percent}% of the new runs of task queue ${show(other.taskQueue)}`;
    result.warnings.push(`Version ${show(other.version)} still takes ${share}, until it is deactivated.`);
  }
  return { version, percent, replayed, ...result };
}

/**
 * Stops routing new runs to a version. They go to the active version if this one was ramping, and otherwise to the code
 * that the nodes were started with.
 */
export async function deactivate(operator: Operator, version: string): Promise<Types.Confirmation> {
  const { taskQueue } = await find(operator, version);
  const keep = <T extends { version: string }>(routed?: T): T | undefined =>
    routed?.version === version ? undefined : routed;
  const revision = await operator.mesh.control.update(operator.storeRetry, (orders) => ({
    ...orders,
    routes: orders.routes
      .map((route) => ({ ...route, active: keep(route.active), ramp: keep(route.ramp) }))
      .filter(({ active, ramp }) => active ?? ramp),
  }));
  return confirm(operator, revision, (node) => servesWorkflows(node, taskQueue));
}

export async function activeVersion(
  { mesh, storeRetry }: Operator,
  scope: Types.VersionScope,
): Promise<string | undefined> {
  checkScope(scope);
  const { routes } = await withRetries(storeRetry, () => mesh.control.refresh());
  const on = (taskQueue: string | undefined): string | undefined =>
    routes.find((route) => route.app === scope.app && route.taskQueue === taskQueue)?.active?.version;
  return on(scope.taskQueue) ?? on(undefined);
}

/** The versions and their shares of new runs. It counts no runs, so it is cheap to repeat. */
export async function listDeployments({ mesh, storeRetry }: Operator): Promise<Omit<Types.VersionInfo, 'openRuns'>[]> {
  const deployments = await withRetries(storeRetry, () => new Deployments(mesh).list());
  if (deployments.length === 0) return [];
  const { routes } = await withRetries(storeRetry, () => mesh.control.refresh());
  return deployments.map((deployment) => {
    const { version } = deployment;
    const { active, ramp } = routeOf(routes, version) ?? {};
    const state = ramp?.version === version ? 'ramping' : active ? 'active' : 'inactive';
    const percent = { ramping: ramp?.percent ?? 0, active: 100 - (ramp?.percent ?? 0), inactive: 0 }[state];
    const overriddenBy = state === 'inactive' ? [] : overridesOf(routes, deployment);
    return { ...describeDeployment(deployment), state, percent, ...(overriddenBy.length > 0 && { overriddenBy }) };
  });
}

export async function listVersions(operator: Operator): Promise<Types.VersionInfo[]> {
  const deployments = await listDeployments(operator);
  if (deployments.length === 0) return [];
  const counts = await countOpenRuns(
    operator,
    deployments.map(({ version }) => version),
  );
  return deployments.map((deployment) => ({ ...deployment, openRuns: counts.get(deployment.version) ?? 0 }));
}

/**
 * Deletes a version that has no open runs. The version is first marked as being removed, so that nobody can activate
 * it, and the nodes must confirm that. Only then are its runs counted, since no more can start.
 */
export async function removeVersion(operator: Operator, version: string): Promise<void> {
  const { mesh, storeRetry } = operator;
  const deployment = await find(operator, version);
  const without = (versions: string[]): string[] => versions.filter((other) => other !== version);
  const refuse = (reason: string): never => {
    throw new ValueError(`Version ${show(version)} cannot be removed: ${reason}`);
  };
  const revision = await mesh.control.update(storeRetry, (orders) => {
    if (routeOf(orders.routes, version)) refuse('it takes new runs. Activate another first.');
    return { ...orders, removing: [...without(orders.removing), version] };
  });
  try {
    const { unconfirmed } = await confirm(operator, revision, (node) => servesWorkflows(node, deployment.taskQueue));
    if (unconfirmed.length > 0) refuse(`node ${unconfirmed[0]} is silent, and may still use it. Try in a minute.`);
    // Deleting code cannot be undone, so the index is believed only when it says that there are runs.
    const count =
      (await countOpenRuns(operator, [version])).get(version) || (await countByReading(operator)).get(version);
    if (count) refuse(`it has ${count} open run${count === 1 ? '' : 's'}. Let them finish, or terminate them.`);
    await withRetries(storeRetry, () => new Deployments(mesh).remove(deployment));
  } finally {
    await mesh.control.update(storeRetry, (orders) => ({ ...orders, removing: without(orders.removing) }));
  }
}

function find({ mesh, storeRetry }: Operator, version: string): Promise<StoredDeployment> {
  checkName(version, 'version');
  return withRetries(storeRetry, () => new Deployments(mesh).get(version));
}

function routeOf(routes: Route[], version: string): Route | undefined {
  return routes.find(({ active, ramp }) => active?.version === version || ramp?.version === version);
}

/**
 * Replays up to `size` open runs on a version, and resolves to how many there were. The nodes do the replaying, since
 * they have the codecs.
 */
async function replaySample(
  { mesh, storeRetry }: Operator,
  { version, taskQueue, workflowTypes }: StoredDeployment,
  nodes: SentReport[],
  size: number,
): Promise<number> {
  const sample = await withRetries(storeRetry, async () => {
    const found: [WorkflowExecution, string][] = [];
    for await (const [workflowId, run] of openRuns(mesh)) {
      const isServed = workflowTypes.includes(run.workflowType) || workflowTypes.includes('default');
      if (!isServed || (taskQueue ?? run.taskQueue) !== run.taskQueue) continue;
      if (found.push([{ workflowId, runId: run.runId }, run.taskQueue]) === size) break;
    }
    return found;
  });
  const results = await inParallel(sample, REPLAYS_AT_ONCE, async ([run, queue]) => {
    const node = nodes.find((each) => servesWorkflows(each, queue));
    const answer = node ? await oneNode(mesh, node).ask({ kind: 'replay', version, run }, REPLAY_MS) : 'nobody';
    if (typeof answer === 'object') return answer.mismatch ?? [];
    if (answer === 'denied') throw denied('replay runs');
    throw new StoreError('unavailable', `No node of task queue ${show(queue)} could replay. Start one, and try again.`);
  });
  const mismatches = results.flat();
  if (mismatches.length === 0) return sample.length;
  const lines = mismatches.slice(0, 5).map(({ workflowId, message }) => `${show(workflowId)}: ${message}`);
  const summary =
    `Version ${show(version)} was not activated: ${mismatches.length} of ${sample.length} open runs do not replay ` +
    'on it. They would stay on their own code, so if the change is meant, activate without replay.';
  throw new ActivationRefusedError([summary, ...lines].join('\n'), [], mismatches);
}
