import { ChurnMap } from '../../base/churn-map';
import { type Cancel, every } from '../../base/clock';
import { type Coroutine, startCoroutine } from '../../base/coroutine';
import { DEFAULT_LANE } from '../../engine/lanes';
import type { ActivityKind, Task } from '../../engine/task';
import { ANY_ACTIVITY, DEPLOYED_STEPS } from '../../model/built-in';
import { HeldDeliveries } from '../../storage/held-deliveries';
import { withRetries } from '../../storage/retries';
import type { Delivery } from '../../storage/store';
import { unqueuedDelivery } from '../../storage/unqueued-delivery';
import type { OwnSlots } from '../driver/context';
import { FRESH_MS, isPlainlyNew } from './admission';
import { largeArgumentBytes } from './argument-bytes';
import { DedicatedWorkers } from './dedicated-workers';
import { ReleasedLane } from './dispatch/released-lane';
import type { ActivityHost } from './host';
import { recoverTask } from './recover-task';
import type { Disposition } from './task-ending';
import { TaskIntake } from './task-intake';
import { TaskJob } from './task-job';

const CHECK_ON_JOBS_MS = 10_000;
/** For each slot, how many outcomes may be on their way to their runs. Past that, slots wait for them. */
const REPORTS_PER_SLOT = 4;

/** The slots that a node's actors may use, by task queue: its own, and those of the workers beside it. */
export type EagerSlots = Map<string, OwnSlots>;

/**
 * A worker's activity slots: takes tasks from its queue, and handles each delivery until it is acknowledged or
 * returned.
 */
export class ActivityService implements OwnSlots {
  private readonly intake: TaskIntake;
  private readonly released: ReleasedLane;
  private readonly held: HeldDeliveries;
  /** By the message's key. */
  private readonly jobs = new ChurnMap<string, TaskJob>();
  private readonly stops: Cancel[] = [];
  /** Deliveries that came although every slot was taken, as can happen when the lanes change. */
  private readonly overflow: Delivery[] = [];
  /** Unset if this worker is itself a dedicated one, which runs only activities. */
  private readonly dedicated: DedicatedWorkers | undefined;
  private executing = 0;
  /** For each eager task that this worker holds, the callback that tells its actor of the end. */
  private readonly eagerEnds = new ChurnMap<string, (isDone: boolean) => void>();
  private unfinished = 0;
  private onDrained: (() => void) | undefined;

  constructor(
    private readonly host: ActivityHost,
    private readonly slots: number,
    hostsWorkflows: boolean,
  ) {
    const { mesh, taskQueue, throttleGate, running } = host;
    throttleGate.running = () => [...running.all()].filter((job) => job instanceof TaskJob && job.isExecuting);
    if (hostsWorkflows) this.dedicated = new DedicatedWorkers(mesh, taskQueue);
    this.held = new HeldDeliveries(mesh.clock, mesh.tasks.leaseMs);
    this.released = host.released = new ReleasedLane(host, () => running.all());
    this.intake = new TaskIntake(
      mesh,
      taskQueue,
      this.released,
      () => Math.min(this.capacity, throttleGate.ceiling),
      (delivery) => {
        this.held.add(delivery);
        this.unfinished++;
        if (this.executing < slots) startCoroutine(this.handle(delivery));
        else this.overflow.push(delivery);
      },
      hostsWorkflows ? 0.5 : 1,
    );
  }

  get slotsInUse(): number {
    return this.executing;
  }

  private get capacity(): number {
    const { pollers, throttleGate } = this.host;
    if (!pollers) return this.slots;
    // A task that waits for a limit on its type must not keep a poll from the tasks of other types.
    return Math.min(this.slots, pollers.capacity + (pollers.waitingCount > 0 ? throttleGate.typedWaiters : 0));
  }

  shortenLease(leaseMs: number): void {
    this.held.shorten(leaseMs);
  }

  async start(): Promise<void> {
    const { mesh, taskQueue, functions, running, storeRetry, pollers } = this.host;
    running.onLane = (lane) => this.intake.hint(lane);
    this.host.throttleGate.onRoom = (hasChanged) => {
      this.intake.reconsider(hasChanged);
      this.released.reconsider(hasChanged);
    };
    if (pollers) {
      pollers.onChange = (mayHaveFallen) => {
        this.intake.reconsider(mayHaveFallen);
        this.released.reconsider(false);
      };
      pollers.stalls = () => this.host.health.stallsOfTasks();
    }
    for (const activityType of [ANY_ACTIVITY, ...functions.keys(), ...(this.host.loadSteps ? [DEPLOYED_STEPS] : [])]) {
      const channel = mesh.channels.activityHost(taskQueue, activityType);
      this.stops.push(channel.listen((_, answer) => answer({ stalls: this.host.health.stallsOfTasks() }), 'hosts'));
    }
    this.stops.push(every(mesh.clock, CHECK_ON_JOBS_MS, () => void this.checkOnJobs()));
    if (this.dedicated) await this.dedicated.ask();
    else if (!pollers)
      this.stops.push(mesh.channels.dedicatedWorkers(taskQueue).listen((_, answer) => answer({}), 'hosts'));
    await withRetries(storeRetry, () => this.intake.start());
  }

