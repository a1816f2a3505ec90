import { type Command, InvalidArgumentError, Option } from 'commander';
import type { ScheduleHandle } from '../../../src/sdk/client';
import { ScheduleOverlapPolicy } from '../../../src/features/schedules/state';
import { defineCommand, defineGroup } from '../command';
import { duration, TASK_QUEUE } from '../flags';
import { INPUT_OPTIONS, type InputFlags, readInput } from '../input';
import { oneLine, remark, table } from '../output';
import { type PageFlags, pageOptions, showList } from '../paging';
import { PRIORITY_OPTIONS, type PriorityFlags, priorityOf } from '../priority';

const OVERLAP = new Option('--overlap <policy>', 'if a workflow of the schedule is still running').choices(
  Object.keys(ScheduleOverlapPolicy),
);
const NOTE = new Option('--note <text>', 'shown by describe');

interface CreateFlags extends InputFlags, PriorityFlags {
  taskQueue: string;
  cron?: string;
  every?: number;
  timezone?: string;
  jitter?: number;
  overlap?: ScheduleOverlapPolicy;
  paused?: boolean;
}

const create = defineCommand<CreateFlags>({
  usage: 'create <scheduleId> <workflowType>',
  isAction: true,
  summary: 'Create a schedule; no node needs to be up',
  examples: [`jetmesh schedule create nightly report --cron '0 2 * * *' --timezone Europe/Paris`],
  options: [
    TASK_QUEUE,
    new Option('--cron <expression>', 'the times, as a cron expression'),
    new Option('--every <duration>', 'the times, as an interval').argParser(duration),
    new Option('--timezone <name>', 'of the cron expression; UTC if unset'),
    new Option('--jitter <duration>', 'delays each time by up to this much').argParser(duration),
    OVERLAP,
    new Option('--paused', 'create it paused'),
    ...PRIORITY_OPTIONS,
    ...INPUT_OPTIONS,
  ],
  async run({ args: [scheduleId, workflowType], flags, client, print }) {
    const { taskQueue, cron, every, timezone, jitter, overlap, paused } = flags;
    if (!cron && every === undefined) throw new Error('Say when it is to run: --cron, --every or both.');
    const intervals = every === undefined ? [] : [{ every }];
    const args = await readInput(flags);
    await (
      await client()
    ).schedule.create({
      scheduleId,
      spec: { cronExpressions: cron ? [cron] : [], intervals, timezone, jitter },
      action: { type: 'startWorkflow', workflowType, taskQueue, args, priority: priorityOf(flags) },
      policies: { overlap },
      state: { paused },
    });
    print({ scheduleId }, oneLine(`Created ${scheduleId}`));
    if (timezone && !cron)
      remark('--timezone has no effect on --every, which counts in UTC. For a time of day, give --cron.');
  },
});

const list = defineCommand<PageFlags>({
  usage: 'list',
  summary: 'List the schedules',
  examples: ['jetmesh schedule list'],
  options: pageOptions(),
  async run({ flags, client, print }) {
    const schedules = (await client()).schedule;
    await showList(
      'schedules',
      flags,
      (page) => schedules.listPage(page),
      (found) => {
        const rows = found.map(({ scheduleId, action, state, info }) => [
          scheduleId,
          action.workflowType,
          state.paused ? 'paused' : info.nextActionTimes[0],
          info.recentActions.at(-1)?.takenAt,
        ]);
        print(
          found,
          rows.length > 0 ? table([['ID', 'WORKFLOW', 'NEXT', 'LAST'], ...rows]) : 'There are no schedules.',
        );
      },
    );
  },
});

const describe = defineCommand({
  usage: 'describe <scheduleId>',
  summary: 'Show a schedule, with its next times and latest workflows',
  examples: ['jetmesh schedule describe nightly'],
  async run({ args: [scheduleId], client, print }) {
    const description = await (await client()).schedule.getHandle(scheduleId).describe();
    const { action, policies, state, info } = description;
    const rows = [
      ['Workflow', action.workflowType],
      ['Task queue', action.taskQueue],
      ...(description.cronExpressions ?? []).map((expression) => ['Cron', expression]),
      ['Time zone', description.spec.timezone],
      ['Overlap', policies.overlap],
      ['Paused', state.paused],
      ['Note', state.note],
      ['Taken', info.numActionsTaken],
      ['Skipped', info.numActionsSkippedOverlap],
      ['Missed', info.numActionsMissedCatchupWindow],
      ...info.recentActions.map((recent) => ['Started', recent.action.workflow.workflowId]),
      ...info.nextActionTimes.slice(0, 3).map((time) => ['Next', time]),
    ];
    print(description, table(rows));
  },
});

type SteerFlags = { note?: string; reason?: string; overlap?: ScheduleOverlapPolicy; start: Date; end: Date };

/** The word that `--json` prints for each finished action, as other commands print `terminated`. */
const DONE = { pause: 'paused', unpause: 'unpaused', trigger: 'triggered', backfill: 'backfilled', delete: 'deleted' };

function steer(
  name: keyof typeof DONE,
  summary: string,
  act: (handle: ScheduleHandle, flags: SteerFlags) => Promise<void>,
  options: Option[] = [],
  exampleFlags = '',
): Command {
  return defineCommand<SteerFlags>({
    usage: `${name} <scheduleId>`,
    isAction: true,
    summary,
    examples: [`jetmesh schedule ${name} nightly${exampleFlags}`],
    options,
    async run({ args: [scheduleId], flags, client, print }) {
      await act((await client()).schedule.getHandle(scheduleId), flags);
      print({ scheduleId, [DONE[name]]: true }, oneLine(`Done: ${name} ${scheduleId}`));
    },
  });
}

function timeOption(name: string): Option {
  return new Option(`--${name} <time>`, `the ${name} of the range, which is included`)
    .makeOptionMandatory()
    .argParser((text) => {
      if (Number.isNaN(Date.parse(text))) throw new InvalidArgumentError('Give a time such as 2030-01-31T00:00Z.');
      return new Date(text);
    });
}

export const schedule = defineGroup(
  'schedule',
  'Start workflows at set times',
  ['jetmesh schedule list'],
  [
    create,
    list,
    describe,
    steer(
      'pause',
      'Stop acting on its times',
      (handle, { reason = 'Paused by command', note = reason }) => handle.pause(note),
      [NOTE],
    ),
    steer('unpause', 'Act on its times again', (handle, { reason = '', note = reason }) => handle.unpause(note), [
      NOTE,
    ]),
    steer('trigger', 'Start its workflow now', (handle, { overlap }) => handle.trigger(overlap), [OVERLAP]),
    steer(
      'backfill',
      'Act now on its times in a range',
      (handle, { start, end, overlap }) => handle.backfill({ start, end, overlap }),
      [timeOption('start'), timeOption('end'), OVERLAP],
      ' --start 2030-01-01T00:00Z --end 2030-01-31T00:00Z --overlap BUFFER_ALL',
    ),
    steer('delete', 'Delete a schedule; its workflows go on', (handle) => handle.delete()),
  ],
);
