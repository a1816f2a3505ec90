import { sizeOf, type StoredFailure } from '../model/values';

// An activity keeps its last failure whole, and a few before that in brief.

/** How many failed attempts are kept of one queued activity. */
const MAX_PER_ACTIVITY = 10;
/** The failures of local activities are in the run's header, which every commit writes again. */
const MAX_LOCAL_PER_RUN = 20;
const MAX_TEXT_LENGTH = 200;
const MAX_ENCODED_BYTES = 1_024;

export interface FailedAttempt {
  attempt: number;
  atMs: number;
  /** Its type and the start of its message, and the same of its root cause. */
  failure: StoredFailure;
}

export interface FailedLocalAttempt extends FailedAttempt {
  seq: number;
}

export function addFailedAttempt(earlier: FailedAttempt[] = [], failed: FailedAttempt): FailedAttempt[] {
  return [...earlier.slice(1 - MAX_PER_ACTIVITY), { ...failed, failure: inBrief(failed.failure) }];
}

/** A full list loses the oldest failure that is not the only one of its activity, or else the oldest of all. */
export function addFailedLocalAttempt(
  earlier: FailedLocalAttempt[] = [],
  failed: FailedLocalAttempt,
): FailedLocalAttempt[] {
  const list = [...earlier, { ...failed, failure: inBrief(failed.failure) }];
  const own = list.filter(({ seq }) => seq === failed.seq);
  if (own.length > MAX_PER_ACTIVITY) return list.filter((other) => other !== own[0]);
  if (list.length <= MAX_LOCAL_PER_RUN) return list;
  const spare = list.findIndex((one, index) => list.findLastIndex(({ seq }) => seq === one.seq) > index);
  return list.toSpliced(Math.max(spare, 0), 1);
}

function inBrief(failure: StoredFailure): StoredFailure {
  let root = failure;
  // The first member stands for an `AggregateError`, which often has no message of its own.
  for (let next; (next = root.cause ?? root.errors?.[0]);) root = next;
  return root === failure ? linkInBrief(failure) : { ...linkInBrief(failure), cause: linkInBrief(root) };
}

function linkInBrief({
  message,
  applicationFailureInfo,
  timeoutFailureInfo,
  encodedAttributes,
}: StoredFailure): StoredFailure {
  const cut = (text: string): string => text.slice(0, MAX_TEXT_LENGTH).toWellFormed();
  const brief: StoredFailure = { message: cut(message) };
  const type = applicationFailureInfo?.type;
  if (applicationFailureInfo) brief.applicationFailureInfo = typeof type === 'string' ? { type: cut(type) } : {};
  if (timeoutFailureInfo) brief.timeoutFailureInfo = { timeoutType: timeoutFailureInfo.timeoutType };
  // An encoded message cannot be shortened without its codec.
  if (encodedAttributes && sizeOf(encodedAttributes) <= MAX_ENCODED_BYTES) brief.encodedAttributes = encodedAttributes;
  return brief;
}
