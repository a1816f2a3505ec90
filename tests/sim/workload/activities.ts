import { ApplicationFailure, Context } from '../../../src/activity';
import { delay, every } from '../../../src/model/clock';
import type { SimProcess } from '../world/process';

/** How an activity is to behave. */
export interface Chore {
  durationMs: number;
  /** This many attempts fail. */
  failures: number;
  beatMs?: number;
  ignoresCancel?: boolean;
  resultBytes: number;
  padding: string;
}

export function activitiesFor(process: SimProcess) {
  const { clock, world } = process;
  return {
    async work(chore: Chore): Promise<{ execution: number; padding: string }> {
      // A process that was killed in the middle of a macrotask goes on to its end here, but not in truth.
      if (process.isDead) return new Promise(() => {});
      const context = Context.current();
      const { workflowExecution, activityId, attempt, isLocal } = context.info;
      const { runId } = workflowExecution;
      const execution = world.ledger.noteExecution({ process, runId, seq: Number(activityId), attempt, isLocal });
      const stopBeating = chore.beatMs ? every(clock, chore.beatMs, () => context.heartbeat(attempt)) : undefined;
      try {
        if (chore.durationMs > 0) {
          await Promise.race([delay(clock, chore.durationMs), ...(chore.ignoresCancel ? [] : [context.cancelled])]);
        }
        if (attempt <= chore.failures) throw ApplicationFailure.retryable('Planned failure');
        execution.hasSucceeded = true;
        return { execution: execution.id, padding: 'r'.repeat(chore.resultBytes) };
      } finally {
        stopBeating?.();
        execution.hasEnded = true;
      }
    },
  };
}
