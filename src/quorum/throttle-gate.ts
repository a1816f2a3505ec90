import { hasPrivateLane, LANE_READER } from '../engine/lanes';
import type { Task } from '../engine/task';
import { idToken, queueToken } from '../storage/names';
import type { Limiter, LimiterHost } from './limiter';
import { Pacer } from './pacer';
import { Semaphore } from './semaphore';
import type { Throttle } from './types';

/** Stands for the task queue in the keys of limits that span all queues. No queue's token looks like it. */
export const ALL_QUEUES = '=all';
/**
 * Tasks of a throttled type that a node returns to the queue are redelivered at about this rate at most, however many
 * there are. Under a `rate` throttle, twice that rate applies if it is higher.
 */
const RETURNS_PER_SECOND = 100;
const MIN_RETURN_MS = 200;
const MIN_PAUSED_RETURN_MS = 1_000;
const MAX_WAITERS = 64;
/**
 * The share of a rate that is used. Tasks start a little after their booked times, some later than others, so pacing
 * them at the full rate would sometimes exceed it.
 */
const RATE_SHARE = 0.97;

/** A throttle, or a worker's option that acts as one. */
export interface Rule extends Throttle {
  isOption?: true;
}

interface Job {
  readonly task: Task;
}

interface Stage {
  limiter: Limiter;
  activity: string | undefined;
}

/**
 * Applies a node's throttles to its tasks. A throttle on everything that the node runs lowers `ceiling`, so that the
 * backlog stays in NATS. A throttle on one activity type cannot do that, so its tasks are returned to the queue, except
 * for a few that wait here.
 */
export class ThrottleGate {
  /** Called when the ceiling may have risen or, with `hasChanged`, fallen. */
  onRoom: (hasChanged: boolean) => void = () => {};
  /** Called with the keys of the shared records in which this node may hold concurrency slots. */
  onSlotRecords: (keys: string[]) => void = () => {};
  running: () => Job[] = () => [];
  private rules: Rule[] = [];
  private stages = new Map<string, Stage>();
  private readonly passed = new Set<Job>();
  private room = Infinity;
  private typedWaiters = 0;
  private readonly returnAt = new Map<string, number>();

  constructor(
    private readonly host: LimiterHost,
    private readonly slots: number,
  ) {}

  /** The most tasks that the node should hold at a time. */
  get ceiling(): number {
    return this.room === 0 ? 0 : this.passed.size + this.room;
  }

  concerns({ activityType }: Pick<Task, 'activityType'>): boolean {
    return this.rules.length > 0 && this.rules.some(({ activity = activityType }) => activity === activityType);
  }

  /** Whether a job that is about to run must be stopped after all, because a throttle was set after it was admitted. */
  holdsBack(job: Job): boolean {
    return this.concerns(job.task) && (this.pauses(job.task) || !this.passed.has(job));
  }

  private pauses({ activityType }: Task): boolean {
    return this.rules.some(({ pause, activity = activityType }) => pause && activity === activityType);
  }

  setRules(rules: Rule[]): void {
    if (JSON.stringify(rules) === JSON.stringify(this.rules)) return;
    this.rules = rules;
    this.returnAt.clear();
    const running = rules.length > 0 ? this.running() : [];
    // A job that was admitted but has not begun must pass the new rules too.
    this.passed.clear();
    for (const job of running) this.passed.add(job);
    this.room = Math.min(...rules.filter(({ activity }) => activity === undefined).map(roomUnder));

    const before = this.stages;
    this.stages = new Map();
    // Every node passes the limits in the same order, so that no two jobs wait for each other. Limits on a type go
    // first, so that a task waiting for its type holds nothing that other types need. Within each group, rates and
    // delays go last, so that no later wait bunches the starts together.
    for (const isTyped of [true, false]) {
      const group = rules.filter(({ activity }) => (activity !== undefined) === isTyped);
      group.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
      for (const rule of group) this.addSlots(rule, before);
      for (const rule of group) this.addPaces(rule, before);
    }
    for (const [key, { limiter }] of before) {
      if (this.stages.has(key)) limiter.refuseWaiting();
      else limiter.close();
    }
    this.onSlotRecords([...this.stages].filter(([, { limiter }]) => limiter instanceof Semaphore).map(([key]) => key));
    this.onRoom(true);
  }

