import type { CancelReason } from '../../activity/context';
import type { ActivityOutcome } from '../../model/events';
import type { Report } from '../../model/inputs';
import { afterLoss, isPoison, isSuspect, poisonFailure } from '../../model/poison';
import { decideRetry } from '../../model/retry';
import {
  CANCELLED_BEFORE_START,
  deadlineOf,
  lostWorkerFailure,
  needsClaim,
  nextTimeoutOf,
  type Progress,
  timeoutFailure,
} from '../../model/task';
import type { StoredFailure, StoredPayload } from '../../model/values';
import { bury } from '../../store/bury';
import { persist } from '../../store/patience';
import type { Delivery } from '../../store/store';
import type { QueuedTask } from '../../store/tasks';
import { firstAttempt, isPlainlyNew, isStillOpen, judgeDelivery, type Verdict } from './admission';
import { asAsync, timeLeftMs } from './async-attempt';
import { Attempt, COMPLETES_LATER } from './attempt';
import { Heartbeats, QUIET_MS } from './heartbeats';
import type { ActivityHost } from './host';
import { PROBATION_POLL_MS } from './probation';
import { ProgressKeeper } from './progress-keeper';
import type { Job } from './running';

/** How a delivery is settled: acknowledged, left to its lease, or handed back for so many ms. */
export type Settlement = 'ack' | 'leave' | number;

/** One delivery of a task, from the question whether to run it to the moment its outcome is safe. */
export class TaskJob implements Job {
  hasBegun = false;
  /** From the start of the attempt until its function returns. */
  isExecuting = false;
  /** Set if a timeout ended the attempt before its function returned. */
  straggler: Promise<void> | undefined;
  private readonly keeper: ProgressKeeper;
  private attempt: Attempt | undefined;
  private stopReason: CancelReason | undefined;
  private startedAt = 0;

  constructor(
    private readonly host: ActivityHost,
    readonly task: QueuedTask,
    private readonly delivery: Delivery,
    /** Called when the function has returned, so that its slot can be used while the outcome travels. */
    private readonly onReturn: () => void,
  ) {
    this.keeper = new ProgressKeeper(host, task);
  }

  stop(reason: CancelReason): void {
    if (reason !== 'WORKER_SHUTDOWN') this.stopReason ??= reason;
    this.attempt?.cancel(reason);
  }

  /** Looks for a request to stop whose notice was lost. */
  async checkOn(minAgeMs: number): Promise<void> {
    const { host, task } = this;
    if (!this.attempt || this.stopReason || host.mesh.clock.elapsed() - this.startedAt < minAgeMs) return;
    if (!(await isStillOpen(host, task))) this.stop('NOT_FOUND');
    else if (task.settings.awaitsCancel && (await host.mesh.tasks.readProgress(task)).progress?.cancelRequested)
      this.stop('CANCELLED');
  }

  handle(): Promise<Settlement> {
    const { host, task, delivery, keeper } = this;
    if (isPlainlyNew(host, task, delivery) && !task.argsBlob && !host.valve.concerns(task))
      return this.run(firstAttempt(task));
    return judgeDelivery(host, task, delivery, keeper).then((verdict) => this.follow(verdict));
  }

  private async follow(verdict: Verdict): Promise<Settlement> {
    switch (verdict.action) {
      case 'run':
        return this.host.valve.concerns(this.task) ? this.runThrottled(verdict.progress) : this.begin(verdict.progress);
      case 'mourn':
        return this.mourn(verdict.progress);
      case 'watch':
        return this.watch(verdict.progress);
      case 'wait':
        // Without a record, the next delivery would take this one for an attempt.
        await this.keeper.update((current) => (current ? undefined : verdict.progress));
        return verdict.delayMs;
      case 'report':
        return this.report(verdict.outcome, verdict.attempt);
      case 'leave':
        return 'leave';
      case 'drop':
        return this.drop();
    }
  }

  private begin(waiting: Progress): Promise<Settlement> {
    return isSuspect(waiting.lost) ? this.runAsSuspect(waiting) : this.claimAndRun(waiting);
  }

  /** The record comes first, so that neither a hand-back nor this node's death makes the wait count as an attempt. */
  private async runThrottled(waiting: Progress): Promise<Settlement> {
    const { host, keeper } = this;
    if (!keeper.current && !(await keeper.update((current) => (current ? undefined : waiting)))) return 0;
    if (host.isStopping) return 0;
    try {
      const handBackMs = await host.valve.admit(this);
      return handBackMs ?? (host.isStopping ? 0 : await this.begin(waiting));
    } finally {
      if (!this.isExecuting) host.valve.release(this);
    }
  }

  private mourn(attempt: Progress): Promise<Settlement> {
    const { host, task } = this;
    const { heartbeat, damage } = attempt;
    if (damage) {
      host.logger.error(`An attempt counts as failed. ${damage}`, { workflowId: task.workflowId });
      return this.fail(attempt, { message: damage, applicationFailureInfo: { type: 'CorruptRecordError' } }, undefined);
    }
    const losses = afterLoss(attempt, host.mesh.clock.now());
    const failure = isPoison(losses.strikes) ? poisonFailure(task, losses.lost!) : lostWorkerFailure(task, heartbeat);
    return this.fail(attempt, failure, heartbeat, losses);
  }

