import { toPromise } from '../../base/coroutine';
import { type Cancel, every, poll } from '../../base/clock';
import { privateLane } from '../../engine/lanes';
import { CancelledFailure } from '../../model/failures';
import type { AttemptContext } from '../../node/activities/context';
import type { ActivityHost } from '../../node/activities/host';
import { recoverTask } from '../../node/activities/recover-task';
import type { Disposition } from '../../node/activities/task-ending';
import { TaskJob } from '../../node/activities/task-job';
import { withRetries } from '../../storage/retries';
import type { Delivery, Entry, Queue } from '../../storage/store';
import { unqueuedDelivery } from '../../storage/unqueued-delivery';
import type { SessionRequest } from './request';

const LOOK_MS = 1_000;
const CHECK_ON_JOBS_MS = 10_000;
const IGNORE = (): void => {};

interface Waiting extends Entry {
  deliveryCount: number;
}

/**
 * The worker's side of a session. It reads the session's tasks straight from the queue, with no consumer: only this
 * worker may run them, so leases and redeliveries can be kept in its memory. Any tasks that it leaves behind are
 * removed by the run.
 */
export class SessionHost {
  private readonly queue: Queue;
  private readonly lane: string;
  private readonly jobs = new Set<TaskJob>();
  private readonly dueAgain: Waiting[] = [];
  private readonly stops = new Set<Cancel>();
  private cursor = 0;
  private busy = 0;
  private mayHaveTasks = true;
  private isReading = false;
  private onEnd = IGNORE;

  constructor(
    private readonly host: ActivityHost,
    private readonly context: AttemptContext,
    private readonly request: SessionRequest,
  ) {
    this.queue = host.mesh.tasks.queue(host.taskQueue);
    this.lane = privateLane(request.sessionId);
  }

  /** Serves until the session is cancelled or the worker stops, and then until its activities have returned. */
  async run(): Promise<never> {
    const { host, context, stops, jobs } = this;
    const { channels, clock } = host.mesh;
    const ended = new Promise<void>((resolve) => (this.onEnd = resolve));
    stops
      .add(
        channels
          .workers(host.taskQueue)
          .listen((notice) => 'lane' in notice && notice.lane === this.lane && this.look()),
      )
      .add(poll(clock, LOOK_MS, () => this.look()))
      .add(every(clock, CHECK_ON_JOBS_MS, () => jobs.forEach((job) => job.checkOn(CHECK_ON_JOBS_MS).catch(IGNORE))));
    context.cancelled.catch(() => {
      for (const job of jobs) job.stop(host.isStopping ? 'WORKER_SHUTDOWN' : 'NOT_FOUND');
      this.advance();
    });
    this.advance();
    await ended;
    for (const stop of stops) stop();
    if (host.isStopping) context.cancel('WORKER_SHUTDOWN');
    throw new CancelledFailure(context.cancelReason);
  }

  private get isEnding(): boolean {
    return this.host.isStopping || this.context.cancelReason !== undefined;
  }

  private look(): void {
    this.mayHaveTasks = true;
    this.advance();
  }

  private advance(): void {
    if (this.isEnding) return this.busy === 0 ? this.onEnd() : undefined;
    const { slots } = this.request;
    while (this.busy < slots && this.dueAgain.length > 0) void this.handle(this.dueAgain.shift()!);
    if (this.busy < slots && this.mayHaveTasks && !this.isReading) void this.read(slots - this.busy);
  }

  private async read(limit: number): Promise<void> {
    const pattern = `${this.lane}.${this.context.info.workflowExecution.runId}.*`;
    this.isReading = true;
    this.mayHaveTasks = false;
    // After a failure, the next look tries again.
    const report = this.host.mesh.failures.report("read a session's tasks");
    for (const entry of (await this.queue.scan(pattern, this.cursor, limit).catch(report)) ?? []) {
      this.cursor = entry.revision;
      this.mayHaveTasks = true;
      this.dueAgain.push({ ...entry, deliveryCount: 1 });
    }
    this.isReading = false;
    this.advance();
  }

  private async handle(entry: Waiting): Promise<void> {
    const { host, jobs, stops } = this;
    const { clock, tasks } = host.mesh;
    // The delivery is marked late, so that the run is always checked: a worker that was frozen may have lost the
    // session without knowing.
    const delivery: Delivery = { ...unqueuedDelivery(entry.key, clock.now()), ...entry, late: true };
    let disposition: Disposition;
    let job: TaskJob | undefined;
    this.busy++;
    try {
      job = new TaskJob(host, tasks.decode(entry.value), delivery, IGNORE);
      jobs.add(job);
      host.running.add(job);
      disposition = await toPromise(job.handle());
    } catch (error) {
      disposition = await recoverTask(host, delivery, job, error);
    }
    if (disposition === 'ack') {
      // A task that stays behind is not read again, and is removed with its run.
      await withRetries(host.storeRetry, () => this.queue.purge(entry.key, entry.revision)).catch(IGNORE);
    } else if (!this.isEnding) {
      const stop = clock.at(clock.now() + (disposition === 'leave' ? tasks.leaseMs : disposition), () => {
        stops.delete(stop);
        this.dueAgain.push({ ...entry, deliveryCount: entry.deliveryCount + 1 });
        this.advance();
      });
      stops.add(stop);
    }
    if (job) {
      jobs.delete(job);
      host.running.delete(job);
      await job.lateReturn;
    }
    this.busy--;
    this.advance();
  }
}
