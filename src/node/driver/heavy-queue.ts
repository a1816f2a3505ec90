import { ambient } from '../../base/ambient';
import { type Clock, delay } from '../../base/clock';

/** An activation that computes for this long is heavy. It is also the most that any may take before it must give way. */
export const HEAVY_MS = 250;
const LEAST_BUDGET_MS = 10;
/** A rest ends early once no run has had a turn for this share of its length, or for `HEAVY_MS`. */
const QUIET_SHARE = 0.05;
const MAX_TYPES_REMEMBERED = 1_000;

export interface HeavyRun {
  /** It now has the right to compute, and must call `release`. */
  grant(): void;
}

/**
 * Shares a process's one thread between runs whose code computes for long, and all the others. Heavy runs take their
 * full `workflowTaskTimeout` one at a time. After each comes a rest, as long as its computing was, for the other runs.
 */
export class HeavyQueue {
  private static readonly byClock = new WeakMap<Clock, HeavyQueue>();

  holder: HeavyRun | undefined;
  private workingActors = 0;
  private hasSeenWork = false;
  /** By workflow type. The types take turns, so that a flood of one does not hold up the heavy runs of another. */
  private readonly waiting = new Map<string, Set<HeavyRun>>();
  private readonly budgets = new Map<string, number>();
  /** The length of the rest that is under way, or 0. */
  private restMs = 0;

  private constructor(private readonly clock: Clock) {}

  /** The workers of one process share its clock, as they do its thread. */
  static of(clock: Clock): HeavyQueue {
    if (!this.byClock.has(clock)) this.byClock.set(clock, new HeavyQueue(clock));
    return this.byClock.get(clock)!;
  }

  get isFree(): boolean {
    return !this.holder && this.restMs === 0;
  }

  /** Whether an actor besides the one that asks is in the middle of a turn. */
  get doOthersWait(): boolean {
    return this.workingActors > 1;
  }

  noteWorkBegun(): void {
    this.workingActors++;
  }

  noteWorkEnded(): void {
    this.workingActors--;
    this.hasSeenWork = true;
  }

  /** How long an activation of this type may compute before it needs the right to. */
  budgetOf(workflowType: string): number {
    return this.budgets.get(workflowType) ?? HEAVY_MS;
  }

  /** Halves the type's budget, so that finding each of a flood of runaways costs little. */
  noteGaveWay(workflowType: string, spentMs: number): void {
    if (this.budgets.size >= MAX_TYPES_REMEMBERED) this.budgets.clear();
    this.budgets.set(workflowType, Math.max(LEAST_BUDGET_MS, this.budgetOf(workflowType) / 2));
    this.addRest(spentMs);
  }

  /** Only while the queue is not free, since `release` and the end of a rest are what serve it. */
  join(workflowType: string, run: HeavyRun): void {
    this.waiting.set(workflowType, (this.waiting.get(workflowType) ?? new Set()).add(run));
  }

  leave(workflowType: string, run: HeavyRun): void {
    const runs = this.waiting.get(workflowType);
    if (runs?.delete(run) && runs.size === 0) this.waiting.delete(workflowType);
  }

  /** `spentMs` is unset if the holder ran no code after all. A light turn shows that the type's budget was too small. */
  release(workflowType: string, spentMs: number | undefined): void {
    this.holder = undefined;
    if (spentMs !== undefined && spentMs >= HEAVY_MS) this.addRest(spentMs);
    else if (spentMs !== undefined) this.budgets.delete(workflowType);
    this.grantNext();
  }

  private addRest(lengthMs: number): void {
    // Deferred, since this may be the middle of workflow code, whose time is no rest. The async context is
    // cleared, or the turns that follow the rest would count as part of that code, and keep it in memory.
    if (this.restMs === 0) ambient.run({}, () => this.clock.defer(() => void this.rest()));
    this.restMs += lengthMs;
  }

  private async rest(): Promise<void> {
    const beganAt = this.clock.elapsed();
    do {
      this.hasSeenWork = false;
      await delay(this.clock, Math.min(this.restMs * QUIET_SHARE, HEAVY_MS));
    } while ((this.hasSeenWork || this.workingActors > 0) && this.clock.elapsed() - beganAt < this.restMs);
    this.restMs = 0;
    this.grantNext();
  }

  private grantNext(): void {
    const [first] = this.waiting;
    if (!first || !this.isFree) return;
    const [workflowType, runs] = first;
    const [run] = runs;
    runs.delete(run);
    this.waiting.delete(workflowType);
    if (runs.size > 0) this.waiting.set(workflowType, runs);
    (this.holder = run).grant();
  }
}
