import { activityInfo, ApplicationFailure, Context, getStream } from '../../../src/sdk/activity';
import { delay, every } from '../../../src/base/clock';
import { decode } from '../../../src/storage/records';
import type { Execution } from '../world/ledger';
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
  /** It writes the numbers below `LINES` to its run's stream: the first at once, and the rest as it ends. */
  prints?: 'afresh' | 'resuming';
}

export const LINES = 3;

function begin(process: SimProcess): Execution {
  const { workflowExecution, taskToken, attempt, isLocal, taskQueue, activityType, priority } = activityInfo();
  const { seq } = decode<{ seq: number }>(taskToken, 'The task token');
  const { runId } = workflowExecution;
  return process.world.ledger.noteExecution({
    process,
    runId,
    seq,
    attempt,
    isLocal,
    taskQueue,
    activityType,
    fairnessKey: priority?.fairnessKey,
  });
}

export function graphWorkerFor(process: SimProcess) {
  return async () => {
    if (process.isDead) return new Promise<never>(() => {});
    const execution = begin(process);
    await delay(process.clock, process.world.dice.scale(1, 1_500));
    execution.hasSucceeded = execution.hasEnded = true;
    return { data: { execution: execution.id } };
  };
}

export function activitiesFor(process: SimProcess) {
  const { clock } = process;
  return {
    async work(chore: Chore): Promise<{ execution: number; padding: string }> {
      // A process that was killed in the middle of a macrotask goes on to its end here, but not in truth.
      if (process.isDead) return new Promise(() => {});
      const context = Context.current();
      const execution = begin(process);
      const { attempt } = execution;
      const stopBeating = chore.beatMs ? every(clock, chore.beatMs, () => context.heartbeat(attempt)) : undefined;
      try {
        let line = chore.prints === 'resuming' ? (await getStream().resume()).count : 0;
        if (chore.prints && line < LINES) void getStream().write(line++);
        if (chore.durationMs > 0) {
          await Promise.race([delay(clock, chore.durationMs), ...(chore.ignoresCancel ? [] : [context.cancelled])]);
        }
        if (attempt <= chore.failures) throw ApplicationFailure.retryable('Planned failure');
        while (chore.prints && line < LINES) void getStream().write(line++);
        execution.hasSucceeded = true;
        return { execution: execution.id, padding: 'r'.repeat(chore.resultBytes) };
      } finally {
        stopBeating?.();
        execution.hasEnded = true;
      }
    },
  };
}
