import { SeededRandom } from '../../base/seeded-random';
import type { RunSpec } from '../../engine/events';
import { SCHEDULE_WORKFLOW_TYPE } from '../../engine/schedule-ids';
import { defaultFailureConverter } from '../../payload/failure-converter';
import { defaultPayloadConverter } from '../../payload/payload-converter';
import { makeContinueAsNewFunc } from '../../sandbox/api/continue-as-new';
import { sideEffect } from '../../sandbox/api/markers';
import { setDefaultSignalHandler } from '../../sandbox/api/messages';
import { conditionAtRest } from '../../sandbox/api/conditions';
import { now } from '../../sandbox/api/time';
import { currentRun } from '../../sandbox/execution/context';
import type { WorkflowCode, WorkflowModule } from '../../sandbox/execution/host';
import type { LiveRun } from '../../sandbox/execution/live-run';
import { type Step, takeStep } from './rules';
import { type Action, changeOf, latestDefinition, type Schedule } from './state';

/** A client reads the whole journal to describe a schedule, so it is kept short. */
const STEPS_PER_RUN = 50;

/**
 * Carries out what the rules decide. Each step is recorded, so that replay depends neither on the rules nor on this
 * node's time zone data. Invariant: a step takes in every signal before it, so a client finds the schedule's state
 * in the last step and the signals since.
 */
async function runSchedule(schedule: Schedule): Promise<never> {
  const run = currentRun('A schedule');
  setDefaultSignalHandler((name, argument) => {
    const change = changeOf(name, argument);
    if (change) schedule.changes.push(change);
  });

  for (let steps = 0; ; steps++) {
    const definition = latestDefinition(schedule);
    const { taskQueue } = definition.action;
    if (steps >= STEPS_PER_RUN || taskQueue !== run.started.spec.taskQueue) {
      await makeContinueAsNewFunc({ taskQueue })(schedule);
    }
    const runIds = new SeededRandom(`${run.runId} step ${steps}`);
    const { status, starts, stops, wakeAtMs } = sideEffect(() => takeStep(schedule, now(), () => runIds.uuid()));
    Object.assign(schedule, { definition, status, changes: [] });

    await Promise.all([
      ...stops.map((stop) => stopRun(run, stop)),
      ...starts.map((one) => startRun(run, schedule, one)),
    ]);
    await conditionAtRest(() => schedule.changes.length > 0, wakeAtMs === undefined ? undefined : wakeAtMs - now());
  }
}

/**
 * Starts an action's workflow as a child is started, so that it happens once. With `scheduleId` set, the run gets no
 * parent.
 */
function startRun(run: LiveRun, schedule: Schedule, action: Action): Promise<void> {
  const { scheduleId, definition } = schedule;
  const spec: RunSpec = {
    ...definition.action,
    scheduleId,
    searchAttributes: {
      ...definition.action.searchAttributes,
      TemporalScheduledById: { type: 'KEYWORD', values: [scheduleId] },
      TemporalScheduledStartTime: { type: 'DATETIME', values: [action.nominalMs] },
    },
  };
  const { workflowId, chainId: runId } = action;
  const reusePolicy = action.isManual ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE';
  const seq = run.nextSeq('child');
  run.emit({ type: 'childRequested', seq, workflowId, runId, spec, reusePolicy, parentClosePolicy: 'ABANDON' });
  return new Promise((resolve) => {
    run.children.set(seq, ({ type }) => {
      if (type === 'childRefused') schedule.changes.push({ kind: 'refused', action });
      resolve();
    });
  });
}

function stopRun(run: LiveRun, { how, ...target }: Step['stops'][number]): Promise<unknown> {
  const seq = run.nextSeq('external');
  const terminateFor = how === 'terminate' ? "terminated by its schedule's overlap policy" : undefined;
  run.emit({ type: 'externalRequested', seq, target, terminateFor });
  return new Promise((resolve) => run.externals.set(seq, resolve));
}

/**
 * A schedule's workflow uses none of the user's converters or interceptors. The user's codecs do cover its payloads.
 */
const SCHEDULE_MODULE: WorkflowModule = {
  workflows: { [SCHEDULE_WORKFLOW_TYPE]: runSchedule },
  payloadConverter: defaultPayloadConverter,
  failureConverter: defaultFailureConverter,
};

export function withSchedules(code: WorkflowCode): WorkflowCode {
  return {
    ...code,
    instantiate: (type) => (type === SCHEDULE_WORKFLOW_TYPE ? SCHEDULE_MODULE : code.instantiate(type)),
  };
}
