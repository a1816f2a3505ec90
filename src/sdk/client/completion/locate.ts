import type { Call } from '../../../access/core';
import { readFromRun, readJournal } from '../../../access/lookup';
import { WorkflowNotFoundError } from '../../../base/errors';
import { checkName } from '../../../base/limits';
import { knownOptions } from '../../../base/option-checks';
import type { EventOf, RunEvent } from '../../../engine/events';
import { NewerFormatError } from '../../../engine/format';
import { openRun, type Run } from '../../../engine/head';
import { OpenWork } from '../../../engine/open-work';
import { rangesHave } from '../../../engine/ranges';
import { applyOverrides, queueOf, type TaskId, taskOf } from '../../../engine/task';
import { FEATURES } from '../../../features';
import { isBytes } from '../../../payload/stored';
import { decode } from '../../../storage/records';
import { isToken } from '../../../storage/shapes';
import type { Entry } from '../../../storage/store';
import type { QueuedTask } from '../../../storage/tasks';
import { ActivityCompletionError, ActivityNotFoundError } from './errors';

/** Names whichever attempt is the activity's current one. */
export interface FullActivityId {
  workflowId: string;
  /** The latest run by default. */
  runId?: string;
  activityId: string;
}

interface TaskToken extends TaskId {
  workflowId: string;
  taskQueue: string;
  attempt: number;
  /** Set in a poller's token. */
  claimId?: string;
}

export interface Located {
  task: QueuedTask;
  /** Set if one attempt is meant. */
  attempt?: number;
  /** Set if the attempt must have this claim. */
  claimId?: string;
  /** The workflow has cancelled the activity, and does not wait for what it does. */
  isAbandoned?: boolean;
}

const checkIds = knownOptions('An activity reference', ['workflowId', 'runId', 'activityId']);

export function activityNotFound(why: string): ActivityNotFoundError {
  return new ActivityNotFoundError(`Activity not found: ${why}.`);
}

export async function locate(call: Call, ref: Uint8Array | FullActivityId): Promise<Located> {
  if (!isBytes(ref)) {
    checkIds(ref);
    const activityId = checkName(ref.activityId, 'activityId');
    const target = { workflowId: checkName(ref.workflowId, 'workflowId'), runId: ref.runId || undefined };
    return findInJournal(call, target, (event) => (event.activityId ?? String(event.seq)) === activityId);
  }
  const token = readToken(ref);
  const { workflowId, runId, seq, attempt, claimId } = token;
  // The task's message spares a read of the whole journal, which a large fan-out would make for each activity.
  const [copy] = await copiesOf(call, token.taskQueue, token);
  const task = copy && call.mesh.tasks.decode(copy.value);
  const run = openRun((await call.mesh.runs.load(workflowId)).head);
  const isOpen = run?.runId === runId && rangesHave(run.openActivities, seq);
  if (task && isOpen) applyOverrides(task, run);
  if (task?.workflowId === workflowId && (isOpen || task.detachedFrom)) return { task, attempt, claimId };
  const found = await findInJournal(
    call,
    { workflowId, runId },
    (event) => event.seq === seq,
    claimId && token.taskQueue,
  );
  return { ...found, attempt, claimId };
}

export function copiesOf({ mesh }: Call, taskQueue: string, { runId, seq }: TaskId): Promise<Entry[]> {
  return mesh.tasks.queue(taskQueue).scan(`*.${runId}.${seq}`, 0, 8);
}

export function readToken(bytes: Uint8Array): TaskToken {
  try {
    const token = decode<TaskToken>(bytes, 'The task token');
    checkName(token.workflowId, 'workflowId');
    checkName(token.taskQueue, 'taskQueue');
    if (isToken(token.runId) && Number.isInteger(token.seq) && Number.isInteger(token.attempt)) return token;
    throw new TypeError('It names no attempt');
  } catch (cause) {
    if (cause instanceof NewerFormatError) throw cause;
    throw new ActivityCompletionError('That is not a task token. Pass the bytes of activityInfo().taskToken.', {
      cause,
    });
  }
}

async function findInJournal(
  call: Call,
  target: { workflowId: string; runId?: string },
  matches: (event: EventOf<'activityScheduled'>) => boolean,
  /** Set for a poller, which may learn nothing of other queues' activities. */
  polledQueue?: string,
): Promise<Located> {
  const explain = (error: unknown): never => {
    throw error instanceof WorkflowNotFoundError ? activityNotFound(error.message) : error;
  };
  const { run, events, named } = await readFromRun(
    call,
    target,
    (found) => readScheduled(call, target.workflowId, found, matches),
    (found) => found.named.length > 0,
  ).catch(explain);
  if (run.status !== 'RUNNING') throw activityNotFound('its workflow has closed');
  const { activities } = OpenWork.of(events, FEATURES);
  const scheduled = named.find(({ seq }) => activities.has(seq)) ?? named.at(-1);
  if (!scheduled) throw activityNotFound('its workflow has scheduled no such activity');
  const task = taskOf(target.workflowId, run, scheduled);
  if (polledQueue && (queueOf(task) !== polledQueue || task.settings.local))
    throw activityNotFound('it was not polled');
  if (scheduled.settings.local) throw new ActivityCompletionError('A local activity cannot be completed by a client.');
  if (events.some((event) => event.type === 'activityClosed' && event.seq === scheduled.seq)) {
    throw activityNotFound('it has ended');
  }
  return { task, isAbandoned: !activities.has(scheduled.seq) };
}

/** A closed run's journal is not read, since none of its activities can be completed. */
async function readScheduled(
  call: Call,
  workflowId: string,
  run: Run,
  matches: (event: EventOf<'activityScheduled'>) => boolean,
): Promise<{ run: Run; events: RunEvent[]; named: EventOf<'activityScheduled'>[] }> {
  const events = run.status === 'RUNNING' ? await readJournal(call, workflowId, run) : [];
  return { run, events, named: events.filter((event) => event.type === 'activityScheduled').filter(matches) };
}
