import { condition, ContinueAsNew, log, makeContinueAsNewFunc, sleep, workflowInfo } from '../../workflow';
import type { JobContext } from './context';

const STEPS_PER_RUN = 1_000;
const MOST_STEPS_BETWEEN_TRIES = 16_000;
const STEPS_PER_LOOK = 32;
const DRAIN_MS = 1_000;

const continueJob = makeContinueAsNewFunc({ versioningIntent: 'COMPATIBLE' });

/**
 * Keeps a long job's history short, by continuing as new with the job's state. Timers, hooks, children and streamed
 * replies go with it. A worker's call cannot, so the job takes no steps until those are back, for a second at most.
 */
export class Checkpoints {
  isDue = false;
  private steps = 0;
  private interval = STEPS_PER_RUN;

  constructor(private readonly job: JobContext) {}

  countStep(): void {
    const { waits, steps } = this.job.state;
    if (++this.steps % STEPS_PER_LOOK !== 0) return;
    const isLarge = this.interval === STEPS_PER_RUN && this.steps > waits.size && workflowInfo().continueAsNewSuggested;
    // A checkpoint costs as much as is open, so a wide job takes them more rarely.
    this.isDue = isLarge || this.steps >= this.interval + 2 * (waits.size + steps.length);
  }

  /** Throws `ContinueAsNew`, or returns if the job has to go on in this run. */
  async take(): Promise<void> {
    const { job } = this;
    if (job.busyCount > 0) await condition(() => job.busyCount === 0 || job.isOver, DRAIN_MS);
    await untilBlocked();
    if (job.busyCount === 0 && !job.isOver) {
      await continueJob(undefined, { checkpoint: job.state.save() }).catch((error: unknown) => {
        if (error instanceof ContinueAsNew) throw error;
        log.warn('The job goes on without a checkpoint.', { cause: (error as Error).message });
        return sleep(1);
      });
    }
    this.isDue = false;
    this.steps = 0;
    this.interval = Math.min(2 * this.interval, MOST_STEPS_BETWEEN_TRIES);
  }
}

/** A condition is tested again only once all the news of the activation has taken its effect, and none can be lost. */
export function untilBlocked(): Promise<void> {
  let tests = 0;
  return condition(() => ++tests > 1);
}
