import { delay } from '../../base/clock';
import { type Coroutine, startCoroutine, toPromise } from '../../base/coroutine';
import { Gate } from '../../base/parallel';
import { crashFailure, keepsCrashing, needsQuarantine } from '../../engine/activity-crashes';
import type { ActivityOutcome } from '../../engine/events';
import {
  CANCELLED_BEFORE_START,
  deadlineOf,
  isPaused,
  lostWorkerFailure,
  type Task,
  timeoutFailure,
} from '../../engine/task';
import { FETCH_ACTIVITY } from '../../model/fetch';
import { fileFailedActivity } from '../../storage/failed-activities';
import type { RunLocalActivity } from '../driver/context';
import { findWaitingRun, FRESH_MS, isStillOpen, refreshOverrides } from './admission';
import { Attempt, type AttemptEnd } from './attempt';
import { findBuiltInStep } from './built-in-steps';
import type { CancelReason } from './context';
import type { ActivityHost } from './host';
import type { ActivityIsolation } from './isolation';
import { ProgressStore } from './progress-store';
import { QUARANTINE_POLL_MS } from './quarantine';
import type { Job } from './running';

const TROUBLE_WAIT_MS = 1_000;
/** Built-in steps have slots of their own, so that slow local activities do not hold them up. */
const BUILT_IN_SLOTS = 256;

/** Runs attempts in the actor's own process, at most `slots` at a time. The run decides on their retries. */
export function localActivityRunner(host: ActivityHost, slots: number): RunLocalActivity {
  const usersGate = new Gate(slots);
  const builtInGate = new Gate(BUILT_IN_SLOTS);
  function* runAndReport(...[task, attempt, lost = 0, report]: Parameters<RunLocalActivity>): Coroutine<void> {
    // A fetch is as slow as its server, so it takes one of the slots for users' local activities.
    const gate = findBuiltInStep(task.activityType) && task.activityType !== FETCH_ACTIVITY ? builtInGate : usersGate;
    let job: LocalJob | undefined;
    let isInSlot = false;
    let outcome: ActivityOutcome | undefined;
    try {
      job = new LocalJob(host, task, attempt);
      host.running.add(job);
      isInSlot = !needsQuarantine(lost) && !host.isolation?.covers(task.activityType) && gate.tryEnter();
      if (isInSlot) outcome = yield* job.run();
      else outcome = yield needsQuarantine(lost) ? job.runInQuarantine(lost) : job.waitAndRun(gate);
    } catch (error) {
      if (!host.isStopping) host.logger.error('A local activity could not begin.', { error });
      yield delay(host.mesh.clock, TROUBLE_WAIT_MS);
    }
    if (isInSlot) gate.leave();
    report(outcome, job?.attempt.hasRecords || undefined, () => job && host.running.delete(job));
  }
  return (task, attempt, lost, report) => startCoroutine(runAndReport(task, attempt, lost, report));
}

class LocalJob implements Job {
  readonly hasBegun = true;
  readonly attempt: Attempt;
  /** Set while the job waits for a slot. */
  private withdraw: ((outcome: ActivityOutcome) => void) | undefined;
  private mayBeOverridden = false;
  /** Only an attempt that runs from one check to the next is worth a read. */
  private isDueForCheck = false;

  constructor(
    private readonly host: ActivityHost,
    readonly task: Task,
    private readonly number: number,
  ) {
    const plan = { attempt: number, dueAtMs: host.mesh.clock.now() };
    this.attempt = new Attempt(host, task, plan, host.loopWatch?.hold(task, number));
  }

  release(): void {
    this.attempt.hold?.release();
  }

  stop(reason: CancelReason): void {
    this.attempt.cancel(reason);
    if (reason !== 'WORKER_SHUTDOWN') this.withdraw?.(CANCELLED_BEFORE_START);
  }

  async applyOverrides(): Promise<void> {
    this.mayBeOverridden = true;
    if (this.attempt.returned && (await refreshOverrides(this.host, this.task))) this.attempt.retime();
  }

  async checkIfWanted(): Promise<void> {
    const { host, task, attempt } = this;
    if (!attempt.returned || attempt.context.cancelReason) return;
    if (this.isDueForCheck) {
      this.isDueForCheck = false;
      const report = host.mesh.failures.report('check whether a running local activity is still wanted');
      if ((await isStillOpen(host, task).catch(report)) === false) this.stop('NOT_FOUND');
      else if (task.overridden) attempt.retime();
    }
    this.isDueForCheck = true;
  }