  private async watch(record: Progress): Promise<Settlement> {
    const { host, task, keeper } = this;
    const leftMs = timeLeftMs(task, record, host.mesh.clock.now());
    if (leftMs > 0 && !record.hasTimedOut) return leftMs;
    // Noted first, so that no client is told that a result was taken which then loses to the timeout.
    if (!(await keeper.update((current) => (current === record ? { ...record, hasTimedOut: true } : undefined))))
      return 0;
    return this.fail(record, timeoutFailure(nextTimeoutOf(task, record)[1], record.heartbeat), record.heartbeat);
  }

  /** If the record is no longer the attempt's, a client has been quicker, and the next delivery acts on what it did. */
  private async leaveToClient(running: Progress, attempt: Attempt): Promise<Settlement> {
    const { host, task, keeper } = this;
    const change = await asAsync(attempt);
    const isLeft = await keeper.update((current) =>
      this.owns(running, current) ? change({ ...running, ...current }) : undefined,
    );
    return isLeft ? timeLeftMs(task, keeper.current!, host.mesh.clock.now()) : 0;
  }

  private async runAsSuspect(waiting: Progress): Promise<Settlement> {
    const { running, mesh } = this.host;
    if (!running.probation.enter(this)) return PROBATION_POLL_MS * (0.5 + mesh.random.fraction());
    try {
      return await this.claimAndRun({ ...waiting, strikes: (waiting.strikes ?? 0) + 1 });
    } finally {
      running.probation.leave(this);
    }
  }

  private async claimAndRun(waiting: Progress): Promise<Settlement> {
    const { host, task, keeper } = this;
    const { argsBlob } = task;
    const unclaimed = keeper.current ?? waiting;
    let progress = waiting;
    if (argsBlob) task.args = await persist(host.patience, () => host.mesh.tasks.loadArgs(argsBlob));
    if (keeper.current || needsClaim(task)) {
      const seen = keeper.current;
      progress = this.asRunning(waiting);
      const isMine = (current: Progress | undefined): boolean => current?.claimId === progress.claimId;
      const claimed = await keeper.update((current) => (current === seen ? progress : undefined));
      if (!claimed && !isMine(keeper.current)) return keeper.current?.state === 'running' ? 'leave' : 0;
      // The claim may have found the key free because the activity had ended, and its record was removed.
      if (!(await isStillOpen(host, task))) return this.drop();
    }
    if (!this.stopReason && host.valve.holdsBack(this)) {
      // A throttle has come since the verdict, so the claim is given up.
      const mayUndo = (current: Progress | undefined): boolean =>
        current?.claimId === progress.claimId && !current?.cancelRequested;
      await keeper.update((current) => (mayUndo(current) ? unclaimed : undefined));
      return keeper.current?.cancelRequested ? this.report(CANCELLED_BEFORE_START, progress.attempt) : 0;
    }
    if (!this.stopReason) return this.run(progress);
    return this.isAbandoned ? this.drop() : this.report(CANCELLED_BEFORE_START, progress.attempt);
  }

  private async run(planned: Progress): Promise<Settlement> {
    const { host, task, keeper } = this;
    const { clock } = host.mesh;
    let progress = planned;
    const store = (changes: Partial<Progress>): Promise<boolean> => {
      if (progress.state === 'waiting') progress = { ...this.asRunning(progress), startedAtMs };
      return keeper.update((current) =>
        this.owns(progress, current) ? { ...progress, ...current, ...changes } : undefined,
      );
    };
    const startedAtMs = clock.now();
    const attempt = (this.attempt = new Attempt(host, task, planned));
    const heartbeats = new Heartbeats(host, task, attempt, store, planned.state === 'running');
    if (planned.strikes) host.running.probation.begin(this, planned.lost!, () => store({ strikes: undefined }));
    this.hasBegun = this.isExecuting = true;
    host.counts.activitiesStarted++;
    this.startedAt = clock.elapsed();
    if (host.isStopping) attempt.cancel('WORKER_SHUTDOWN');

    const end = await attempt.run();
    heartbeats.stop();
    if (attempt.context.cancelReason === 'TIMED_OUT')
      this.straggler = (attempt.returned ?? Promise.resolve()).then(() => this.noteReturn());
    else this.noteReturn();

    if (!end.failure) return this.report(end, progress.attempt);
    if (this.isAbandoned) return this.drop();
    if (end === COMPLETES_LATER) {
      return this.leaveToClient(
        progress.state === 'waiting' ? { ...this.asRunning(progress), startedAtMs } : progress,
        attempt,
      );
    }
    host.counts.activitiesFailed++;
    return this.fail(progress, end.failure, await attempt.storedHeartbeat());
  }

  private noteReturn(): void {
    this.isExecuting = false;
    this.host.valve.release(this);
    this.onReturn();
  }

