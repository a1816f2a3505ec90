import type { RequestStamp } from '../../../access/requests';
import { type Duration, optionalMs } from '../../../base/duration';
import { ValueError } from '../../../base/errors';
import { checkName } from '../../../base/limits';
import { show } from '../../../base/show';
import type { ActivityChanges, ActivityOutcome, ActivitySelector } from '../../../engine/events';
import { ensureTemporalFailure } from '../../../model/failures';
import { compileRetryPolicy } from '../../../model/retry';
import type { Converter } from '../../../payload/converter';
import { checkReason } from '../operator-pause';
import type { ActivityCompletion, ActivityFailureOptions, ActivitySelection, ActivityUpdate } from './types';

const TIMEOUTS = {
  startToCloseTimeout: 'startToCloseMs',
  scheduleToCloseTimeout: 'scheduleToCloseMs',
  scheduleToStartTimeout: 'scheduleToStartMs',
  heartbeatTimeout: 'heartbeatMs',
} as const;

export type ActivityAction = 'retry' | 'pause' | 'resume' | 'update' | 'complete' | 'fail';

export type CommandOptions = ActivitySelection & ActivityUpdate & ActivityCompletion & Partial<ActivityFailureOptions>;

/** A command whose options are checked and converted, so that a batch does that once. */
export type ActivityCommand = {
  selector: ActivitySelector;
  reason?: string;
  /** Activities that were scheduled later are left alone. */
  scheduledByMs?: number;
  /** Set by a batch that has an id, so that a repeat of it finds this command's receipt. */
  stamp?: RequestStamp;
} & (
  | { action: 'retry' | 'pause' | 'resume' | 'update'; changes?: ActivityChanges; outcome?: undefined }
  | { action: 'complete' | 'fail'; outcome: ActivityOutcome }
);

export function optionNamesOf(action: ActivityAction): string[] {
  const own: Partial<Record<ActivityAction, string[]>> = {
    update: [...Object.keys(TIMEOUTS), 'retry'],
    complete: ['result'],
    fail: ['error'],
  };
  return ['activityId', 'activityType', 'reason', ...(own[action] ?? [])];
}

export function compileCommand(converter: Converter, action: ActivityAction, options: CommandOptions): ActivityCommand {
  const selector: ActivitySelector = {};
  for (const name of ['activityId', 'activityType'] as const)
    if (options[name] !== undefined) selector[name] = checkName(options[name], name);
  const common = { selector, reason: checkReason(options.reason) };
  if (action === 'update') return { ...common, action, changes: compileChanges(options) };
  if (action === 'complete')
    return { ...common, action, outcome: { result: converter.toStored(options.result, 'result') } };
  if (action !== 'fail') return { ...common, action };
  if (options.error === undefined) throw new TypeError('Failing an activity needs an error, for the workflow to get.');
  const failure = converter.toFailure(ensureTemporalFailure(options.error));
  return { ...common, action, outcome: { failure, retryState: 'NON_RETRYABLE_FAILURE' } };
}

function compileChanges(update: ActivityUpdate): ActivityChanges {
  const changes: ActivityChanges = {};
  for (const [option, field] of Object.entries(TIMEOUTS)) {
    const given: Duration | undefined = update[option as keyof typeof TIMEOUTS];
    if (given === undefined) continue;
    changes[field] = optionalMs(given, option);
    if (!changes[field]) throw new ValueError(`${option} cannot be removed, but is ${show(given)}. Give a long one.`);
  }
  const retry = compileRetryPolicy(update.retry);
  // A stored policy leaves its defaults out, but here they must replace what the activity has.
  if (update.retry?.maximumAttempts === Infinity || update.retry?.maximumAttempts === 0) retry.maximumAttempts = 0;
  if (update.retry?.nonRetryableErrorTypes?.length === 0) retry.nonRetryableErrorTypes = [];
  if (Object.keys(retry).length > 0) changes.retry = retry;
  if (Object.keys(changes).length > 0) return changes;
  throw new ValueError('An update of activities needs something to change: a timeout, or a part of the retry policy.');
}
