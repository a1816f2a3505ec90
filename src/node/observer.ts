import type { RepairProblem } from '../access/repair/findings';
import type { Draft } from '../engine/draft';
import type { Task } from '../engine/task';
import type { StoredFailure } from '../model/values';
import type { StoreErrorCode } from '../storage/store';

/** Is told what a node does, so that it can be measured. Its methods must be quick, and must not throw. */
export interface NodeObserver {
  /** `waitedMs` is the time since the attempt fell due. */
  attemptBegan(task: Task, attempt: number, waitedMs: number): void;
  /** With no failure, the function has returned its result, or has left the attempt for a client to finish. */
  attemptEnded(task: Task, tookMs: number, failure: StoredFailure | undefined): void;
  /** A call to NATS has failed, other than by losing a compare-and-set. */
  storeFailed(code: StoreErrorCode): void;
  /** The process's event loop was blocked, by the code of `task` if that is known. */
  loopBlocked(tookMs: number, task: Task | undefined): void;
  /** A run was not in memory, and had to be read. */
  loaded(): void;
  /** The node has started lost work again, or has fired an alarm that the server left `overdue`. */
  repaired(problem: RepairProblem | 'overdue'): void;
  /** A check has found the server's scheduler stopped. */
  schedulerMissed(): void;
  /** An inbox or task stream was purged or deleted. */
  streamLost(): void;
  /** A trigger has tried to go on, and could not. */
  triggerFailed(name: string): void;
  /** `tookMs` covers the whole turn up to its commit, and the `conflicts` before it. */
  committed(draft: Draft, tookMs: number, conflicts: number, hasPaused: boolean): void;
}
