import type { Progress, Task } from './task';
import type { StoredFailure } from '../model/values';

// An activity that loses its worker twice running is a suspect. Suspects take turns on probation, one to a worker,
// and only a worker that dies during a probation counts against one.

const LOSSES_BEFORE_PROBATION = 2;
const STRIKES_TO_CONVICT = 3;
const FIRST_PROBATION_MS = 1_000;
const LONGEST_PROBATION_MS = 600_000;

export function isSuspect(lost = 0): boolean {
  return lost >= LOSSES_BEFORE_PROBATION;
}

/** It starts short, so that suspects hardly delay each other, and grows to catch one that kills slowly. */
export function probationMs(lost: number): number {
  return Math.min(FIRST_PROBATION_MS * 2 ** (lost - LOSSES_BEFORE_PROBATION), LONGEST_PROBATION_MS);
}

/** What the next attempt inherits from a lost one. Long work meets deaths that are not its fault, and starts afresh. */
export function afterLoss(attempt: Progress, nowMs: number): Pick<Progress, 'lost' | 'strikes'> {
  const { lost = 0, strikes, startedAtMs = nowMs } = attempt;
  return nowMs - startedAtMs > LONGEST_PROBATION_MS ? { lost: 1 } : { lost: lost + 1, strikes };
}

export function isPoison(strikes = 0): boolean {
  return strikes >= STRIKES_TO_CONVICT;
}

export function poisonFailure({ activityType }: Task, lost: number): StoredFailure {
  return {
    message:
      `Activity ${activityType} lost its worker ${lost} times running, so it seems to kill or hang the process. ` +
      'Look for process.exit(), an uncaught exception or a lack of memory, and then retry its dead letter.',
    applicationFailureInfo: { type: 'ActivityCrash', nonRetryable: true },
  };
}
