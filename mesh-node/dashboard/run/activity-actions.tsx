import type { JSX } from 'preact';
import type { RunDescription } from '../../http/types';
import { post, runPath } from '../lib/api';
import { needsCodecServer, postValues } from '../lib/codec';
import { type Fields, readDuration, readJson, readName, readNumber, readText, required } from '../lib/fields';
import { formatDuration } from '../lib/format';
import { Consequences } from '../ui/consequences';
import { Field, openDialog } from '../ui/dialog';
import { Menu } from './menu';
import { displayName, type EventOf, type Step } from './timeline';
import type { Pending } from './waits';

const DONE = {
  retry: 'The next attempt is due now.',
  pause: 'Paused the activity.',
  resume: 'Resumed the activity.',
  update: 'Changed the activity.',
  complete: 'Completed the activity.',
  fail: 'Failed the activity.',
};

type Command = keyof typeof DONE;
type Steered = { skipped?: string; activities: { paused?: boolean }[] };

interface Props {
  run: RunDescription;
  step: Step;
  pending: Pending;
}

/** An activity's timeouts in milliseconds and its retry policy. */
interface Options {
  startToCloseTimeout?: number;
  scheduleToCloseTimeout?: number;
  heartbeatTimeout?: number;
  retry?: { initialInterval?: number; maximumInterval?: number; maximumAttempts?: unknown };
}

/** As they are now, which after an operator's change is not as they were scheduled. */
export function optionsOf(step: Step, pending: Pending | undefined): Options {
  if (pending?.updatedOptions) return pending.updatedOptions;
  const { startToCloseMs, scheduleToCloseMs, heartbeatMs, retry } = (step.events[0] as EventOf<'activityScheduled'>)
    .settings;
  return {
    startToCloseTimeout: startToCloseMs,
    scheduleToCloseTimeout: scheduleToCloseMs,
    heartbeatTimeout: heartbeatMs,
    retry: {
      initialInterval: retry?.initialIntervalMs,
      maximumInterval: retry?.maximumIntervalMs,
      maximumAttempts: retry?.maximumAttempts,
    },
  };
}

/** Undefined for no limit, which JSON has no number for. */
export function mostAttemptsOf({ retry }: Options): number | undefined {
  return (typeof retry?.maximumAttempts === 'number' && retry.maximumAttempts) || undefined;
}

/** The API answers a command that changed nothing with its reason, which must not pass for a success. */
function report(command: Command, { skipped, activities }: Steered): string {
  if (skipped) throw new Error(`Nothing was changed. ${skipped}`);
  return command !== 'pause' && activities[0]?.paused ? `${DONE[command]} It is still paused.` : DONE[command];
}

export async function steer(
  run: RunDescription,
  { activityId }: Pending,
  command: Command,
  rest = {},
): Promise<string> {
  return report(command, await post(runPath(run, `/activities/${command}`), { activityId, ...rest }));
}

function readChanges(fields: Fields): Options {
  const changes = {
    startToCloseTimeout: readDuration(fields, 'startToCloseTimeout'),
    scheduleToCloseTimeout: readDuration(fields, 'scheduleToCloseTimeout'),
    heartbeatTimeout: readDuration(fields, 'heartbeatTimeout'),
  };
  const retry = {
    initialInterval: readDuration(fields, 'initialInterval'),
    maximumInterval: readDuration(fields, 'maximumInterval'),
    maximumAttempts: readNumber(fields, 'maximumAttempts', { least: 0, isWhole: true }),
  };
  if (Object.values({ ...changes, ...retry }).every((value) => value === undefined))
    throw new Error('Fill in at least one timeout or part of the retry policy.');
  return { ...changes, retry };
}

