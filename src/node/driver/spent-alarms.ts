import type { Draft } from '../../engine/draft';
import type { PendingInput } from './pending-input';

const MAX_RUNS = 50_000;

/**
 * The runs that this node has closed with nothing left to do, and whose alarm has yet to come: that of a timeout which
 * was not reached, or of a timer which the node fired itself. Such an alarm needs no turn, which saves a read and a commit.
 */
export class SpentAlarms {
  private readonly runIds = new Set<string>();

  /** Call once a turn's effects are performed. */
  noteTurn({ head: { run, unsettled, deleted }, events }: Draft): void {
    if (!run?.alarms || run.status === 'RUNNING' || events.length === 0 || unsettled || deleted) return;
    // Only the ids of alarms that went to another node stay here, and forgetting one only costs its turn.
    if (this.runIds.size >= MAX_RUNS) this.runIds.clear();
    this.runIds.add(run.runId);
  }

  /**
   * A message that another node can have had may be that node's reminder, which only a commit makes it distrust. The same
   * goes for the forwarded copy of such a message, which is itself new, but counts the original's deliveries.
   */
  take(pending: PendingInput): boolean {
    const { input, repeats } = pending;
    return input.kind === 'alarm' && this.runIds.delete(input.runId) && !repeats && pending.canRemind();
  }
}
