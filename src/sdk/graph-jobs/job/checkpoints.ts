import { conditionAtRest } from '../../../sandbox/api/conditions';
import { ContinueAsNew, log, makeContinueAsNewFunc, sleep, workflowInfo } from '../../workflow';
import type { JobContext } from './context';

const STEPS_PER_RUN = 1_000;
const MOST_STEPS_BETWEEN_TRIES = 16_000;
const STEPS_PER_LOOK = 32;
const DRAIN_MS = 1_000;

const continueJob = makeContinueAsNewFunc({ versioningIntent: 'COMPATIBLE' });

/**
 * Keeps a long job's history short, by continuing as new with the job's state. Timers, hooks, children and streamed
 * replies carry over to the next run. A worker's activity cannot, so the job takes no steps until those in flight have
 * returned, and waits a second at most.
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
    // A checkpoint's size grows with the open waits and queued steps, so a job with many takes checkpoints less often.
    this.isDue = isLarge || this.steps >= this.interval + 2 * (waits.size + steps.length);
  }

  /** Throws `ContinueAsNew`, or returns if the job has to go on in this run. */
  async take(): Promise<void> {
    const { job } = this;
    if (job.busyCount > 0) await conditionAtRest(() => job.busyCount === 0 || job.isOver, DRAIN_MS);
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

/**
 * Resolves once every event of the current activation has been handled, so that none can be lost. It relies on
 * `conditionAtRest()`, which tests a second time only at that point.
 */
export function untilBlocked(): Promise<void> {
  let tests = 0;
  return conditionAtRest(() => ++tests > 1);
}
