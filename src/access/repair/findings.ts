import type { Input } from '../../engine/inputs';
import { idToken } from '../../storage/names';

/**
 * - `turn`: the run has work for its owner (news, a local activity, a child to start), and no input to bring a turn.
 * - `settling`: the same for a closed run's last duties.
 * - `alarm`, `expiry`: nothing will wake the run for its next deadline, or remove it after the retention time.
 * - `task`: a pending activity has no task.
 * - `outcome`: an activity has ended, but its run was never told.
 * - `child`: a child has ended or is gone, but its parent was never told.
 * - `hook`: the record of an open hook or escalation is gone, so nothing can reach it.
 * - `paused`: the run is paused, and `retryPaused` was asked for.
 * - `orphan`: a stored part that nothing refers to.
 * - `damaged`: a record that cannot be read, or a hook whose token another run has taken. A repair can only point it out.
 */
export type RepairProblem =
  'turn' | 'settling' | 'alarm' | 'expiry' | 'task' | 'outcome' | 'child' | 'hook' | 'paused' | 'orphan' | 'damaged';

export interface RepairFinding {
  problem: RepairProblem;
  workflowId?: string;
  runId?: string;
  detail: string;
}

export interface Finding extends RepairFinding {
  /** The same in two diagnoses only if nothing has moved in between. */
  key: string;
  /** An inbox letter with this tag shows that the work is on its way after all. */
  unless?: string;
  /** Safe to repeat, and harmless if the finding was mistaken. */
  fix?(): Promise<unknown>;
}

/** Something to examine. It is examined again before anything is done about it. */
export interface Case {
  /** Whose inbox may hold letters that concern it. Without one, any may. */
  taskQueue?: string;
  diagnose(): Promise<Finding[]>;
}

export const tags = {
  anyInput: (workflowToken: string): string => `workflow ${workflowToken}`,
  of: (kind: Input['kind'], runId: string, number = 0): string => `${kind} ${runId} ${number}`,
  blob: (key: string): string => `blob ${key}`,
};

export function tagsOf(input: Input): string[] {
  const any = tags.anyInput(idToken(input.workflowId));
  if (input.kind === 'nudge' && input.dropped)
    return [any, tags.of('activity', input.dropped.runId, input.dropped.seq)];
  if (input.kind === 'alarm') return [any, tags.of('alarm', input.runId, input.atMs)];
  if (input.kind === 'expire') return [any, tags.of('expire', input.runId)];
  return 'seq' in input ? [any, tags.of(input.kind, input.runId, input.seq)] : [any];
}