  /** Resolves once the job may run, or else to the delay in ms with which to nak its task. */
  async admit(job: Job): Promise<number | undefined> {
    const { rules, stages } = this;
    if (this.pauses(job.task)) return this.returnIn(job.task);
    for (const { limiter, activity } of stages.values()) {
      if (!isLimited(job, activity)) continue;
      const mayPass = await (activity === undefined ? limiter.enter(job, true) : this.enterTyped(limiter, job));
      if (this.rules !== rules) return 0;
      if (!mayPass) return activity === undefined ? 0 : this.returnIn(job.task);
    }
    if (rules.length > 0) this.passed.add(job);
    this.onRoom(false);
    return undefined;
  }

  /** Harmless for a job that holds nothing. */
  release(job: Job): void {
    if (this.rules.length === 0) return;
    this.passed.delete(job);
    for (const { limiter } of this.stages.values()) limiter.leave(job);
  }

  /** For a node that is stopping: no job waits any longer, and those that run keep their slots. */
  refuseWaiting(): void {
    this.rules = [...this.rules];
    for (const { limiter } of this.stages.values()) limiter.refuseWaiting();
  }

  /** A waiting job takes up one of the node's slots, so throttled types get a quarter of them at most. */
  private async enterTyped(limiter: Limiter, job: Job): Promise<boolean> {
    const mayWait = this.typedWaiters < Math.min(this.slots >> 2, MAX_WAITERS);
    if (!mayWait && limiter.waiting > 0) return false;
    this.typedWaiters++;
    const mayPass = await limiter.enter(job, mayWait);
    this.typedWaiters--;
    return mayPass;
  }

  private returnIn(task: Task): number {
    // A private lane is read even when the ceiling is 0, so its tasks need a delay, or they would come straight back.
    if (this.room === 0) return hasPrivateLane(task.settings) ? MIN_PAUSED_RETURN_MS : 0;
    const { activityType } = task;
    const nowMs = this.host.mesh.clock.now();
    const isPaused = this.pauses(task);
    const rates = this.rules.map(({ activity, rate = 0 }) => (activity === activityType && !isPaused ? 2 * rate : 0));
    const inLineMs = (this.returnAt.get(activityType) ?? 0) + 1_000 / Math.max(RETURNS_PER_SECOND, ...rates);
    const atMs = Math.max(inLineMs, nowMs + (isPaused ? MIN_PAUSED_RETURN_MS : MIN_RETURN_MS));
    this.returnAt.set(activityType, atMs);
    return atMs - nowMs;
  }

  private addSlots(rule: Rule, before: Map<string, Stage>): void {
    const { concurrency, activity } = rule;
    if (!concurrency) return;
    const key = `${keyOf(rule)}.slots`;
    const running = [...this.passed].filter((job) => isLimited(job, activity));
    const limiter = (before.get(key)?.limiter as Semaphore) ?? new Semaphore(this.host, concurrency, key, running);
    limiter.limit = concurrency;
    this.stages.set(key, { limiter, activity });
  }

  private addPaces(rule: Rule, before: Map<string, Stage>): void {
    const add = (key: string, intervalMs: number, isShared: boolean): void => {
      const limiter = (before.get(key)?.limiter as Pacer) ?? new Pacer(this.host, 0, isShared ? key : undefined);
      limiter.intervalMs = intervalMs;
      this.stages.set(key, { limiter, activity: rule.activity });
    };
    if (rule.delay) add(`${keyOf(rule)}.delay`, rule.delay, false);
    if (rule.rate) add(`${keyOf(rule)}.rate`, 1_000 / (rule.rate * RATE_SHARE), true);
  }
}

/** The reader of a private lane takes no slot, or the lane's own activities might never get one. */
function isLimited({ task: { activityType } }: Job, activity: string | undefined): boolean {
  return activityType !== LANE_READER && (activity ?? activityType) === activityType;
}

function keyOf({ taskQueue, activity, node, isOption }: Rule): string {
  const queue = taskQueue === undefined ? ALL_QUEUES : queueToken(taskQueue);
  return `limit.${queue}.${isOption ? 'option' : idToken(JSON.stringify([activity, node]))}`;
}

/** How many tasks should wait in this node, so that the rule's limit is used in full. */
function roomUnder({ pause, delay, rate = Infinity, concurrency }: Rule): number {
  if (pause) return 0;
  const perSecond = Math.min(rate, delay ? 1_000 / delay : Infinity);
  return Math.min(Math.ceil(perSecond), concurrency ? Math.min(concurrency, MAX_WAITERS) : Infinity);
}
