import { type Coroutine, toPromise } from '../../base/coroutine';
import { needsQuarantine } from '../../engine/activity-crashes';
import { CANCELLED_BEFORE_START, firstAttempt, isPaused, needsClaim, type Progress } from '../../engine/task';
import { isPostponement } from '../../model/postponement';
import { sizeOf } from '../../model/values';
import type { Refusal } from '../../quorum/throttle-gate';
import { withRetries } from '../../storage/retries';
import type { Delivery } from '../../storage/store';
import type { QueuedTask } from '../../storage/tasks';
import { isPlainlyNew, isStillOpen, decideAdmission, refreshOverrides, type Admission } from './admission';
import { largeArgumentBytes } from './argument-bytes';
import { leaveToClient, watchAsyncAttempt } from './async-attempt';
import { Attempt, type AttemptEnd, COMPLETES_LATER } from './attempt';
import type { Hold } from './blocked-loop/hold';
import type { CancelReason } from './context';
import { Heartbeats } from './heartbeats';
import type { ActivityHost } from './host';
import { asPolled, PolledAttempt } from './polled-attempt';
import type { Pollers, Reservation } from './polled/pollers';
import { ProgressStore } from './progress-store';
import { QUARANTINE_POLL_MS } from './quarantine';
import type { Job } from './running';
import {
  delayUnlessOverridden,
  type Disposition,
  dropTask,
  failAttempt,
  failLostAttempt,
  giveUpClaim,
  owns,
  report,
  reportIfLatest,
  reportOutcome,
} from './task-ending';
import { passOver, putBack, storeWaiting, type WaitingTask, withRoom } from './task-waits';

/** One delivery of a task, from the question whether to run it to the moment its outcome is stored. */
export class TaskJob implements Job, WaitingTask {
  hasBegun = false;
  /** True from the start of the attempt until its function returns. */
  isExecuting = false;
  lateReturn: Promise<void> | undefined;
  readonly progressStore: ProgressStore;
  private attempt: Attempt | undefined;
  private polled: PolledAttempt | undefined;
  /** From the claim of an attempt, or else its start, until its outcome is stored. */
  private hold: Hold | undefined;
  private mustClaim = false;
  stopReason: CancelReason | undefined;
  refusal: Refusal | undefined;
  startedAt = 0;

  constructor(
    readonly host: ActivityHost,
    readonly task: QueuedTask,
    readonly delivery: Delivery,
    /** Called when the function has returned, so that its slot can be used while the outcome travels. */
    private readonly onReturn: () => void,
  ) {
    this.progressStore = new ProgressStore(host, task);
  }

  stop(reason: CancelReason): void {
    if (reason !== 'WORKER_SHUTDOWN') this.stopReason ??= reason;
    (this.attempt ?? this.polled)?.cancel(reason);
  }

  release(): void {
    this.hold?.release();
  }

  async applyOverrides(): Promise<void> {
    if (this.isExecuting && (await refreshOverrides(this.host, this.task))) (this.attempt ?? this.polled)!.retime();
  }

  /** Looks for a request to stop whose notice was lost. */
  async checkOn(minAgeMs: number): Promise<void> {
    const { host, task } = this;
    if (!this.attempt || this.stopReason || host.mesh.clock.elapsed() - this.startedAt < minAgeMs) return;
    if (!(await isStillOpen(host, task))) this.stop('NOT_FOUND');
    else if (task.settings.awaitsCancel && (await host.mesh.tasks.readProgress(task)).progress?.cancelRequested)
      this.stop('CANCELLED');
    if (task.overridden) this.attempt.retime();
  }

  handle(): Coroutine<Disposition> {
    const { host, task, delivery } = this;
    const isNew = isPlainlyNew(host, task, delivery) && !task.argsBlob && !host.throttleGate.concerns(task);
    const mayNeedRoom = host.isolation?.covers(task.activityType) || largeArgumentBytes(host, task) > 0;
    return isNew && !mayNeedRoom ? this.run(firstAttempt(task)) : this.admit(isNew);
  }

  private *admit(isNew: boolean): Coroutine<Disposition> {
    const { host, task, delivery, progressStore } = this;
    if (!isNew) return yield this.follow(yield decideAdmission(host, task, delivery, progressStore));
    if (host.isolation?.covers(task.activityType)) return yield this.begin(firstAttempt(task));
    // An eager task, whose arguments are in memory already.
    const release = host.memory.tasks.request(largeArgumentBytes(host, task), () => {});
    try {
      return yield* this.run(firstAttempt(task));
    } finally {
      release();
    }
  }