  /** A job that is stopped while it waits ends at once, so that its run need not wait for other runs' activities. */
  waitAndRun(gate: Gate): Promise<ActivityOutcome | undefined> {
    const isolation = this.host.isolation?.covers(this.task.activityType) ? this.host.isolation : undefined;
    return new Promise((resolve, reject) => {
      let isWithdrawn = false;
      this.withdraw = (outcome) => {
        isWithdrawn = true;
        resolve(outcome);
      };
      const begin = async (): Promise<void> => {
        this.withdraw = undefined;
        if (!isWithdrawn) resolve(await toPromise(this.run()));
      };
      (isolation ? this.runIsolated(isolation, () => gate.run(begin)) : gate.run(begin)).catch(reject);
    });
  }

  /** An isolated activity waits for a process before it takes a slot, and keeps that until its function has ended. */
  private async runIsolated(isolation: ActivityIsolation, work: () => Promise<void>): Promise<void> {
    const giveUp = await isolation.reserve();
    try {
      await work();
      await this.attempt.returned;
    } finally {
      giveUp?.();
    }
  }

  /**
   * A quarantined attempt takes no slot, since such attempts could hold all the slots while they wait for each other.
   */
  async runInQuarantine(lost: number): Promise<ActivityOutcome | undefined> {
    const { host } = this;
    const { quarantine } = host.running;
    while (!quarantine.enter(this)) {
      if (host.isStopping || this.attempt.context.cancelReason) return toPromise(this.run());
      await delay(host.mesh.clock, QUARANTINE_POLL_MS);
    }
    try {
      return await this.runAlone(lost);
    } finally {
      quarantine.leave(this);
    }
  }

  /** The run's header counts the attempts. The progress record only counts those that crashed in quarantine. */
  private async runAlone(lost: number): Promise<ActivityOutcome | undefined> {
    const { host, task, number: attempt } = this;
    const progressStore = new ProgressStore(host, task);
    const { strikes = 0 } = (await progressStore.read()) ?? {};
    if (keepsCrashing(strikes)) {
      const failure = crashFailure(task, lost);
      await fileFailedActivity(host, task, attempt - 1, failure);
      return { failure, retryState: 'NON_RETRYABLE_FAILURE' };
    }
    const note = (count: number): Promise<unknown> =>
      progressStore.update(() => ({ state: 'running', attempt, dueAtMs: task.scheduledAtMs, strikes: count }));
    await note(strikes + 1);
    host.running.quarantine.begin(this, lost, () => note(0));
    const outcome = await toPromise(this.run());
    await note(0).catch(host.mesh.failures.report('note that a local activity has not crashed'));
    return outcome;
  }

  private async isStillDue(): Promise<boolean> {
    const report = this.host.mesh.failures.report('check that a local activity is still due');
    const run = await findWaitingRun(this.host, this.task).catch(report);
    return run !== undefined && (run.localAttempts?.[this.task.seq]?.attempt ?? 1) === this.number;
  }

  *run(): Coroutine<ActivityOutcome | undefined> {
    const { host, task } = this;
    // A node that has stalled since the commit may have lost the run, and the new owner may have finished the activity.
    const isFresh = Math.abs(host.mesh.clock.now() - task.scheduledAtMs) < FRESH_MS;
    if ((!isFresh || this.mayBeOverridden) && !host.isStopping && !(yield this.isStillDue())) return undefined;
    if (host.isStopping) return undefined;
    if (task.overridden && host.mesh.clock.now() >= deadlineOf(task))
      return { failure: timeoutFailure('SCHEDULE_TO_CLOSE'), retryState: 'TIMEOUT' };
    if (this.attempt.context.cancelReason) return CANCELLED_BEFORE_START;
    if (isPaused(task)) return undefined;
    // Another node may be recording the only attempt as lost, so it must not take effect after all.
    if (task.settings.retry?.maximumAttempts === 1 && host.loopWatch?.seemedHungSince(task.scheduledAtMs))
      return { failure: lostWorkerFailure(task), retryState: 'IN_PROGRESS', identity: host.identity };
    const end: AttemptEnd = yield this.attempt.run();
    return end.failure ? { failure: end.failure, retryState: 'IN_PROGRESS', identity: this.host.identity } : end;
  }
}
