import { LANE_READER } from '../../../engine/lanes';
import { type ActivityKind, deadlineOf, heartbeatMsOf, type Progress, queueOf, type Task } from '../../../engine/task';
import { isBuiltIn } from '../../../model/built-in';
import type { Converter } from '../../../payload/converter';
import { toJsonValue } from '../../../payload/json-value';
import type { PolledTask, TaskInput } from '../../../schemas/tasks';
import { encode } from '../../../storage/records';

export type { PolledTask };

/** A `Date` cannot hold a later time. */
const LATEST_MS = 8.64e15;

/** Built-in steps, sessions and the steps of deployed versions need a node's own code. */
export function mayBePolled({ activityType, settings }: ActivityKind): boolean {
  return !isBuiltIn(activityType) && activityType !== LANE_READER && settings.version === undefined;
}

/** The arguments and the last heartbeat as JSON, with the codecs undone. */
export async function readInput(converter: Converter, task: Task, running: Progress): Promise<TaskInput> {
  const { args, heartbeat } = await converter.decode({ args: task.args, heartbeat: running.heartbeat });
  return {
    args: toJsonValue(converter.fromStoredList(args)) as unknown[],
    heartbeatDetails: toJsonValue(converter.fromStored(heartbeat)),
  };
}

/** The token is an async completion token with the claim added. Only the poller is told that, so it cannot be guessed. */
export function tokenOf(task: Task, { attempt, claimId }: Progress): string {
  const { workflowId, runId, seq } = task;
  const token = encode({ workflowId, runId, seq, attempt, taskQueue: queueOf(task), claimId });
  return Buffer.from(token).toString('base64url');
}

export function describeTask(task: Task, running: Progress, input: TaskInput): PolledTask {
  const { workflowId, runId, seq, settings } = task;
  const { attempt, startedAtMs } = running;
  return {
    token: tokenOf(task, running),
    activityType: task.activityType,
    activityId: task.activityId ?? String(seq),
    attempt,
    workflowId,
    runId: task.detachedFrom ?? runId,
    workflowType: task.workflowType,
    deadline: timeOf(Math.min(deadlineOf(task), startedAtMs! + (settings.startToCloseMs ?? Infinity))),
    scheduleToCloseDeadline: timeOf(deadlineOf(task)),
    heartbeatTimeoutMs: heartbeatMsOf(task, running) < Infinity ? heartbeatMsOf(task, running) : undefined,
    ...input,
  };
}

function timeOf(atMs: number): string | undefined {
  return atMs <= LATEST_MS ? new Date(atMs).toISOString() : undefined;
}
