import type { TimeShare } from '../../sandbox/execution/budget';
import { HEAVY_MS, type HeavyQueue, type HeavyRun } from './heavy-queue';

/**
 * Decides when one actor's code may compute. Synchronous code cannot be suspended, so code that must give way is
 * aborted, and is run again by replay when the heavy queue comes to it.
 */
export class CodeTime implements TimeShare, HeavyRun {
  isQueued = false;
  private workflowType = '';
  /** The longest activation of this turn. Unset if no code has run in it. */
  private spentMs: number | undefined;
  private aborts = 0;
  /** While this is above 0, the run asks before it begins. It doubles with each abort, since each costs a replay. */
  private lightTurnsToTrust = 0;

  constructor(
    private readonly queue: HeavyQueue,
    private readonly actor: { wake(): void },
  ) {}

  /** Ask before any code runs. If not, the actor is woken when it may. */
  mayBegin(workflowType: string): boolean {
    if (this.isQueued) return false;
    this.workflowType = workflowType;
    if (this.lightTurnsToTrust > 0 && !this.isHolder) {
      if (this.queue.isFree) this.queue.holder = this;
      else this.join();
    }
    if (!this.isQueued) this.spentMs ??= 0;
    return !this.isQueued;
  }

  mustGiveWay(spentMs: number): boolean {
    const { queue, workflowType } = this;
    this.spentMs = Math.max(this.spentMs ?? 0, spentMs);
    if (this.isHolder || spentMs < queue.budgetOf(workflowType)) return false;
    if (queue.isFree && !queue.doOthersWait) {
      queue.holder = this;
      return false;
    }
    this.aborts++;
    this.spentMs = undefined;
    queue.noteGaveWay(workflowType, spentMs);
    this.join();
    return true;
  }

  grant(): void {
    this.isQueued = false;
    this.actor.wake();
  }

  /** A right that was granted during the turn, and so has not been used, is kept for the next. */
  endTurn(): void {
    const { spentMs } = this;
    if (spentMs === undefined) return;
    this.spentMs = undefined;
    if (spentMs >= HEAVY_MS) this.lightTurnsToTrust = 2 ** this.aborts;
    else if (this.lightTurnsToTrust > 0) this.lightTurnsToTrust--;
    if (this.isHolder) this.queue.release(this.workflowType, spentMs);
  }

  /** The actor has no code to run any more. */
  withdraw(): void {
    if (this.isQueued) this.queue.leave(this.workflowType, this);
    else if (this.isHolder) this.queue.release(this.workflowType, undefined);
    this.isQueued = false;
  }

  private get isHolder(): boolean {
    return this.queue.holder === this;
  }

  private join(): void {
    this.isQueued = true;
    this.queue.join(this.workflowType, this);
  }
}
