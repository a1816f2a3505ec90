import type { CancelReason } from '../../activity/context';
import type { RunLocalActivity } from '../../actor/context';
import type { ActivityOutcome } from '../../model/events';
import { CANCELLED_BEFORE_START, type Task } from '../../model/task';
import { Gate } from '../../store/parallel';
import { Attempt } from './attempt';
import type { ActivityHost } from './host';
import type { Job } from './running';

/** Runs attempts in the actor's own process, at most `slots` at a time. Their retries are the run's business. */
export function localActivityRunner(host: ActivityHost, slots: number): RunLocalActivity {
  const gate = new Gate(slots);
  return async (task, attempt, report) => {
    const job = new LocalJob(host, task, attempt);
    host.running.add(job);
    await report(await gate.run(() => job.run()));
    host.running.delete(job);
  };
}

class LocalJob implements Job {
  readonly hasBegun = true;
  private readonly attempt: Attempt;

  constructor(
    private readonly host: ActivityHost,
    readonly task: Task,
    attempt: number,
  ) {
    this.attempt = new Attempt(host, task, { attempt, dueAtMs: host.mesh.clock.now() });
  }

  stop(reason: CancelReason): void {
    this.attempt.cancel(reason);
  }

  async run(): Promise<ActivityOutcome | undefined> {
    if (this.host.isStopping) return undefined;
    if (this.attempt.context.cancelReason) return CANCELLED_BEFORE_START;
    const end = await this.attempt.run();
    return end.failure ? { failure: end.failure, retryState: 'IN_PROGRESS', identity: this.host.identity } : end;
  }
}
