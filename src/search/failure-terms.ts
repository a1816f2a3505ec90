// Sorts failing runs into groups, so that all the runs that one outage or one bug has hit are found together.
import { hash } from 'node:crypto';
import type { RunEvent } from '../engine/events';
import type { Run } from '../engine/head';
import type { StoredFailure } from '../model/values';

/** A term of a group is its id, followed by the JSON of a `FailureCause`. */
export const GROUP_ID_LENGTH = 12;
/** The first holds what a run's own record shows. The second is written by `ActivityFeed`, which reads more. */
export const GROUP_FIELDS = ['failureGroup', 'activity.failureGroup'] as const;

const MAX_MESSAGE_LENGTH = 300;
const MAX_CAUSES = 16;
/** A word with a digit or an @ in it is taken for an id, an amount or an address. An HTTP status is kept. */
const PARTICULARS = /(\b(?:status|http|code|answered|responded)(?: with)?:? [1-5]\d\d\b)|[\p{L}\p{N}_.@-]+/giu;

/** What the runs of a group have in common. */
export interface FailureCause {
  /** `activity`: a pending activity has failed. `paused`: a bug has paused the run. `failed`: the run has failed. */
  kind: 'activity' | 'paused' | 'failed';
  /** Set if an activity is what fails. */
  activityType?: string;
  /** Set if no activity is to blame. */
  workflowType?: string;
  /** The deployed version of that workflow's code. */
  version?: string;
  /** Set if an operator has paused the activities. */
  pausedByOperator?: true;
  /** Set if the failed runs are children. */
  areChildren?: true;
  /** The type of the root cause. */
  errorType?: string;
  /** The root cause's message in one of the runs. In the others, its ids and numbers may differ. */
  message: string;
}

export function activityFailureTerm(activityType: string, failure: StoredFailure, isPaused: boolean): string {
  return termOf({ kind: 'activity', activityType, pausedByOperator: isPaused || undefined }, failure);
}

export function pauseTerm({ workflowType, version }: Run, failure: StoredFailure): string {
  return termOf({ kind: 'paused', workflowType, version }, failure);
}

/** Undefined unless `last`, the run's last event, says that it has failed. */
export function failedRunTerm({ workflowType, version, parent }: Run, last: RunEvent): string | undefined {
  if (last.type !== 'closed' || last.outcome?.status !== 'FAILED') return undefined;
  const { failure } = last.outcome;
  const activityType = chainOf(failure).findLast((link) => link.activityFailureInfo)?.activityFailureInfo?.activityType;
  const source = activityType === undefined ? { workflowType, version } : { activityType };
  return termOf({ kind: 'failed', ...source, areChildren: parent && true }, failure);
}

export function causeOfTerm(term: string): FailureCause {
  return JSON.parse(term.slice(GROUP_ID_LENGTH)) as FailureCause;
}

function termOf(source: Omit<FailureCause, 'message' | 'errorType'>, failure: StoredFailure): string {
  const chain = chainOf(failure);
  const root = chain.findLast((link) => link.message) ?? chain[0];
  // A cause that is no failure of the SDK has its class only at the start of its stack.
  const type =
    root?.applicationFailureInfo?.type ??
    root?.timeoutFailureInfo?.timeoutType ??
    /^([\w$.]+)(?: \[\w+\])?:/.exec(`${root?.stackTrace ?? ''}`)?.[1];
  const errorType = typeof type === 'string' ? type.slice(0, MAX_MESSAGE_LENGTH) : undefined;
  const message = `${root?.message ?? ''}`.slice(0, MAX_MESSAGE_LENGTH).split('\n')[0];
  const pattern = message.replace(PARTICULARS, (word, status) => (!status && /[\d@]/.test(word) ? '#' : word));
  const id = hash('sha256', JSON.stringify([source, errorType, pattern])).slice(0, GROUP_ID_LENGTH);
  return id + JSON.stringify({ ...source, errorType, message });
}

/** A failure and its causes. The first member of an `AggregateError` stands for all. */
function chainOf(failure: StoredFailure | undefined): StoredFailure[] {
  const chain: StoredFailure[] = [];
  for (let link = failure; link && chain.length < MAX_CAUSES; link = link.cause ?? link.errors?.[0]) chain.push(link);
  return chain;
}
