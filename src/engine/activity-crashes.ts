import type { StoredFailure } from '../model/values';
import type { Progress, Task } from './task';

// An activity whose worker dies twice in a row may be the cause. It then runs in quarantine: a worker runs one such
// activity at a time, so that its death can be blamed on one of them. Only those deaths (`strikes`) fail the activity.

const LOSSES_BEFORE_QUARANTINE = 2;
const CRASHES_BEFORE_FAILURE = 3;
const FIRST_QUARANTINE_MS = 1_000;
const LONGEST_QUARANTINE_MS = 600_000;

export function needsQuarantine(lost = 0): boolean {
  return lost >= LOSSES_BEFORE_QUARANTINE;
}

/**
 * How long an attempt stays in quarantine. The time starts short, so that other quarantined activities hardly wait, and
 * grows to catch a slow crash.
 */
export function quarantineMs(lost: number): number {
  return Math.min(FIRST_QUARANTINE_MS * 2 ** (lost - LOSSES_BEFORE_QUARANTINE), LONGEST_QUARANTINE_MS);
}

/**
 * The crash counts that the next attempt inherits from a lost one. An attempt that ran for long was probably hit by an
 * unrelated failure, so its counts start again.
 */
export function afterLoss(attempt: Progress, nowMs: number): Pick<Progress, 'lost' | 'strikes'> {
  const { lost = 0, strikes, startedAtMs = nowMs } = attempt;
  return nowMs - startedAtMs > LONGEST_QUARANTINE_MS ? { lost: 1 } : { lost: lost + 1, strikes };
}

export function keepsCrashing(strikes = 0): boolean {
  return strikes >= CRASHES_BEFORE_FAILURE;
}

export function crashFailure({ activityType }: Task, lost: number): StoredFailure {
  return {
    message:
      `Activity ${activityType} lost its worker ${lost} times running, so it seems to kill or hang the process. ` +
      'Look for process.exit(), an uncaught exception or a lack of memory, and then retry its dead letter.',
    applicationFailureInfo: { type: 'ActivityCrash', nonRetryable: true },
  };
}