  private async follow(admission: Admission): Promise<Disposition> {
    switch (admission.action) {
      case 'run':
        this.mustClaim = admission.mustClaim === true;
        if (this.host.released?.isOutOfTurn(this.task, this.delivery, admission.progress))
          if (await putBack(this, admission.progress)) return 'ack';
        return this.host.throttleGate.concerns(this.task)
          ? this.runThrottled(admission.progress)
          : this.begin(admission.progress);
      case 'failLost':
        return failLostAttempt(this, admission.progress);
      case 'failBlocked': {
        const { progress, failure, hasHung } = admission;
        // Only the attempt that blocks the loop counts as having lost a worker, and so can come into quarantine.
        if (hasHung) return failLostAttempt(this, progress, failure);
        return failAttempt(this, progress, failure, progress.heartbeat);
      }
      case 'watch':
        return watchAsyncAttempt(this, admission.progress);
      case 'wait':
        if (this.progressStore.current) return admission.delayMs;
        await storeWaiting(this, admission.progress);
        return delayUnlessOverridden(this, admission.delayMs);
      case 'passOver':
        return passOver(this, admission.progress);
      case 'report':
        return reportOutcome(this, admission.outcome, admission.attempt);
      case 'leave':
        return admission.lookInMs ?? 'leave';
      case 'drop':
        return dropTask(this);
    }
  }

  private begin(waiting: Progress): Promise<Disposition> {
    const { pollers } = this.host;
    return withRoom(this, waiting, () => {
      if (pollers) return this.runOnPoller(waiting, pollers);
      return needsQuarantine(waiting.lost) ? this.runInQuarantine(waiting) : this.claimAndRun(waiting);
    });
  }

  /**
   * The progress record is written first, so that neither a nak nor this node's death makes the wait for the throttle
   * count as an attempt.
   */
  private async runThrottled(waiting: Progress): Promise<Disposition> {
    const { host, progressStore } = this;
    if (!progressStore.current && !(await storeWaiting(this, waiting))) return 0;
    if (host.isStopping) return 0;
    try {
      this.refusal = await host.throttleGate.admit(this);
      if (!this.refusal) return host.isStopping ? 0 : await this.begin(waiting);
    } finally {
      if (!this.isExecuting) host.throttleGate.release(this);
    }
    if (this.refusal !== 'changed' && (await putBack(this, waiting))) return 'ack';
    return host.throttleGate.returnIn(this.task, this.refusal);
  }

  private async runInQuarantine(waiting: Progress): Promise<Disposition> {
    const { running, mesh } = this.host;
    if (!running.quarantine.enter(this)) return QUARANTINE_POLL_MS * (0.5 + mesh.random.fraction());
    try {
      return await this.claimAndRun({ ...waiting, strikes: (waiting.strikes ?? 0) + 1 });
    } finally {
      running.quarantine.leave(this);
    }
  }

  private async runOnPoller(waiting: Progress, pollers: Pollers): Promise<Disposition> {
    const reservation = pollers.reserve(this.task);
    return reservation ? this.claimAndRun(waiting, reservation).finally(reservation.release) : passOver(this, waiting);
  }