  /** The workflow no longer waits for this activity. */
  private get isAbandoned(): boolean {
    return this.stopReason !== undefined && !(this.stopReason === 'CANCELLED' && this.task.settings.awaitsCancel);
  }

  private asRunning(waiting: Progress): Progress {
    const { mesh, identity } = this.host;
    return { ...waiting, state: 'running', claimId: mesh.random.token(), startedAtMs: mesh.clock.now(), identity };
  }

  /** Whether the record is still that of this attempt. An unclaimed first attempt has none at first, or a client's. */
  private owns(attempt: Progress, current: Progress | undefined): boolean {
    if (!current) return !this.keeper.hasExisted;
    return (
      current.state === 'running' &&
      (current.claimId ?? attempt.claimId) === attempt.claimId &&
      current.attempt === attempt.attempt
    );
  }

  private async fail(
    attempt: Progress,
    failure: StoredFailure,
    heartbeat: StoredPayload | undefined,
    losses?: Pick<Progress, 'lost' | 'strikes'>,
  ): Promise<Settlement> {
    const { host, task, keeper } = this;
    const { clock } = host.mesh;
    const decision = decideRetry({
      policy: task.settings.retry ?? {},
      attempt: attempt.attempt,
      failure,
      nowMs: clock.now(),
      firstScheduledAtMs: task.scheduledAtMs,
      deadlineMs: deadlineOf(task),
    });

    if ('retryAtMs' in decision && this.stopReason !== 'CANCELLED') {
      const dueAtMs = decision.retryAtMs;
      const next: Progress = {
        state: 'waiting',
        attempt: attempt.attempt + 1,
        dueAtMs,
        lastFailure: failure,
        heartbeat,
        ...losses,
      };
      const mayRetry = (current: Progress | undefined): boolean =>
        this.owns(attempt, current) && !current?.cancelRequested;
      if (await keeper.update((current) => (mayRetry(current) ? next : undefined)))
        return Math.max(0, dueAtMs - clock.now());
      if (!this.owns(attempt, keeper.current)) return 'leave';
    }

    const isCancelled =
      !('retryState' in decision) || (this.stopReason === 'CANCELLED' && !!failure.canceledFailureInfo);
    const retryState = isCancelled ? 'CANCEL_REQUESTED' : decision.retryState;
    const timeoutType = failure.timeoutFailureInfo?.timeoutType;
    if (retryState === 'TIMEOUT' && timeoutType && task.settings.scheduleToCloseMs)
      failure = timeoutFailure('SCHEDULE_TO_CLOSE', heartbeat);
    if (
      retryState === 'MAXIMUM_ATTEMPTS_REACHED' ||
      retryState === 'TIMEOUT' ||
      task.detachedFrom ||
      isPoison(losses?.strikes)
    )
      await bury(host, task, attempt.attempt, failure);
    return this.report({ failure, retryState, identity: host.identity }, attempt.attempt);
  }

  /**
   * Invariant: the task is acknowledged only once its outcome is committed, or is in the run's inbox. On the way
   * through the inbox the outcome is noted first, so that a copy of the task finds it instead of running again.
   */
  private async report(outcome: ActivityOutcome, attempt: number): Promise<Settlement> {
    const { host, task, keeper } = this;
    const { mesh, taskQueue, patience } = host;
    const { workflowId, runId, seq } = task;
    if (keeper.exists) await keeper.settled();
    if (task.detachedFrom) return this.drop();

    // After a stall, another worker may have written a record that this one knows nothing of.
    const hasRecords = keeper.exists || task.argsBlob !== undefined || mesh.clock.elapsed() - this.startedAt > QUIET_MS;
    const report: Report = { kind: 'activity', workflowId, runId, seq, outcome, attempt };
    const withRecords = (): Report => ({ ...report, leaves: 'records', taskQueue });
    // What kills a suspect's worker may be the workflow, on seeing the result. Only a letter's deliveries are counted.
    const lost = keeper.current?.lost;
    if (!isSuspect(lost) && (await host.sender.handOver(task.workflowQueue, hasRecords ? withRecords() : report)))
      return 'ack';

    await keeper.update((current) =>
      current?.outcome ? undefined : { state: 'done', attempt, dueAtMs: task.scheduledAtMs, outcome, lost },
    );
    await persist(patience, () =>
      mesh.inboxes.post(task.workflowQueue, { input: withRecords() }, mesh.tasks.placeOf(task)),
    );
    return 'ack';
  }

  /**
   * A task that is no longer wanted may be all that is left to bring a turn: its run's owner can have died between
   * recording the outcome and acting on it. So the run is nudged, which also undoes a verdict from a stale read.
   */
  async drop(): Promise<Settlement> {
    const { mesh, taskQueue, patience } = this.host;
    const { workflowId, workflowQueue, runId, seq, detachedFrom } = this.task;
    await this.keeper.settled();
    const input = { kind: 'nudge', workflowId, dropped: { runId, seq, taskQueue } } as const;
    await persist(patience, () =>
      detachedFrom ? mesh.tasks.removeRecords(taskQueue, runId, seq) : mesh.inboxes.post(workflowQueue, { input }),
    );
    return 'ack';
  }
}
