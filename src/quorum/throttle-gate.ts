import { hasPrivateLane, LANE_READER } from '../engine/lanes';
import type { Task } from '../engine/task';
import { idToken, queueToken } from '../storage/names';
import type { Limiter, LimiterHost } from './limiter';
import { Pacer } from './pacer';
import { Semaphore } from './semaphore';
import type { Throttle } from './types';

/** Stands for the task queue in the keys of limits that span all queues. No queue's token looks like it. */
export const ALL_QUEUES = '=all';
/** The tasks of a throttled type that a node hands back come again at no more than this rate, however many they are. */
const RETURNS_PER_SECOND = 100;
const MIN_RETURN_MS = 200;
const MIN_PAUSED_RETURN_MS = 1_000;
const MAX_WAITERS = 64;
/** A task starts a little after its booked time, some later than others, so a pace at the very limit would cross it. */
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
 * Where a node's tasks meet its throttles. A throttle on everything that the node runs lowers `ceiling`, so that the
 * backlog stays in NATS. One on an activity type cannot, so its tasks are handed back, bar a few that wait here.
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

  /** The most tasks that the node should have in hand. */
  get ceiling(): number {
    return this.room === 0 ? 0 : this.passed.size + this.room;
  }

  concerns({ activityType }: Pick<Task, 'activityType'>): boolean {
    return this.rules.length > 0 && this.rules.some(({ activity = activityType }) => activity === activityType);
  }

  /** Whether a job that is about to run has been overtaken by a throttle. */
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
    // A job that has passed but not begun has yet to meet the new rules.
    this.passed.clear();
    for (const job of running) this.passed.add(job);
    this.room = Math.min(...rules.filter(({ activity }) => activity === undefined).map(roomUnder));

    const before = this.stages;
    this.stages = new Map();
    // In one order on every node, so that no two jobs wait for each other. Types go first, so that a task waiting
    // for its type holds nothing that other types need. Paces go last, so that no other wait bunches the starts.
    for (const isTyped of [true, false]) {
      const group = rules.filter(({ activity }) => (activity !== undefined) === isTyped);
      group.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
      for (const rule of group) this.addSlots(rule, before);
      for (const rule of group) this.addPaces(rule, before);
    }
    for (const [key, { limiter }] of before) {
      if (this.stages.has(key)) limiter.turnAway();
      else limiter.close();
    }
    this.onSlotRecords([...this.stages].filter(([, { limiter }]) => limiter instanceof Semaphore).map(([key]) => key));
    this.onRoom(true);
  }

  /** Resolves once the job may run, or else to the ms for which its task is to be handed back. */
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
  turnAway(): void {
    this.rules = [...this.rules];
    for (const { limiter } of this.stages.values()) limiter.turnAway();
  }

  /** A waiting job takes up one of the node's slots, so throttled types get a quarter of them at most. */
  private async enterTyped(limiter: Limiter, job: Job): Promise<boolean> {
    const isPatient = this.typedWaiters < Math.min(this.slots >> 2, MAX_WAITERS);
    if (!isPatient && limiter.waiting > 0) return false;
    this.typedWaiters++;
    const mayPass = await limiter.enter(job, isPatient);
    this.typedWaiters--;
    return mayPass;
  }

  private returnIn(task: Task): number {
    // A private lane's tasks are read whatever the ceiling.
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

/** How many tasks should wait at hand, so that the limit is used in full. */
function roomUnder({ pause, delay, rate = Infinity, concurrency }: Rule): number {
  if (pause) return 0;
  const perSecond = Math.min(rate, delay ? 1_000 / delay : Infinity);
  return Math.min(Math.ceil(perSecond), concurrency ? Math.min(concurrency, MAX_WAITERS) : Infinity);
}