function openChange({ run, step, pending }: Props): void {
  const now = optionsOf(step, pending);
  const duration = (name: string, label: string, ms: number | undefined, otherwise = 'None'): JSX.Element => (
    <Field name={name} label={label} placeholder={ms === undefined ? otherwise : formatDuration(ms)} />
  );
  openDialog({
    title: `Change ${step.name}`,
    body: (
      <>
        <p>
          It applies to this activity alone, also to a running attempt or a wait that has begun. A blank field stays as
          it is.
        </p>
        <div class="fields">
          {duration('startToCloseTimeout', 'Start to close', now.startToCloseTimeout)}
          {duration('scheduleToCloseTimeout', 'Schedule to close', now.scheduleToCloseTimeout)}
          {duration('heartbeatTimeout', 'Heartbeat timeout', now.heartbeatTimeout)}
          {duration('initialInterval', 'First wait', now.retry?.initialInterval, 'Default')}
          {duration('maximumInterval', 'Longest wait', now.retry?.maximumInterval, 'Default')}
          <Field
            name="maximumAttempts"
            label="Most attempts"
            placeholder={String(mostAttemptsOf(now) ?? 0)}
            hint="0 for no limit."
          />
        </div>
        <Field name="reason" label="Reason" />
      </>
    ),
    action: {
      label: 'Change activity',
      run: async (fields) =>
        steer(run, pending, 'update', { ...readChanges(fields), reason: readText(fields, 'reason') }),
    },
  });
}

function Ending({ pending, outcome }: { pending: Pending; outcome: string }): JSX.Element {
  const name = displayName(pending.activityType);
  return (
    <Consequences
      warns={[`The workflow goes on as if ${name} had ${outcome}. This cannot be undone.`]}
      loses={[`All further attempts. One that is running is cancelled, but what it has done stays done.`]}
    />
  );
}

function openComplete({ run, step, pending }: Props): void {
  openDialog({
    title: `Complete ${step.name} by hand?`,
    body: (
      <>
        <Ending pending={pending} outcome="returned this result" />
        <Field name="result" label="Result" type="lines" hint="One JSON value. Empty for none." />
        <Field name="reason" label="Reason" />
      </>
    ),
    action: {
      label: 'Complete activity',
      isDangerous: true,
      async run(fields) {
        const rest = { activityId: pending.activityId, reason: readText(fields, 'reason') };
        const url = runPath(run, '/activities/complete');
        return report(
          'complete',
          await postValues(url, [readJson(fields, 'result')], ([result]) => ({ ...rest, result })),
        );
      },
    },
  });
}

function openFail({ run, step, pending }: Props): void {
  const caution = needsCodecServer() ? 'It is stored as it is typed, and is not encoded.' : undefined;
  openDialog({
    title: `Fail ${step.name} by hand?`,
    body: (
      <>
        <Ending
          pending={pending}
          outcome="failed for good with this error, and fails too unless its code catches that"
        />
        <Field name="message" label="Message" required hint={caution} />
        <Field name="type" label="Error type" placeholder="FailedByOperator" />
        <Field name="reason" label="Reason" />
      </>
    ),
    action: {
      label: 'Fail activity',
      isDangerous: true,
      async run(fields) {
        const error = { message: required(readText, fields, 'message'), type: readName(fields, 'type') };
        return steer(run, pending, 'fail', { error, reason: readText(fields, 'reason') });
      },
    },
  });
}

export function ActivityMenu(props: Props): JSX.Element {
  const { run, step, pending } = props;
  const isBackingOff = pending.nextAttemptTime !== undefined && pending.attempt > 1;
  return (
    <Menu
      label={`More for ${step.name}`}
      look="small"
      items={[
        isBackingOff && { label: 'Retry now', choose: () => steer(run, pending, 'retry') },
        pending.paused
          ? { label: 'Resume activity', choose: () => steer(run, pending, 'resume') }
          : { label: 'Pause activity', choose: () => steer(run, pending, 'pause') },
        { label: 'Change timeouts and retries', choose: () => openChange(props) },
        { label: 'Complete by hand', choose: () => openComplete(props) },
        { label: 'Fail by hand', isDangerous: true, choose: () => openFail(props) },
      ]}
    />
  );
}
