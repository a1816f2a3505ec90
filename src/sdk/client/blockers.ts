import type { Call } from '../../access/core';
import { inParallel } from '../../base/parallel';
import { overdueSince } from '../../doctor/runs';
import { describeStoppedScheduler, RESTART_SCHEDULER, schedulerStoppedSince } from '../../doctor/scheduler';
import type { Run } from '../../engine/head';
import { LANE_READER } from '../../engine/lanes';
import { dueAtOf as dueAtOfWaiting, type Progress, queueOf, type Task } from '../../engine/task';
import { ANY_ACTIVITY, ANY_POLLED_ACTIVITY, DEPLOYED_STEPS, isBuiltIn } from '../../model/built-in';
import type { Stall, StallCause } from '../../model/stalls';
import { mayBePolled } from '../../node/activities/polled/polled-task';
import { coversKey, isKeyed } from '../../quorum/key-rules';
import { describeThrottle } from '../../quorum/descriptions';
import { throttlesInForce } from '../../quorum/throttles';
import type { Throttle } from '../../quorum/types';
import type { Mesh } from '../../storage/mesh';
import { isDamage } from '../../storage/records';
import { withRetries } from '../../storage/retries';

const PING_MS = 1_000;
const PINGS_AT_ONCE = 16;
/** An alarm may be this late on a sound mesh. */
const LATE_ALARM_MS = 1_000;
/** A shorter wait for a slot is ordinary load. */
const LONG_WAIT_MS = 30_000;
/** A first attempt has no record in its first second, so it takes longer than that to tell that it has not begun. */
const THROTTLED_WAIT_MS = 3_000;

/** Something outside a run that keeps it from going on, or would as soon as it has something to do. */
export interface Blocker {
  /**
   * Why one of its nodes is stalled, or one of these:
   * - `no-node`: no node serves the task queue, or none there has the activity.
   * - `silent-node`: the node that owns the run did not answer within a second.
   * - `scheduler`: NATS has stopped firing the task queue's timers.
   * - `overdue`: a timer or timeout is over a minute late, for no reason that is known.
   * - `throttle`: a throttle holds an activity back.
   * - `backlog`: an activity has waited over 30 s for a slot.
   * - `version`: the run is paused on a deployed version, whose code no fix to the nodes can change.
   */
  cause: StallCause | 'no-node' | 'silent-node' | 'scheduler' | 'overdue' | 'throttle' | 'backlog' | 'version';
  taskQueue: string;
  message: string;
  /** Set if it holds up activities of this type, and not the run's own code or timers. */
  activityType?: string;
  /** With the cause `throttle`: the one that pauses the activity, or else the first that limits it. */
  throttle?: Throttle;
}

export interface OpenTask {
  task: Task;
  progress: Progress | undefined;
}

/** Undefined if nothing holds the run up. On a sound mesh this costs a ping for the run, and one per activity type. */
export async function findBlockers(
  call: Call,
  workflowId: string,
  run: Run,
  open: OpenTask[],
): Promise<Blocker[] | undefined> {
  const { mesh } = call;
  const needNode = open.filter(
    ({ task, progress }) => !task.settings.local && !progress?.isAsync && progress?.state !== 'done',
  );
  const isAnyDue = needNode.some((each) => dueAtOf(each) <= mesh.clock.now());
  const throttles = isAnyDue ? await readThrottles(call) : [];
  // Of the activities of one queue, type and throttled key, the one that has been due longest stands for the others.
  const byType = new Map<string, OpenTask>();
  const keyOf = ({ settings: { fairnessKey } }: Task): unknown =>
    throttles.some(({ key }) => key === fairnessKey) && fairnessKey;
  for (const each of needNode.toSorted((a, b) => dueAtOf(b) - dueAtOf(a) || 0))
    byType.set(JSON.stringify([queueOf(each.task), each.task.activityType, keyOf(each.task)]), each);

  const found = await Promise.all([
    blockersOfVersion(run),
    blockersOfTurns(call, workflowId, run),
    inParallel([...byType.values()], PINGS_AT_ONCE, (each) => blockersOfTask(mesh, each, throttles)),
  ]);
  const distinct = new Map(found.flat(2).map((blocker) => [blocker.message, blocker]));
  return distinct.size > 0 ? [...distinct.values()] : undefined;
}

function blockersOfVersion({ paused, version, taskQueue }: Run): Blocker[] {
  if (!paused || version === undefined) return [];
  const message =
    `The run is pinned to version "${version}", which no later deploy changes. If that version has the bug, deploy a ` +
    'fix, and move the run there with "jetmesh migrate <workflowId> --to VERSION". If its history does not fit, use ' +
    '"jetmesh reset" with --to.';
  return [{ cause: 'version', taskQueue, message }];
}

