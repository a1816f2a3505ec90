import type { Run } from '../engine/head';
import type { Progress, Task } from '../engine/task';
import { isPostponement } from '../model/postponement';
import type { StoredFailure } from '../model/values';
import { activityFailureTerm, GROUP_FIELDS } from './failure-terms';
import type { Term } from './filter';

// What the index holds of a run's pending activities. Other fields begin with a digit, so these cannot clash with them.

export const ACTIVITY_FIELD_PREFIX = 'activity.';

export const ACTIVITY_FIELDS = {
  type: `${ACTIVITY_FIELD_PREFIX}type`,
  attempt: `${ACTIVITY_FIELD_PREFIX}attempt`,
  paused: `${ACTIVITY_FIELD_PREFIX}paused`,
  failureType: `${ACTIVITY_FIELD_PREFIX}failureType`,
  /** The messages of a failure and its causes, in lower case. */
  failure: `${ACTIVITY_FIELD_PREFIX}failure`,
} as const;

/** A run with a term in this field needs its activities read again. The value tells one such mark from the next. */
export const STALE_FIELD = 'stale';
/** The mark that a write of the run's head leaves. */
export const STALE_HEAD = 'head';

const MAX_VALUES_PER_FIELD = 200;
const MAX_TEXT_LENGTH = 1_000;
const MAX_CAUSES = 8;

/** The distinct values of one run's pending activities. */
export class ActivityTerms {
  private readonly fields = new Map<string, Set<string | number>>();

  get terms(): Term[] {
    return [...this.fields].flatMap(([field, values]) => [...values].map((value): Term => [field, value]));
  }

  add(run: Run, task: Task, progress?: Progress): void {
    const { seq, settings } = task;
    this.addValue(ACTIVITY_FIELDS.type, task.activityType);
    this.addValue(ACTIVITY_FIELDS.attempt, (settings.local ? run.localAttempts?.[seq] : progress)?.attempt ?? 1);
    this.addValue(ACTIVITY_FIELDS.paused, task.overridden?.isPaused ? 1 : 0);
    const failure = settings.local
      ? run.localFailures?.findLast((failed) => failed.seq === seq)?.failure
      : progress && lastFailureOf(progress);
    if (!failure) return;
    this.addValue(GROUP_FIELDS[1], activityFailureTerm(task.activityType, failure, !!task.overridden?.isPaused));
    const type = failure.applicationFailureInfo?.type ?? failure.timeoutFailureInfo?.timeoutType;
    if (typeof type === 'string') this.addValue(ACTIVITY_FIELDS.failureType, type.slice(0, MAX_TEXT_LENGTH));
    const messages: string[] = [];
    for (let link: StoredFailure | undefined = failure; link && messages.length < MAX_CAUSES; link = link.cause)
      messages.push(`${link.message}`.slice(0, MAX_TEXT_LENGTH));
    // SQLite's patterns stop at a NUL.
    const text = messages.join(': ').slice(0, MAX_TEXT_LENGTH).replaceAll('\0', ' ');
    this.addValue(ACTIVITY_FIELDS.failure, text.toLowerCase());
  }

  private addValue(field: string, value: string | number): void {
    const values = this.fields.get(field) ?? new Set();
    if (values.size < MAX_VALUES_PER_FIELD) this.fields.set(field, values.add(value));
  }
}

function lastFailureOf({ lastFailure, failures }: Progress): StoredFailure | undefined {
  return lastFailure && isPostponement(lastFailure) ? failures?.at(-1)?.failure : lastFailure;
}
