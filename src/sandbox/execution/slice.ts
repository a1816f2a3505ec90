import type { Waiter } from '../../base/coroutine';
import type { Command } from '../../engine/events';
import type { Activation, Activator } from './activator';
import { Budget, type TimeShare } from './budget';
import { type ExclusiveJob, whenBlocked } from './exclusive';

/** A slow replay ends its slice after this long, and goes on in the next. */
const SLICE_MS = 100;

/** Runs activations from the cursor on, with no other code in between. The waiter gets the commands of the last. */
export class Slice implements ExclusiveJob {
  private endAt = Infinity;
  private budget: Budget | undefined;

  constructor(
    private readonly activator: Activator,
    private readonly activations: Activation[],
    private readonly cursor: { next: number },
    private readonly timeShare: TimeShare | undefined,
    private readonly waiter: Waiter<Command[]>,
  ) {}

  begin(): void {
    const { run } = this.activator;
    if (this.activations.length > 1) this.endAt = run.host.clock.elapsed() + SLICE_MS;
    this.budget = Budget.open(run, this.timeShare);
    this.openNext();
  }

  onUnhandled(error: unknown): void {
    this.activator.run.reportBug(error);
  }

  end(): void {
    const { bug } = this.activator.run;
    this.budget!.close();
    if (bug) this.activator.checkModules(bug.error);
  }

  settle(): void {
    const { bug, commands } = this.activator.run;
    if (bug) this.waiter.reject(bug.error);
    else this.waiter.resolve(commands);
  }

  private openNext(): void {
    this.budget!.renewTime();
    this.activator.open(this.activations[this.cursor.next]);
    whenBlocked(this.onBlocked);
  }

  private readonly onBlocked = (): void => {
    const { activator, cursor } = this;
    const { run } = activator;
    const activation = this.activations[cursor.next];
    if (!run.bug && activator.unblockConditions(activation)) return whenBlocked(this.onBlocked);
    activator.close(activation);
    if (!run.bug && ++cursor.next < this.activations.length && run.host.clock.elapsed() < this.endAt) this.openNext();
  };
}
