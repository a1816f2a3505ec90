import type { Call } from '../../../access/core';
import { readConfirmedOf, readJournal } from '../../../access/lookup';
import { WorkflowNotFoundError } from '../../../base/errors';
import { openRun, type Run } from '../../../engine/head';
import type { RequestBody } from '../../../engine/inputs';
import { OpenWork } from '../../../engine/open-work';
import { SCHEDULE_ID_PREFIX, SCHEDULE_WORKFLOW_TYPE } from '../../../engine/schedule-ids';
import { FEATURES } from '../../../features';
import { scheduleIn } from '../../../features/schedules/journal';
import { type Change, CHANGE_SIGNAL, latestDefinition, type Schedule } from '../../../features/schedules/state';
import { defaultConverter } from '../../../payload/converter';
import { withRetries } from '../../../storage/retries';
import { ScheduleNotFoundError } from './errors';

// A schedule's own values go through the default converter, whatever the user's is, and then through the codecs.

const MOVE_TRIES = 5;

export interface FoundSchedule {
  schedule: Schedule;
  run: Run;
  /** The schedule has asked for starts that have not been answered. */
  isStarting: boolean;
}

export function scheduleNotFound(scheduleId: string): ScheduleNotFoundError {
  return new ScheduleNotFoundError(`Schedule not found: ${scheduleId}. Check the id and the namespace.`, scheduleId);
}

export async function findSchedule(call: Call, scheduleId: string): Promise<FoundSchedule | undefined> {
  for (let goneRunId: string | undefined; ;) {
    const run = await runOf(call, scheduleId, ({ runId }) => runId !== goneRunId);
    if (!run) return undefined;
    try {
      const events = await readJournal(call, SCHEDULE_ID_PREFIX + scheduleId, run);
      const isStarting = [...OpenWork.of(events, FEATURES).children.values()].some(({ started }) => !started);
      return { schedule: await scheduleIn(events, call.converter), run, isStarting };
    } catch (error) {
      if (!(error instanceof WorkflowNotFoundError)) throw error;
      goneRunId = run.runId; // The schedule may live on in a later run.
    }
  }
}

/**
 * Starts a schedule's run. Resolves to false if the id already has a schedule or, with `replaced`, if that run has
 * changed since it was read.
 */
export function startSchedule(call: Call, schedule: Schedule, replaced?: Run): Promise<boolean> {
  const { taskQueue } = latestDefinition(schedule).action;
  return submit(call, taskQueue, {
    kind: 'start',
    workflowId: SCHEDULE_ID_PREFIX + schedule.scheduleId,
    runId: call.mesh.random.uuid(),
    spec: {
      workflowType: SCHEDULE_WORKFLOW_TYPE,
      taskQueue,
      args: [defaultConverter.toStored(schedule, 'The schedule')],
    },
    conflictPolicy: replaced && 'TERMINATE_EXISTING',
    onlyAfter: replaced && { runId: replaced.runId, eventCount: replaced.eventCount },
  });
}

/** Sends a change or, without one, ends the schedule. */
export async function tellSchedule(call: Call, scheduleId: string, change: Change | undefined): Promise<void> {
  const signal = change && { name: CHANGE_SIGNAL, args: [defaultConverter.toStored(change, 'The change')] };
  const body = signal
    ? ({ kind: 'signal', signal } as const)
    : ({ kind: 'terminate', reason: 'Schedule deleted' } as const);
  for (let refusedBy: string | undefined; ;) {
    const run = await runOf(call, scheduleId, ({ chainId }) => chainId !== refusedBy);
    if (!run) throw scheduleNotFound(scheduleId);
    const target = { workflowId: SCHEDULE_ID_PREFIX + scheduleId, chainId: (refusedBy = run.chainId) };
    if (await submit(call, run.taskQueue, { ...body, ...target })) return;
  }
}

/** A schedule follows its action to another task queue by itself, but only if the one it leaves has a worker. */
export async function moveToActionQueue(call: Call, scheduleId: string): Promise<void> {
  for (let tries = 0; tries < MOVE_TRIES; tries++) {
    const found = await findSchedule(call, scheduleId);
    if (!found || found.run.taskQueue === latestDefinition(found.schedule).action.taskQueue) return;
    if (!found.isStarting && (await startSchedule(call, found.schedule, found.run))) return;
  }
}

function runOf(call: Call, scheduleId: string, isWanted: (run: Run) => boolean): Promise<Run | undefined> {
  const workflowId = SCHEDULE_ID_PREFIX + scheduleId;
  return readConfirmedOf(call, workflowId, async () => {
    const run = openRun((await withRetries(call.storeRetry, () => call.mesh.runs.load(workflowId))).head);
    return run?.workflowType === SCHEDULE_WORKFLOW_TYPE && isWanted(run) ? run : undefined;
  });
}

async function submit(
  { mesh, sender, converter, storeRetry }: Call,
  taskQueue: string,
  body: RequestBody,
): Promise<boolean> {
  const request = { ...(await converter.encode(body)), id: mesh.random.token(), sentAtMs: mesh.clock.now() };
  return !(await sender.submit(taskQueue, request, storeRetry)).refused;
}
