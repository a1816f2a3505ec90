import type { Emitted } from '../model/topics';
import type { Draft } from './draft';
import type { Receipt, Run } from './head';
import type { Input } from './inputs';
import type { RunState } from './run-state';
import type { TaskId } from './task';
import type { ActivityKind } from './task';

/** An input, with what the rules need to know of its delivery. */
export interface StepInput {
  readonly input: Input;
  /** The sender that waits for the receipt. */
  readonly replyTo?: string;
  /** How often the input was delivered before, perhaps to nodes that crashed because of it. */
  readonly repeats?: number;
}

/** What the rules need to know of the node that owns the run. */
export interface Owner {
  readonly taskQueue: string;
  /** A node that is stopping stores its inputs, but runs no code and fires no timer. */
  readonly isStopping: boolean;
  /** Tells one build of the workflow code from another. */
  readonly codeId: string;
  /** What this node writes into a run's header before it runs the code in quarantine. */
  readonly quarantineMark: string;
  hasWorkflow(run: Run): boolean;
  /** Whether a slot of this node is likely to take an activity at once. */
  hasFreeSlot(taskQueue: string, activity: ActivityKind): boolean;
}

/** A quarantine is two turns: the first commits the node's mark, and the second runs the code and removes the mark. */
export type QuarantineStage = 'mark' | 'run';

/** What one step has found out so far, besides the draft itself. After a commit conflict, the turn begins with a new one. */
export class Turn {
  readonly replies: { from: StepInput; receipt: Receipt }[] = [];
  /** Open activities whose task a worker has dropped, so that it must be sent again. */
  readonly droppedTasks: number[] = [];
  /** Activities that a worker reported on after their end, and whose records nothing else would remove. */
  readonly endedActivities: (TaskId & { taskQueue?: string })[] = [];
  /** How many crashes the inputs suggest. */
  crashCount = 0;
  /** Set if an input asks for a paused run to be tried now. */
  retry: true | 'always' | undefined;
  /** Set if the code has run. It holds the events that the code published. */
  activation: { emitted?: Emitted[] } | undefined;
  hasPaused = false;
  /** This node lacks the workflow type, and another has it. */
  isDelegated = false;
  /** The code is due, but may have crashed nodes before. */
  awaitsQuarantine = false;
  /** The code is due, but lets other runs go first. The owner takes another turn when its time has come. */
  isDeferred = false;

  constructor(
    readonly state: RunState,
    readonly draft: Draft,
  ) {}
}