async function blockersOfTurns({ mesh, storeRetry }: Call, workflowId: string, run: Run): Promise<Blocker[]> {
  const { taskQueue } = run;
  const blocker = (cause: Blocker['cause'], message: string): Blocker => ({ cause, taskQueue, message });
  const answer = await mesh.channels
    .owner(taskQueue, await mesh.partitions.locate(taskQueue, workflowId))
    .ask({ ping: true, workflowId }, PING_MS);
  if (answer === 'nobody')
    return [blocker('no-node', `No node runs the workflows of task queue "${taskQueue}". Start one.`)];
  if (answer === 'timeout') {
    const remedy = 'It may be frozen or busy. "jetmesh rollcall" lists the nodes.';
    return [blocker('silent-node', `The node that owns the run did not answer. ${remedy}`)];
  }

  const blockers = fromStalls(taskQueue, typeof answer === 'object' && 'stalls' in answer ? answer.stalls : []);
  const nowMs = mesh.clock.now();
  if ((run.alarms?.[0] ?? Infinity) < nowMs - LATE_ALARM_MS) {
    const sinceMs = await withRetries(storeRetry, () => schedulerStoppedSince(mesh, taskQueue));
    if (sinceMs !== undefined)
      blockers.push(blocker('scheduler', `${describeStoppedScheduler(taskQueue, sinceMs)} ${RESTART_SCHEDULER}`));
  }
  const dueAtMs = overdueSince(run, nowMs);
  if (blockers.length > 0 || dueAtMs === undefined) return blockers;
  const late = `The run was to be woken at ${new Date(dueAtMs).toISOString()}.`;
  return [blocker('overdue', `${late} Run "jetmesh doctor", and then "jetmesh repair".`)];
}

async function blockersOfTask(mesh: Mesh, open: OpenTask, throttles: Throttle[]): Promise<Blocker[]> {
  const { task, progress } = open;
  const { activityType } = task;
  const taskQueue = queueOf(task);
  const blocker = (cause: Blocker['cause'], message: string, throttle?: Throttle): Blocker[] => [
    { cause, taskQueue, message, activityType, ...(throttle && { throttle }) },
  ];
  const what = `activity "${activityType}" on task queue "${taskQueue}"`;

  const ask = (name: string): Promise<{ stalls?: Stall[] } | string> =>
    mesh.channels.activityHost(taskQueue, name).ask({}, PING_MS);
  let answer = await ask(isBuiltIn(activityType) || activityType === LANE_READER ? ANY_ACTIVITY : activityType);
  if (answer === 'nobody' && task.settings.version !== undefined) answer = await ask(DEPLOYED_STEPS);
  if (answer === 'nobody' && mayBePolled(task)) answer = await ask(ANY_POLLED_ACTIVITY);
  if (answer === 'nobody') {
    // A node that is draining takes no more tasks, but finishes those that it has.
    if (progress?.state === 'running' && (await mesh.probe(taskQueue, task, progress.attempt, true))) return [];
    return blocker('no-node', `No node runs the ${what}. Start one.`);
  }
  if (typeof answer === 'object' && answer.stalls?.length) return fromStalls(taskQueue, answer.stalls);

  const waitedMs = mesh.clock.now() - dueAtOf(open);
  const covering = throttles.filter(
    (throttle) =>
      (throttle.taskQueue ?? taskQueue) === taskQueue &&
      (throttle.activity ?? activityType) === activityType &&
      coversKey(throttle, task.settings.fairnessKey),
  );
  const ofKey = covering.some(isKeyed) ? `, whose fairness key is "${task.settings.fairnessKey}"` : '';
  const pausing = waitedMs >= 0 ? covering.find(({ pause, node }) => pause && node === undefined) : undefined;
  const holding = pausing ?? (waitedMs > THROTTLED_WAIT_MS ? covering[0] : undefined);
  if (holding) {
    const message = `A throttle ${pausing ? 'pauses' : 'limits'} the ${what}${ofKey}. See "jetmesh throttle".`;
    return blocker('throttle', message, holding);
  }
  if (waitedMs <= LONG_WAIT_MS) return [];
  return blocker('backlog', `The ${what} has waited over 30 s for a slot. Add nodes or slots.`);
}

/** When the task's next attempt became due, or `Infinity` while an attempt runs or it is paused. */
function dueAtOf({ task, progress }: OpenTask): number {
  if (progress && progress.state !== 'waiting') return Infinity;
  return dueAtOfWaiting(task, progress ?? { attempt: 1, dueAtMs: task.scheduledAtMs });
}

async function readThrottles({ mesh, storeRetry }: Call): Promise<Throttle[]> {
  try {
    const { throttles } = await withRetries(storeRetry, () => mesh.control.refresh());
    return throttlesInForce(throttles, mesh.clock.now()).map(describeThrottle);
  } catch (error) {
    // The nodes log a damaged record of throttles, and it must not keep runs from being described.
    if (isDamage(error)) return [];
    throw error;
  }
}

function fromStalls(taskQueue: string, stalls: Stall[] = []): Blocker[] {
  return stalls.map(({ cause, message }) => ({ cause, taskQueue, message: `Its node cannot do its work. ${message}` }));
}
