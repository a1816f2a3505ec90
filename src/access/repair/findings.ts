import type { Input } from '../../engine/inputs';
import { idToken } from '../../storage/names';

/**
 * What `client.repair()` can find.
 *
 * - `turn`: the run has work for its owner (news, a local activity, a child to start), and no input to bring a turn.
 * - `settling`: the same for a closed run's clean-up.
 * - `alarm`, `expiry`: nothing will wake the run for its next deadline, or remove it after the retention time.
 * - `task`: a pending activity has no task.
 * - `outcome`: an activity has ended, but its run was never told.
 * - `child`: a child has ended or is gone, but its parent was never told.
 * - `hook`: the record of an open hook or escalation is gone, so nothing can reach it.
 * - `paused`: the run is paused, and `retryPaused` was asked for.
 * - `orphan`: a stored part that nothing refers to.
 * - `damaged`: a record that cannot be read, or a hook whose token another run has taken. A repair only reports it.
 */
export type RepairProblem =
  'turn' | 'settling' | 'alarm' | 'expiry' | 'task' | 'outcome' | 'child' | 'hook' | 'paused' | 'orphan' | 'damaged';

/** One thing that `client.repair()` found wrong. */
export interface RepairFinding {
  problem: RepairProblem;
  workflowId?: string;
  runId?: string;
  detail: string;
}

export interface Finding extends RepairFinding {
  /** Identifies the finding. Two diagnoses give the same key only if the work has not moved on in between. */
  key: string;
  /** An inbox message with this tag shows that the work is on its way after all. */
  unless?: string;
  /** The task queue whose inbox would hold that message. Otherwise the case says. */
  inbox?: string;
  /** Safe to repeat, and harmless if the finding was mistaken. */
  fix?(): Promise<unknown>;
}

/** Something to examine. It is examined again before anything is done about it. */
export interface Case {
  /** The task queue whose inbox may hold messages about the case. If unset, any inbox may. */
  taskQueue?: string;
  diagnose(): Promise<Finding[]>;
}

/** A tag describes an inbox message, so that a finding can name the message that would resolve it. */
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
