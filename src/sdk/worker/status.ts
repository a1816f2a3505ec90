import type { MeshNode } from '../../node/mesh-node';

/**
 * Where a worker is in its life. It is `INITIALIZED` until `run()`, `STOPPING` and then `DRAINING` during a shutdown,
 * and at last `STOPPED`, or `FAILED` if `run()` rejects. `DRAINED` never occurs.
 */
export type State = 'INITIALIZED' | 'RUNNING' | 'STOPPING' | 'DRAINING' | 'DRAINED' | 'STOPPED' | 'FAILED';
/** Whether a worker is taking one kind of work. */
export type PollerState = 'POLLING' | 'SHUTDOWN' | 'FAILED';

/** What `worker.getStatus()` gives. */
export interface WorkerStatus {
  runState: State;
  /** `POLLING` while the worker runs and has that role. */
  workflowPollerState: PollerState;
  activityPollerState: PollerState;
  /** Whether it owns a partition, from which it pulls. */
  hasOutstandingWorkflowPoll: boolean;
  /** Whether it has a free slot, for which it pulls. */
  hasOutstandingActivityPoll: boolean;
  /** Workflows that are taking a turn or answering a query. */
  numInFlightWorkflowActivations: number;
  numInFlightActivities: number;
  numInFlightNonLocalActivities: number;
  numInFlightLocalActivities: number;
  numCachedWorkflows: number;
  /** Activities in flight that have a heartbeat timeout. */
  numHeartbeatingActivities: number;
}

/** @internal Its declaration would bring the types of the whole node, and of zod, into every program. */
export function statusOf(runState: State, node: MeshNode | undefined): WorkerStatus {
  const stateOf = (role: object | undefined): PollerState =>
    runState === 'FAILED' ? 'FAILED' : runState === 'RUNNING' && role ? 'POLLING' : 'SHUTDOWN';
  const [workflowPollerState, activityPollerState] = [stateOf(node?.actors), stateOf(node?.activities)];
  const { partitions = [], slots = { used: 0, total: 0 } } = node?.member.report() ?? {};
  const cache = node?.actors?.actors;
  const settings = [...(node?.jobs ?? [])].filter((job) => job.hasBegun).map((job) => job.task.settings);
  const localCount = settings.filter(({ local }) => local).length;
  return {
    runState,
    workflowPollerState,
    activityPollerState,
    hasOutstandingWorkflowPoll: workflowPollerState === 'POLLING' && partitions.length > 0,
    hasOutstandingActivityPoll: activityPollerState === 'POLLING' && slots.used < slots.total,
    numInFlightWorkflowActivations: cache?.workingCount ?? 0,
    numInFlightActivities: settings.length,
    numInFlightNonLocalActivities: settings.length - localCount,
    numInFlightLocalActivities: localCount,
    numCachedWorkflows: cache?.size ?? 0,
    numHeartbeatingActivities: settings.filter(({ heartbeatMs }) => heartbeatMs !== undefined).length,
  };
}
