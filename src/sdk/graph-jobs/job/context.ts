import type { CancellationScope } from '../../workflow';
import type { Graph } from '../manifest/model';
import type { JobState, Step } from './state';

/** What the code for waits, messages and checkpoints needs from the job that it works for. */
export interface JobContext {
  readonly graph: Graph;
  readonly state: JobState;
  readonly workflowId: string;
  /** The id of the job's first run, which stays the same across checkpoints. */
  readonly gid: string;
  readonly rootScope: CancellationScope;
  /** Whether the job has ended, was interrupted or was cancelled. */
  readonly isOver: boolean;
  /** How many tracked calls are in flight. Their answers would be lost if this run continued as new. */
  readonly busyCount: number;
  /** Queues a step for the interpreter, and runs the queue. */
  push(step: Step): void;
  /** Counts `call` as in flight until it ends, which delays checkpoints. With `delaysEnd`, it also delays the job's end. */
  track<T>(
    call: Promise<T>,
    onValue?: (value: T) => void,
    onError?: (error: unknown) => void,
    delaysEnd?: boolean,
  ): void;
  /** Signals another job. A failure is ignored, since it means that the other job has ended. */
  tell(workflowId: string, name: string, ...args: unknown[]): void;
  /** Fails the job for an error that came after the activity that caused it had finished. */
  failLate(message: string): void;
}
