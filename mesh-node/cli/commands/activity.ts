import { type Command, InvalidArgumentError, Option } from 'commander';
import type { ActivityUpdate, PendingActivityClient } from '../../../src/sdk/client';
import { ApplicationFailure } from '../../../src/model/failures';
import { BATCH_ID, BATCH_OPTIONS, type BatchFlags, isBatch, runBatch } from '../batch';
import { defineCommand, defineGroup } from '../command';
import { commaList, duration, RUN_ID, wholeNumber } from '../flags';
import { INPUT_OPTIONS, type InputFlags, readInput } from '../input';
import { oneLine, table } from '../output';

interface ActivityFlags extends BatchFlags {
  runId?: string;
  id?: string;
  type?: string;
  reason?: string;
}

interface ActionSpec<Flags> {
  action: Extract<keyof PendingActivityClient, 'retry' | 'pause' | 'resume' | 'update' | 'complete' | 'fail'>;
  summary: string;
  /** As in `['Retry', 'Retried']`. */
  words: [verb: string, done: string];
  examples: string[];
  options?: Option[];
  /** The action's own options for the client. */
  read?(flags: Flags): object | Promise<object>;
}

const SELECTION = [
  new Option('--id <activityId>', 'only the activity with this id, as describe shows it'),
  new Option('--type <activityType>', 'only the activities of this type'),
  new Option('--reason <text>', 'kept in the history and the audit log'),
];

function defineAction<Flags = object>(spec: ActionSpec<Flags>): Command {
  const { action, summary, examples, words } = spec;
  const isOnce = action === 'retry' || action === 'complete' || action === 'fail';
  return defineCommand<Flags & ActivityFlags>({
    usage: `${action} [workflowId]`,
    summary,
    examples,
    options: [RUN_ID, ...SELECTION, ...(spec.options ?? []), ...BATCH_OPTIONS, ...(isOnce ? [BATCH_ID] : [])],
    async run(invocation) {
      const { args, flags, client, print } = invocation;
      const [workflowId] = args;
      const isForMany = isBatch(workflowId, flags);
      const selection = { activityId: flags.id, activityType: flags.type, reason: flags.reason };
      // `read` has given what the action's method needs.
      const options = { ...selection, ...(await spec.read?.(flags)) } as typeof selection & { error: unknown };
      const { pendingActivities } = await client();
      if (isForMany) {
        return runBatch(
          invocation,
          [`${words[0]} the activities of`, `${words[1]} the activities of`],
          (_, batch) => pendingActivities[`${action}All`]({ ...batch, ...options }),
          { once: isOnce && options },
        );
      }
      const report = await pendingActivities[action](workflowId, { ...options, runId: flags.runId });
      const { count, activities, skipped } = report;
      const rows = activities.map(({ activityId, activityType, paused }) => [
        activityId,
        activityType,
        paused && action !== 'pause' ? 'waits until it, or its run, is resumed' : undefined,
      ]);
      const heading = oneLine(`${words[1]} ${count} ${count === 1 ? 'activity' : 'activities'} of ${workflowId}`);
      print({ workflowId, ...report }, skipped ? `Nothing was done. ${skipped}` : `${heading}\n${table(rows, '  ')}`);
    },
  });
}

interface UpdateFlags {
  startToCloseTimeout?: number;
  scheduleToCloseTimeout?: number;
  scheduleToStartTimeout?: number;
  heartbeatTimeout?: number;
  initialInterval?: number;
  backoffCoefficient?: number;
  maximumInterval?: number;
  maximumAttempts?: number;
  expirationInterval?: number;
  backoff?: number[];
  nonRetryableErrorTypes?: string[];
}

function toUpdate(flags: UpdateFlags): ActivityUpdate {
  const { startToCloseTimeout, scheduleToCloseTimeout, scheduleToStartTimeout, heartbeatTimeout } = flags;
  const { initialInterval, backoffCoefficient, maximumInterval, backoff } = flags;
  const { expirationInterval, nonRetryableErrorTypes } = flags;
  const maximumAttempts = flags.maximumAttempts === 0 ? Infinity : flags.maximumAttempts;
  const waits = { initialInterval, backoffCoefficient, maximumInterval, backoff };
  const retry = { ...waits, maximumAttempts, expirationInterval, nonRetryableErrorTypes };
  return { startToCloseTimeout, scheduleToCloseTimeout, scheduleToStartTimeout, heartbeatTimeout, retry };
}