  private async claimAndRun(waiting: Progress, reservation?: Reservation): Promise<Disposition> {
    const { host, task, progressStore } = this;
    const { argsBlob } = task;
    const unclaimed = progressStore.current ?? waiting;
    let progress = waiting;
    if (argsBlob) task.args = await withRetries(host.storeRetry, () => host.mesh.tasks.loadArgs(argsBlob));
    // While this worker's event loop was blocked, the task may have gone to another as well.
    const isContested = progressStore.current || this.mustClaim || host.loopWatch?.predatesBlock(task);
    if (reservation || needsClaim(task) || isContested) {
      const seen = progressStore.current;
      this.hold = host.loopWatch?.hold(task, waiting.attempt, this.delivery.ackSubject);
      progress = reservation ? asPolled(this.asRunning(waiting), reservation.poll) : this.asRunning(waiting);
      const isMine = (current: Progress | undefined): boolean => current?.claimId === progress.claimId;
      const claimed = await progressStore.update((current) => (current === seen ? progress : undefined));
      if (!claimed && !isMine(progressStore.current)) return progressStore.current?.state === 'running' ? 'leave' : 0;
      // The claim may have found the key free because the activity had ended, and its record was removed.
      if (!(await isStillOpen(host, task))) return dropTask(this);
      // Another worker may be recording the attempt as lost, so it must not take effect after all.
      if (!reservation && host.loopWatch?.seemedHungSince(progress.startedAtMs!)) return 0;
    }
    if (this.stopReason)
      return this.isAbandoned ? dropTask(this) : reportOutcome(this, CANCELLED_BEFORE_START, progress.attempt);
    // A pause or a throttle may have been set after the task was admitted.
    if (isPaused(task) || host.throttleGate.holdsBack(this)) return giveUpClaim(this, progress, unclaimed);
    if (!reservation) return toPromise(this.run(progress));
    return (await this.handOut(progress, reservation)) ?? giveUpClaim(this, progress, unclaimed);
  }

  private handOut(running: Progress, reservation: Reservation): Promise<Disposition | undefined> {
    this.hasBegun = this.isExecuting = true;
    this.startedAt = this.host.mesh.clock.elapsed();
    this.polled = new PolledAttempt(this, running, reservation);
    return this.polled.run().finally(() => this.noteReturn(true));
  }

  private *run(planned: Progress): Coroutine<Disposition> {
    const { host, task, progressStore } = this;
    const { clock } = host.mesh;
    let progress = planned;
    const store = (changes: Partial<Progress>): Promise<boolean> => {
      if (progress.state === 'waiting') progress = { ...this.asRunning(progress), startedAtMs };
      return progressStore.update((current) =>
        owns(progressStore, progress, current) ? { ...progress, ...current, ...changes } : undefined,
      );
    };
    const startedAtMs = clock.now();
    this.hold ??= host.loopWatch?.hold(task, planned.attempt, this.delivery.ackSubject);
    const attempt = (this.attempt = new Attempt(host, task, planned, this.hold));
    const heartbeats = new Heartbeats(host, task, attempt, store, planned.state === 'running');
    if (planned.strikes) host.running.quarantine.begin(this, planned.lost!, () => store({ strikes: undefined }));
    this.hasBegun = this.isExecuting = true;
    host.counts.activitiesStarted++;
    this.startedAt = clock.elapsed();
    if (host.isStopping) attempt.cancel('WORKER_SHUTDOWN');

    const end: AttemptEnd = yield attempt.run();
    heartbeats.stop();
    if (attempt.context.cancelReason === 'TIMED_OUT')
      this.lateReturn = (attempt.returned ?? Promise.resolve()).then(() => this.noteReturn());
    else this.noteReturn(!end.failure && sizeOf(end.result) > host.mesh.blobs.inlineBytes);

    if (!end.failure)
      return this.hasRecords ? yield reportIfLatest(this, progress, end) : yield* report(this, end, progress.attempt);
    if (this.isAbandoned) return yield dropTask(this);
    if (end === COMPLETES_LATER) {
      return yield leaveToClient(
        this,
        progress.state === 'waiting' ? { ...this.asRunning(progress), startedAtMs } : progress,
        attempt,
      );
    }
    if (!isPostponement(end.failure)) host.counts.activitiesFailed++;
    return yield failAttempt(this, progress, end.failure, yield attempt.storedHeartbeat());
  }

  /** A large result keeps its slot until it is stored, so that results cannot pile up faster than runs take them. */
  private noteReturn(keepsSlot = false): void {
    this.isExecuting = false;
    this.host.throttleGate.release(this);
    if (!keepsSlot) this.onReturn();
  }

  get hasRecords(): boolean {
    return this.attempt?.hasRecords ?? false;
  }

  get isHandedOut(): boolean {
    return this.polled !== undefined;
  }

  /** The workflow no longer waits for this activity. */
  get isAbandoned(): boolean {
    return this.stopReason !== undefined && !(this.stopReason === 'CANCELLED' && this.task.settings.awaitsCancel);
  }

  private asRunning(waiting: Progress): Progress {
    const { mesh, identity } = this.host;
    return { ...waiting, state: 'running', claimId: mesh.random.token(), startedAtMs: mesh.clock.now(), identity };
  }
}
