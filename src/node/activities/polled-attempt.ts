import { messageOf } from '../../base/show';
import { nextTimeoutOf, type Progress, queueOf, timeoutFailure } from '../../engine/task';
import type { StoredFailure } from '../../model/values';
import type { Converter } from '../../payload/converter';
import type { TaskInput } from '../../schemas/tasks';
import type { AsyncEnd } from '../../storage/channels';
import { StoreError } from '../../storage/store';
import { RemoteConverter } from '../converters/remote-converter';
import { refreshOverrides } from './admission';
import { timeLeftMs, watchAsyncAttempt } from './async-attempt';
import type { CancelReason } from './context';
import { delayUnlessOverridden, type Disposition, failAttempt, type HeldTask, reportOutcome } from './task-ending';
import { describeTask, type PolledTask, readInput, tokenOf } from './polled/polled-task';
import type { Poll, Reservation } from './polled/pollers';

/** How often the record is read, in case the notice of the attempt's end is lost. */
const LOOK_EVERY_MS = 5_000;
/** How long a task is kept before it is given back, if its input cannot be read for now. */
const UNREADABLE_MS = 500;

/** A poller cannot crash a node, so its attempt ends any quarantine. */
export function asPolled(running: Progress, { identity = running.identity, heartbeatMs }: Poll): Progress {
  return { ...running, isAsync: true, identity, heartbeatMs, lost: undefined, strikes: undefined };
}

/**
 * An attempt that a poller runs. It is an async attempt from its claim on, so any node can end it, and it outlives this
 * one. This node keeps the task only to hold its place in throttles, and to time it out while nobody polls.
 */
export class PolledAttempt {
  private end: AsyncEnd | undefined;
  private failure: StoredFailure | undefined;
  private isLeaving = false;
  private mustLook = false;
  private wake: (() => void) | undefined;

  constructor(
    private readonly job: HeldTask & { readonly isAbandoned: boolean },
    private readonly running: Progress,
    private readonly reservation: Reservation,
  ) {}

  /** Resolves to undefined if no poller got the task, so that the attempt has not begun. */
  async run(): Promise<Disposition | undefined> {
    const { job, running } = this;
    const { host, task } = job;
    const { clock } = host.mesh;
    const sent = await this.send();
    if (sent === false) return undefined;
    if (sent !== true) return failAttempt(job, running, sent, running.heartbeat);
    // Large arguments would otherwise stay in memory for as long as the poller takes.
    if (task.argsBlob) task.args = [];

    host.counts.activitiesStarted++;
    host.observer?.attemptBegan(task, running.attempt, running.startedAtMs! - running.dueAtMs);
    const releaseClock = clock.hold?.();
    try {
      return await this.watch();
    } finally {
      releaseClock?.();
      if (this.failure) host.counts.activitiesFailed++;
      host.observer?.attemptEnded(task, clock.now() - running.startedAtMs!, this.failure);
    }
  }

  cancel(reason: CancelReason): void {
    if (reason === 'WORKER_SHUTDOWN') this.isLeaving = true;
    this.retime();
  }

  retime(): void {
    this.mustLook = true;
    this.wake?.();
  }

  /** Resolves to whether a poller got the task, or to why none can. */
  private async send(): Promise<boolean | StoredFailure> {
    const { job, running } = this;
    const { host, task } = job;
    let polled: PolledTask;
    try {
      polled = describeTask(task, running, await this.readInput());
    } catch (error) {
      // The activity is not to blame, and keeps its attempt.
      if (error instanceof StoreError) {
        host.mesh.failures.report("read an activity's input for a poller")(error);
        return this.sleep(UNREADABLE_MS).then(() => false);
      }
      const message = `The node could not decode the activity's input for a poller: ${messageOf(error)}`;
      host.logger.warn(message, { workflowId: task.workflowId, activityType: task.activityType });
      return { message, applicationFailureInfo: { type: 'CodecError' } };
    }
    return this.reservation.send(polled, running.claimId!, this.onEnd);
  }

  private async readInput(): Promise<TaskInput> {
    const { running } = this;
    const { host, task } = this.job;
    const readWith = (converter: Converter): Promise<TaskInput> => readInput(converter, task, running);
    const converter = await host.converters.of(task.workflowQueue, host.storeRetry);
    if (!(converter instanceof RemoteConverter)) return readWith(converter);
    return converter.readTaskInput(queueOf(task), tokenOf(task, running), readWith);
  }

  private readonly onEnd = (end: AsyncEnd): void => {
    this.end = end;
    this.failure = end.failure;
    this.retime();
  };

  /** A task that is returned with no delay is dealt with at its next delivery, by whatever its record then says. */
  private async watch(): Promise<Disposition> {
    const { job, running } = this;
    const { host, task, progressStore } = job;
    for (let record = running; ;) {
      await this.sleep(Math.min(timeLeftMs(job, record), LOOK_EVERY_MS));
      if (this.end) return this.end.isReported ? 'ack' : 0;
      if (job.isAbandoned) {
        this.failure = { message: 'Activity cancelled', canceledFailureInfo: {} };
        return 0;
      }
      if (this.isLeaving) return delayUnlessOverridden(job, timeLeftMs(job, record));

      const current = await progressStore.read();
      if (!current || current.outcome || current.claimId !== running.claimId) {
        this.failure = current?.outcome ? current.outcome.failure : current?.lastFailure;
        return current?.outcome ? reportOutcome(job, current.outcome, current.attempt) : 0;
      }
      record = current;
      // An operator may have lengthened the timeout.
      if (timeLeftMs(job, record) === 0) await refreshOverrides(host, task);
      if (timeLeftMs(job, record) > 0) continue;
      const disposition = await watchAsyncAttempt(job, record);
      const latest = progressStore.current;
      // A heartbeat came first.
      if (latest && latest.claimId === running.claimId && !latest.hasTimedOut) continue;
      this.failure = timeoutFailure(nextTimeoutOf(task, record)[1]);
      return disposition;
    }
  }

  private async sleep(delayMs: number): Promise<void> {
    if (!this.mustLook) {
      let stopTimer!: () => void;
      await new Promise<void>(
        (resolve) => (stopTimer = this.job.host.mesh.clock.after(delayMs, (this.wake = resolve))),
      );
      stopTimer();
    }
    this.mustLook = false;
  }
}
