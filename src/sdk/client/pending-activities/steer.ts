import { sentBy } from '../../../access/acting';
import type { Call } from '../../../access/core';
import { findRun, notFound, readJournal, readUnlessGone } from '../../../access/lookup';
import type { RequestStamp } from '../../../access/requests';
import { ValueError } from '../../../base/errors';
import { inParallel } from '../../../base/parallel';
import type { ActivityOutcome, EventOf, RunEvent, Target } from '../../../engine/events';
import type { Run } from '../../../engine/head';
import type { OperatorRequest } from '../../../engine/inputs';
import { OpenWork } from '../../../engine/open-work';
import { canBeSteered, isSelected } from '../../../engine/overrides';
import { isPaused, type Task, taskOf } from '../../../engine/task';
import { audited } from '../../../storage/audit/audited';
import { encode } from '../../../storage/records';
import { readTask } from '../describe';
import { findOpenRun, reasonOf } from '../operator-pause';
import type { ActivityCommand } from './commands';
import type { SteeredActivities } from './types';

const MAX_NAMED = 100;
/** One commit records the outcome once for each activity that it ends. */
const MAX_ENDED_AT_ONCE = 1_000;
const MAX_OUTCOME_BYTES_AT_ONCE = 4 * 2 ** 20;
const READS_AT_ONCE = 16;

interface Plan {
  run: Run;
  tasks: Task[];
  upToSeq: number;
  /** Whether the run's history has the same command already. */
  isRepeat: boolean;
  /** Set if there are no tasks. */
  skipped?: string;
}

/** Finds the activities that a command would change. It only reads. */
export async function planCommand(call: Call, target: Target, command: ActivityCommand): Promise<Plan> {
  const { workflowId } = target;
  const { action, selector } = command;
  await call.mesh.format.require(2, 'Changing a pending activity');
  const run = await findOpenRun(call, target);
  const events = await readJournal(call, workflowId, run);
  const selected = [...OpenWork.of(events, call.features).activities.values()]
    .filter(({ scheduled }) => canBeSteered(scheduled) && isSelected(selector, scheduled))
    .map(({ scheduled }) => taskOf(workflowId, run, scheduled));
  const given = { ...command, reason: reasonOf(call, command.reason) };
  const earlier = command.outcome && events.find((event) => isSameCommand(event, given));
  const upToSeq = earlier?.upToSeq ?? run.openActivities.at(-1) ?? 0;
  const only = (isMeant: (task: Task) => unknown, otherwise: string): Plan => {
    const tasks = selected.filter(isMeant);
    return { run, tasks, upToSeq, isRepeat: !!earlier, skipped: tasks.length > 0 ? undefined : otherwise };
  };

  if (selected.length === 0) return only(Boolean, 'No pending activity matches.');
  if (action === 'pause') return only((task) => !task.overridden?.isPaused, 'The activities are paused already.');
  if (action === 'resume') {
    const hint = run.operatorPause ? ' The whole run is paused, and needs a resume of its own.' : '';
    return only((task) => task.overridden?.isPaused, `None of the activities is paused.${hint}`);
  }
  const { scheduledByMs = Infinity } = command;
  const isOldEnough = (task: Task): boolean => task.scheduledAtMs <= scheduledByMs;
  if (!selected.some(isOldEnough)) return only(isOldEnough, 'It has gone on to other activities since it matched.');
  // Ending an activity lets the workflow go on to the next, which a repeat of the command must not end too.
  const remedy = 'To end a later activity too, give its id or another reason.';
  return only(
    (task) => isOldEnough(task) && task.seq <= upToSeq,
    `The same command has been given to this run before. ${remedy}`,
  );
}

function isSameCommand(event: RunEvent, command: ActivityCommand): event is EventOf<'activitiesSteered'> {
  if (event.type !== 'activitiesSteered' || event.action !== command.action || event.reason !== command.reason)
    return false;
  const { activityId, activityType } = command.selector;
  return event.selector.activityId === activityId && event.selector.activityType === activityType;
}

export function steerActivities(call: Call, target: Target, command: ActivityCommand): Promise<SteeredActivities> {
  const { action, selector, reason } = command;
  const changes = 'changes' in command ? JSON.stringify(command.changes) : undefined;
  const entry = { action: `activity.${action}`, target: target.workflowId, reason, details: { ...selector, changes } };
  return audited(
    call,
    entry,
    () => steer(call, target, { ...command, reason: reasonOf(call, reason) }),
    ({ runId, count }) => ({ runId, count }),
  );
}

