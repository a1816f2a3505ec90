import { messageOf } from '../../../src/base/show';
import type { Client, PendingActivity, WorkflowExecutionDescription } from '../../../src/sdk/client';
import { defineCommand } from '../command';
import { RUN_ID } from '../flags';
import { causesOf, oneLine, remark, showBriefly, table, usersFrames } from '../output';

const MAX_FRAMES = 5;
/** How many activities have their earlier failures listed. `--json` has them for all. */
const MAX_FAILING_SHOWN = 5;

export const describe = defineCommand({
  usage: 'describe <workflowId>',
  summary: "Show a run's status, what it waits for, and why it is paused or failed",
  examples: ['jetmesh describe order-1'],
  options: [RUN_ID],
  async run({ client, handle, print }) {
    const { typedSearchAttributes: _typed, ...run } = await (await handle()).describe();
    const hasFailure = !['RUNNING', 'COMPLETED', 'CONTINUED_AS_NEW'].includes(run.status.name);
    const failure = hasFailure ? await failureOf(await client(), run) : undefined;
    const sections = [
      table(summaryRows(run, failure)),
      ...operatorPauseSection(run),
      ...pauseSection(run),
      ...blockedSection(run),
      ...pendingSections(run),
    ];
    print({ ...run, failure }, sections.join('\n\n'));
  },
});

type Run = Omit<WorkflowExecutionDescription, 'typedSearchAttributes'>;

/**
 * Reads why a run failed. `result()` will not do, since it gives any result that the run published before it failed.
 */
function failureOf({ core }: Client, { workflowId, runId }: Run): Promise<unknown> {
  const { readFailure } =
    require('../../../src/sdk/client/published') as typeof import('../../../src/sdk/client/published');
  // The rest of the description is still worth showing, even if the journal is damaged.
  return core
    .call((call) => readFailure(call, { workflowId, runId }))
    .catch((error: unknown) => remark(oneLine(`The run's failure cannot be read: ${messageOf(error)}`)));
}

function summaryRows(run: Run, failure: unknown): unknown[][] {
  const { resetFrom, resetTo } = run;
  const unlessEmpty = (values: object = {}): object | undefined => (Object.keys(values).length ? values : undefined);
  return [
    ['Workflow id', run.workflowId],
    ['Run id', run.runId],
    ['Type', run.type],
    ['Task queue', run.taskQueue],
    ['Version', run.version],
    ['Status', statusOf(run)],
    ...causesOf(failure).map((cause, depth) => [depth === 0 ? 'Failure' : '  caused by', cause]),
    ...(run.abandonedActivities ?? [])
      .slice(0, MAX_FAILING_SHOWN)
      .flatMap(({ activityType, lastFailure }) =>
        causesOf(lastFailure).map((cause, depth) =>
          depth === 0 ? ['Was retrying', `${activityType}: ${cause}`] : ['  caused by', cause],
        ),
      ),
    ['Started', run.startTime],
    ['Begins', Number(run.executionTime) > Number(run.startTime) ? run.executionTime : undefined],
    ['Closed', run.closeTime],
    ['History', `${run.historyLength} events, ${run.historySize} bytes`],
    ['Reset from', resetFrom && `run ${resetFrom.runId}, before event ${resetFrom.eventId}: ${resetFrom.reason}`],
    ['Reset to', resetTo && `run ${resetTo.runId}, at ${resetTo.time.toISOString()}: ${resetTo.reason}`],
    ['Parent', run.parentExecution?.workflowId],
    ['Memo', unlessEmpty(run.memo)],
    ['Search attributes', unlessEmpty(run.searchAttributes)],
  ].filter(([, value]) => value !== undefined);
}

function statusOf({ status, paused, pausedByOperator }: Run): string {
  if (pausedByOperator) return `${status.name} (paused by an operator${paused ? ', and by a bug' : ''})`;
  return paused ? `${status.name} (paused)` : status.name;
}

function operatorPauseSection({ pausedByOperator: pause }: Run): string[] {
  if (!pause) return [];
  const rows = [
    ['By', pause.identity],
    ['Since', pause.since],
    ['Reason', pause.reason],
  ].filter(([, value]) => value);
  return [`Paused by an operator. The run goes on after "jetmesh resume".\n${table(rows, '  ')}`];
}

function pauseSection({ paused, version }: Run): string[] {
  if (!paused) return [];
  const frames = usersFrames(paused.failure.stack ?? '');
  const rows = [
    ...causesOf(paused.failure).map((cause, depth) => [depth === 0 ? 'Cause' : '  caused by', cause]),
    ...frames.slice(0, MAX_FRAMES).map((frame) => ['', frame]),
    ['Since', paused.since],
    ['Attempts', paused.attempts],
    ['Next attempt', paused.nextAttemptTime],
  ];
  const outlook =
    version === undefined
      ? 'The run goes on when a node with fixed code joins.'
      : 'Each attempt runs the same version, so a fix reaches the run only by "jetmesh migrate".';
  return [`Paused. ${outlook}\n${table(rows, '  ')}`];
}

function blockedSection({ blockedBy }: Run): string[] {
  return blockedBy
    ? [
        `Blocked\n${table(
          blockedBy.map(({ cause, message }) => [cause, message]),
          '  ',
        )}`,
      ]
    : [];
}

function pendingSections(run: Run): string[] {
  const { pendingActivities: activities, pendingActivityCount: count } = run;
  const section = (title: string, heading: string[], rows: unknown[][]): string[] =>
    rows.length > 0 ? [`${title}\n${table([heading, ...rows], '  ')}`] : [];
  return [
    ...section(
      count > activities.length
        ? `Pending activities (the first ${activities.length} of ${count})`
        : 'Pending activities',
      ['ID', 'TYPE', 'TASK QUEUE', 'STATE', 'ATTEMPT', 'NOTES'],
      activities.map((it) => [it.activityId, it.activityType, it.taskQueue, it.state, it.attempt, notesOn(it)]),
    ),
    ...section(
      'Recent failures',
      ['ID', 'ATTEMPT', 'TIME', 'FAILURE'],
      activities
        .filter(({ recentFailures }) => recentFailures)
        .slice(0, MAX_FAILING_SHOWN)
        .flatMap(({ activityId, recentFailures }) =>
          recentFailures!.map(({ attempt, time, failure }) => [
            activityId,
            attempt,
            time,
            causesOf(failure).join(', caused by '),
          ]),
        ),
    ),
    ...section(
      'Pending timers',
      ['FIRES'],
      run.pendingTimers.map(({ fireTime }) => [fireTime]),
    ),
    ...section(
      'Pending children',
      ['WORKFLOW ID', 'TYPE'],
      run.pendingChildren.map(({ workflowId, workflowType }) => [workflowId, workflowType]),
    ),
  ];
}

function notesOn(activity: PendingActivity): string {
  const { paused, updatedOptions, lastWorkerIdentity, heartbeatDetails, nextAttemptTime, lastFailure } = activity;
  const notes = [
    paused && 'paused by an operator',
    updatedOptions && 'updated by an operator',
    lastWorkerIdentity && `on ${lastWorkerIdentity}`,
    heartbeatDetails !== undefined && `heartbeat ${showBriefly(heartbeatDetails)}`,
    nextAttemptTime && `next attempt ${nextAttemptTime.toISOString()}`,
    lastFailure && `last failure ${causesOf(lastFailure).join(', caused by ')}`,
  ];
  return notes.filter(Boolean).join('; ');
}
