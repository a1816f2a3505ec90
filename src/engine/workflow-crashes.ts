import type { StoredFailure } from '../model/values';
import type { Draft } from './draft';
import type { Run } from './head';

// Code that stalls or kills a node must be tried again far less eagerly than code that merely throws.

/**
 * A run with this crash count runs its code only in quarantine. A lost node adds only one to the count, so an ordinary
 * failover is not slowed.
 */
export const CRASHES_BEFORE_QUARANTINE = 2;

const FIRST_PAUSE_MS = 60_000;
const LONGEST_PAUSE_MS = 6 * 3_600_000;
const MAX_CODES_REMEMBERED = 8;

export const KILLED_ITS_NODE: StoredFailure = {
  message:
    "The node died or hung while it ran this workflow's code, as others had before it. Look for process.exit(), " +
    'an endless loop or a lack of memory. The run is tried again when the code changes, and now and then.',
  applicationFailureInfo: { type: 'WorkflowCrash' },
};

/** `count` is how often an input of the run was delivered and not acknowledged. Code that returns clears the count. */
export function countCrashes(run: Run, count: number): void {
  run.doubts = Math.min((run.doubts ?? 0) + count, CRASHES_BEFORE_QUARANTINE);
}

/** Lengthens the pause that was just recorded, and notes which build of the code stalled or killed the node. */
export function prolongPause({ head, nowMs }: Draft, codeId: string): void {
  const paused = head.run!.paused!;
  const { count = 0, codeIds = [] } = paused.harm ?? {};
  const others = codeIds.filter((id) => id !== codeId);
  paused.harm = { count: count + 1, codeIds: [...others, codeId].slice(-MAX_CODES_REMEMBERED) };
  paused.retryAtMs = nowMs + Math.min(FIRST_PAUSE_MS * 4 ** count, LONGEST_PAUSE_MS);
}

/**
 * Notes whose death has caused the pause that was just recorded. That node may only be cut off. It may also have hung
 * for long in the run's code, and would do so again, so only a run's first such pause can be withdrawn.
 */
export function noteDeadMark({ paused }: Run, mark: string): void {
  if (paused!.harm!.count === 1) paused!.deadMark = mark;
}

/** If the run is paused for having killed the node with this mark, makes it due now, and returns true. */
export function withdrawPause({ head, nowMs }: Draft, liveMark: string): boolean {
  const { paused } = head.run!;
  if (paused?.deadMark === undefined || paused.deadMark !== liveMark) return false;
  head.run!.paused = { ...paused, deadMark: undefined, retryAtMs: nowMs };
  return true;
}

/**
 * Whether a paused run should be tried early on this build of the code. A node that the run has killed comes back with
 * the same build, which is no reason to try.
 */
export function isWorthRetrying({ paused }: Run, codeId: string): boolean {
  return paused !== undefined && !paused.harm?.codeIds.includes(codeId);
}