async function steer(call: Call, target: Target, command: ActivityCommand): Promise<SteeredActivities> {
  const plan = await planCommand(call, target, command);
  const { runId, operatorPause } = plan.run;
  const run = { workflowId: target.workflowId, runId };
  if (plan.skipped) return { runId, count: 0, activities: [], skipped: plan.skipped };

  let changed = plan.tasks;
  if (command.outcome) {
    const ended = await endActivities(call, run, plan, command, command.outcome);
    if (!ended) return { runId, count: 0, activities: [], skipped: 'This batch has reached an earlier run of it.' };
    changed = ended;
  } else {
    const { action, changes, reason } = command;
    // A command for one activity can be forgotten as soon as that has ended.
    const isForOne = command.selector.activityId !== undefined && changed.length === 1;
    const selector = { ...command.selector, ...(isForOne && { onlySeq: changed[0].seq }) };
    if (!(await submit(call, run, { kind: 'overrideActivities', action, selector, changes, reason }, command.stamp)))
      throw notFound(target, 'workflow execution already completed');
  }
  const staysPaused = (task: Task): boolean =>
    command.action === 'resume' ? !!operatorPause : command.action === 'pause' || (!command.outcome && isPaused(task));
  const activities = changed.slice(0, MAX_NAMED).map((task) => ({
    activityId: task.activityId ?? String(task.seq),
    activityType: task.activityType,
    ...(staysPaused(task) && { paused: true as const }),
  }));
  const skipped = changed.length > 0 ? undefined : 'The activities ended by themselves first.';
  return { runId, count: changed.length, activities, ...(skipped && { skipped }) };
}

/**
 * Resolves to the activities that got the outcome. Others have had a worker's first. Undefined if the command's batch
 * has been to an earlier run of the chain, which this run's history cannot tell.
 */
async function endActivities(
  call: Call,
  target: Target,
  { run, tasks, upToSeq, isRepeat }: Plan,
  { selector, reason, stamp }: ActivityCommand,
  given: ActivityOutcome,
): Promise<Task[] | undefined> {
  const { mesh, converter } = call;
  const { workflowId } = target;
  const outcome = await converter.encode(given.failure ? { ...given, identity: sentBy(call.actor).identity } : given);
  const size = Math.min(Math.ceil(MAX_OUTCOME_BYTES_AT_ONCE / encode(outcome).length), MAX_ENDED_AT_ONCE);
  for (let from = 0; from < tasks.length; from += size) {
    const found = await inParallel(tasks.slice(from, from + size), READS_AT_ONCE, async (task) => {
      const { seq, settings } = task;
      if (settings.local) return { seq, attempt: run.localAttempts?.[seq]?.attempt ?? 1, local: true as const };
      const { progress } = await readTask(call, task);
      // Whoever stored that outcome has been told that it counts.
      return progress?.outcome ? [] : { seq, attempt: progress?.attempt ?? 1 };
    });
    const request = { kind: 'endActivities', activities: found.flat(), outcome, selector, upToSeq, reason } as const;
    const isStamped = from === 0 && stamp !== undefined;
    const takenBy = await submit(call, target, request, isStamped ? stamp : undefined);
    if (!takenBy) break;
    if (takenBy !== run.runId) return undefined;
    // The receipt may be that of a command which was interrupted before it came to these activities.
    if (isStamped && isRepeat) await submit(call, target, request);
  }

  const { run: after } = await findRun(call, target);
  const added = await readUnlessGone(call, workflowId, after, () =>
    mesh.runs.readEventsAfter(workflowId, after, run.eventCount),
  );
  // The events that one request adds follow the event that records it.
  const ended = new Set<number>();
  let isOwn = false;
  for (const event of added) {
    if (event.type === 'activitiesSteered')
      isOwn = isSameCommand(event, { selector, reason, outcome, action: outcome.failure ? 'fail' : 'complete' });
    else if (isOwn && event.type === 'activityClosed' && event.byOperator) ended.add(event.seq);
  }
  return tasks.filter(({ seq }) => ended.has(seq));
}

/** Resolves to the id of the run that has taken the request, or to undefined if the run has closed. */
async function submit(
  call: Call,
  target: Target,
  body: OperatorRequest,
  given?: RequestStamp,
): Promise<string | undefined> {
  const { mesh, sender, storeRetry, actor } = call;
  const stamp = given ?? { id: mesh.random.token(), sentAtMs: mesh.clock.now() };
  const receipt = await sender.submitToRun({ ...body, ...sentBy(actor), ...target, ...stamp }, storeRetry);
  if (receipt?.refused !== 'tooManyOverrides') return receipt?.runId;
  const remedy = 'Give one for a whole type, or for all its activities, which replaces those for single ones.';
  throw new ValueError(`The run cannot keep any more commands for its pending activities. ${remedy}`);
}