  welcomes(activity: ActivityKind): boolean {
    const { activityType } = activity;
    const { functions, throttleGate, isolation, isStopping } = this.host;
    return (
      this.executing < this.slots &&
      !isStopping &&
      functions.has(activityType) &&
      (!isolation?.covers(activityType) || isolation.hasRoom) &&
      !throttleGate.concerns(activity) &&
      !this.released.hasTasks &&
      !this.dedicated?.exist
    );
  }

  take(task: Task, onEnd: (isDone: boolean) => void): boolean {
    const { host } = this;
    // A node that has stalled since the commit may have lost the run, and the new owner may have finished the activity.
    const isFresh = Math.abs(host.mesh.clock.now() - task.scheduledAtMs) < FRESH_MS;
    if (!isFresh || !this.welcomes(task)) return false;
    if (!host.memory.tasks.hasRoom(largeArgumentBytes(host, task))) return false;
    const delivery = unqueuedDelivery(`${DEFAULT_LANE}.${task.runId}.${task.seq}`, task.scheduledAtMs);
    if (this.jobs.has(delivery.key) || !isPlainlyNew(host, task, delivery) || !this.intake.takeSlot()) return false;
    this.unfinished++;
    this.eagerEnds.set(delivery.key, onEnd);
    startCoroutine(this.handle(delivery, task));
    return true;
  }

  /**
   * Takes no more tasks, and resolves when those that it holds are acknowledged or returned, and their functions have
   * returned.
   */
  async stop(): Promise<void> {
    for (const stop of this.stops.splice(0)) stop();
    await this.intake.close();
    if (this.unfinished > 0) await new Promise<void>((resolve) => (this.onDrained = resolve));
    this.held.close();
  }

  /** Stops extending leases, so that other workers get the tasks that this one has not finished. */
  abandon(): void {
    this.held.close();
  }

  /** Eager tasks have no lease, so a node that outlives this worker must be told to queue them. */
  giveBackEagerTasks(): void {
    for (const end of this.eagerEnds.values()) end(false);
    this.eagerEnds.clear();
  }

  private *handle(delivery: Delivery, eager?: Task): Coroutine<void> {
    const { host, held, jobs } = this;
    const { key } = delivery;
    let hasSlot = true;
    let job: TaskJob | undefined;
    const releaseSlot = (): void => {
      if (!hasSlot) return;
      hasSlot = false;
      this.executing--;
      if (job) this.released.noteEnd(job.task, job.refusal === 'key');
      this.intake.releaseSlot();
      const next = this.overflow.shift();
      if (next) startCoroutine(this.handle(next));
    };
    const onReturn = (): void => {
      if (!jobs.has(key) || jobs.size < this.slots * (1 + REPORTS_PER_SLOT)) releaseSlot();
    };
    this.executing++;

    // If this worker is already running the task, this is a redelivery after a lapsed lease. It is left alone, since
    // the first delivery's ack still works. A poller's attempt is another matter: a new copy may be for its retry.
    let disposition: Disposition = 'leave';
    if (!jobs.has(key) || jobs.get(key)!.isHandedOut) {
      try {
        job = new TaskJob(host, eager ?? host.mesh.tasks.receive(delivery), delivery, onReturn);
        jobs.set(key, job);
        host.running.add(job);
        disposition = yield* job.handle();
      } catch (error) {
        disposition = yield recoverTask(host, delivery, job, error);
      }
    }

    if (eager) this.eagerEnds.take(key)?.(disposition === 'ack');
    else if (disposition === 'ack') held.ack(delivery);
    else if (disposition === 'leave') held.drop(delivery);
    else {
      held.retry(delivery, disposition);
      if (!key.startsWith(DEFAULT_LANE)) this.intake.hintAt(host.mesh.clock.now() + disposition);
    }
    if (job) {
      if (jobs.get(key) === job) jobs.take(key);
      host.running.delete(job);
      if (job.lateReturn) yield job.lateReturn;
    }
    releaseSlot();
    if (--this.unfinished === 0) this.onDrained?.();
  }

  private async checkOnJobs(): Promise<void> {
    const report = this.host.mesh.failures.report('check whether a running activity is still wanted');
    for (const job of this.jobs.values()) await job.checkOn(CHECK_ON_JOBS_MS).catch(report);
  }
}
