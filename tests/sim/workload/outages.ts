import { openRun } from '../../../src/engine/head';
import { dueAtOf, type Progress, queueOf, type Task, taskOf } from '../../../src/engine/task';
import { ApplicationFailure } from '../../../src/model/failures';
import { workBucket } from '../../../src/storage/names';
import { decode } from '../../../src/storage/records';
import { unanswered } from '../checks/progress';
import type { SimClient } from '../world/fleet';
import type { World } from '../world/world';
import type { Action } from './actions';
import { track } from './requests';
import { Planner } from './steps';

const HOUR_MS = 3_600_000;
const COMMANDS = ['retry', 'retry', 'retry', 'pause', 'resume', 'update', 'complete', 'fail', 'pauseRun', 'resumeRun'];

/** Activities that fail and then wait for an hour, so that only an operator's command gets them going in time. */
async function startOutage(world: World, { process: sender, client }: SimClient): Promise<string> {
  const { dice } = world;
  const planner = new Planner(world, 1);
  const failing = Array.from({ length: dice.between(1, 4) }, () => {
    const [name, data] = planner.step(dice.pick(['activity', 'activity', 'localActivity'])) as [string, any];
    data.chore.failures = dice.pick([1, 1, 2]);
    data.options.retry = { initialInterval: HOUR_MS };
    data.options.startToCloseTimeout = 60_000;
    if (data.chore.beatMs) data.options.heartbeatTimeout = 600;
    return [name, data];
  });
  const plan = { label: world.label('plan'), steps: [['parallel', failing], planner.step('activity')] };
  const workflowId = world.label('outage');
  await track(world, { kind: 'start', label: plan.label, workflowId, sender }, async () => {
    await client.workflow.start('program', { workflowId, taskQueue: 'main', args: [plan] });
  });
  return workflowId;
}

/** The call's label is its reason, by which the checks find it in the journal. */
function command(world: World, by: SimClient, workflowId: string, name: string, selection: object = {}) {
  const { dice } = world;
  const { workflow, pendingActivities } = by.client;
  return track(world, { kind: `operator.${name}`, workflowId, sender: by.process }, (reason) => {
    if (name === 'pauseRun') return workflow.getHandle(workflowId).pause({ reason });
    if (name === 'resumeRun') return workflow.getHandle(workflowId).resume({ reason });
    const changes = [
      { retry: { initialInterval: 50, maximumInterval: 200 } },
      { startToCloseTimeout: 120_000 },
      { scheduleToCloseTimeout: dice.scale(100, 8_000) },
    ];
    const own = {
      update: dice.pick(changes),
      complete: { result: { label: reason } },
      fail: { error: ApplicationFailure.nonRetryable(reason) },
    };
    return pendingActivities[name](workflowId, { ...selection, ...own[name], reason });
  });
}

/** A few commands, to a run whose activities keep failing or to any other. */
export const operate: Action = {
  weight: 3,
  async perform(world, by, sharedId) {
    const { dice } = world;
    const workflowId = dice.chance(0.6) ? await startOutage(world, by) : sharedId;
    for (let left = dice.between(1, 6); left > 0 && !world.isHealed; left--) {
      await world.sleep(dice.scale(1, 1_500));
      if (by.process.isDead) return;
      const selection = dice.pick([{}, { activityType: 'work' }, { activityId: `${dice.between(1, 3)}` }]);
      await command(world, by, workflowId, dice.pick(COMMANDS), selection);
    }
  },
};

/** What an operator still has to do for each run to go on. An activity that is due is left to the engine. */
export function commandsOwed({
  ledger,
  server,
  time,
}: World): [workflowId: string, name: string, selection?: object][] {
  const dueAtMs = (task: Task, local: { attempt: number; retryAtMs?: number } | undefined): number => {
    if (task.settings.local) return local?.retryAtMs ? dueAtOf(task, { ...local, dueAtMs: local.retryAtMs }) : 0;
    const [entry] = server.recordsOf(workBucket(queueOf(task)), `activity.${task.runId}.${task.seq}.progress`);
    const progress = entry && decode<Progress | null>(entry.value, entry.key);
    return progress?.state === 'waiting' ? dueAtOf(task, progress) : 0;
  };
  return ledger.openRuns.flatMap((run) => {
    const { workflowId, header } = run;
    if (openRun(ledger.heads.get(workflowId)!)?.operatorPause) return [[workflowId, 'resumeRun']];
    if (header.openActivities.length === 0) return [];
    return unanswered(run).activities.flatMap((scheduled): ReturnType<typeof commandsOwed> => {
      const task = taskOf(workflowId, header, scheduled);
      const selection = { activityId: `${task.seq}` };
      if (task.overridden?.isPaused) return [[workflowId, 'resume', selection]];
      const isFarOff = dueAtMs(task, header.localAttempts?.[task.seq]) > time.now() + HOUR_MS / 4;
      return isFarOff ? [[workflowId, 'retry', selection]] : [];
    });
  });
}

export async function giveOwedCommands(world: World): Promise<void> {
  const by = world.fleet.clients[0];
  await Promise.all(commandsOwed(world).map((owed) => command(world, by, ...owed)));
}