function coefficient(text: string): number {
  if (/^\d*\.?\d+$/.test(text) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('Give a number above 0, such as 2 or 1.5.');
}

const timed = (flag: string, help: string): Option => new Option(`--${flag} <duration>`, help).argParser(duration);
const FAILING = `--query "PendingActivityType = 'charge' AND PendingActivityAttempt > 1" --type charge`;

export const activity = defineGroup(
  'activity',
  'Retry, pause, resume, update, complete or fail the activities that a run waits for',
  ['jetmesh activity retry order-1', `jetmesh activity retry ${FAILING}`],
  [
    defineAction({
      action: 'retry',
      summary: 'End the wait for the next attempt',
      words: ['Retry', 'Retried'],
      examples: ['jetmesh activity retry order-1', `jetmesh activity retry ${FAILING}`],
    }),
    defineAction({
      action: 'pause',
      summary: 'Let no further attempt begin; one that is running goes on',
      words: ['Pause', 'Paused'],
      examples: ['jetmesh activity pause order-1 --type charge'],
    }),
    defineAction({
      action: 'resume',
      summary: 'Let paused activities go on',
      words: ['Resume', 'Resumed'],
      examples: [`jetmesh activity resume --query 'PendingActivityPaused = true' --rate 20`],
    }),
    defineAction<UpdateFlags>({
      action: 'update',
      summary: 'Change timeouts and the retry policy; what is not given stays',
      words: ['Update', 'Updated'],
      examples: ['jetmesh activity update order-1 --type charge --maximum-interval 30s --maximum-attempts 0'],
      options: [
        timed('start-to-close-timeout', 'for one attempt, a running one included'),
        timed('schedule-to-close-timeout', 'for all attempts and waits, from when the activity was scheduled'),
        timed('schedule-to-start-timeout', "for each attempt's wait for a worker"),
        timed('heartbeat-timeout', 'the longest gap between heartbeats'),
        timed('initial-interval', 'the wait after the first attempt'),
        new Option('--backoff-coefficient <n>', 'each wait is this many times the one before').argParser(coefficient),
        timed('maximum-interval', 'the longest wait'),
        new Option('--backoff <durations>', 'every wait, as in 1s,10s,1m; the last repeats').argParser((text) =>
          commaList(text).map((wait) => duration(wait)),
        ),
        new Option('--maximum-attempts <n>', 'counts the first attempt; 0 for no limit').argParser(wholeNumber(0)),
        timed('expiration-interval', 'no retry starts later than this after the activity was scheduled'),
        new Option('--non-retryable-error-types <types>', "with commas between them; '' for none").argParser(commaList),
      ],
      read: toUpdate,
    }),
    defineAction<InputFlags>({
      action: 'complete',
      summary: "Give the workflow --input as the activity's result, and cancel a running attempt",
      words: ['Complete', 'Completed'],
      examples: [`jetmesh activity complete order-1 --type charge --input '{"receipt":"r-77"}'`],
      options: INPUT_OPTIONS,
      async read(flags) {
        const values = await readInput(flags);
        if (values.length > 1) throw new Error('An activity has one result. Give one --input, which may be a list.');
        return { result: values[0] };
      },
    }),
    defineAction<{ message: string; errorType: string }>({
      action: 'fail',
      summary: 'Fail activities for good, and cancel a running attempt',
      words: ['Fail', 'Failed'],
      examples: ['jetmesh activity fail order-1 --id 3 --message "The card was withdrawn" --error-type CardWithdrawn'],
      options: [
        new Option('--message <text>', 'of the error that the workflow gets').default('Failed by an operator'),
        new Option('--error-type <type>', 'of that ApplicationFailure').default('FailedByOperator'),
      ],
      read: ({ message, errorType }) => ({
        error: Object.assign(ApplicationFailure.nonRetryable(message, errorType), { stack: '' }),
      }),
    }),
  ],
);
