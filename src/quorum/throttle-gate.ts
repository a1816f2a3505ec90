import { hasPrivateLane, LANE_READER } from '../engine/lanes';
import type { ActivityKind, Task } from '../engine/task';
import { idToken } from '../storage/names';
import { KeyLimits } from './key-limits';
import { intervalMsOf, isKeyed } from './key-rules';
import { type Limiter, type LimiterHost, limitScope } from './limiter';
import { Pacer } from './pacer';
import { Semaphore } from './semaphore';
import type { Throttle } from './types';

/**
 * Refused tasks that cannot go to the waiting lane are redelivered at about this rate at most, however many there
 * are. Under a `rate` throttle, twice that rate applies if it is higher.
 */
const RETURNS_PER_SECOND = 100;
const MIN_RETURN_MS = 200;
const MIN_PAUSED_RETURN_MS = 1_000;
const MAX_WAITERS = 64;
/** How long a node asks for no task of a type after it has had to refuse one, unless one of its own ends. */
const TYPE_REST_MS = 500;

/** A throttle, or a worker's option that acts as one. */
export interface Rule extends Throttle {
  isOption?: true;
}

interface Job {
  readonly task: Task;
}

/** Why a job may not run: the limit on its `type` or its `key` has no room, or else the node's throttles have `changed` since it took the task. */
export type Refusal = 'type' | 'key' | 'changed';

interface Stage {
  limiter: Limiter;
  activity: string | undefined;
}

/**
 * Applies a node's throttles to its tasks. A throttle on everything that the node runs lowers `ceiling`, so that the
 * backlog stays in NATS. A throttle on one activity type or on keys cannot do that, so its tasks are refused, and go to
 * the waiting lane. A few of a throttled type wait here.
 */
export class ThrottleGate {
  /** Called when the ceiling may have risen or, with `hasChanged`, fallen. */
  onRoom: (hasChanged: boolean) => void = () => {};
  /** Called with the keys of the shared records in which this node may hold concurrency slots. */
  onSlotRecords: (keys: string[]) => void = () => {};
  running: () => Job[] = () => [];
  readonly keyLimits: KeyLimits;
  /** Those that are not on keys. */
  private rules: Rule[] = [];
  private rulesJson = '[]';
  private stages = new Map<string, Stage>();
  private readonly passed = new Set<Job>();
  private room = Infinity;
  /** How many jobs are waiting for a limit on their type. */
  typedWaiters = 0;
  private readonly returnAt = new Map<string, number>();
  private readonly restingTypes = new Set<string>();

  constructor(
    private readonly host: LimiterHost,
    private readonly slots: number,
  ) {
    this.keyLimits = new KeyLimits(host, () => this.tellSlotRecords());
  }

  /** The most tasks that the node should hold at a time. */
  get ceiling(): number {
    return this.room === 0 ? 0 : this.passed.size + this.room;
  }

  concerns(task: ActivityKind): boolean {
    const { activityType } = task;
    if (this.keyLimits.matching(task).length > 0) return true;
    return this.rules.length > 0 && this.rules.some(({ activity = activityType }) => activity === activityType);
  }

  /** For each throttled type, how many more of its tasks could wait here, given all the jobs that the node holds. */
  roomForTypes(jobs: Iterable<Job & { hasBegun: boolean }>): [activityType: string, count: number][] | undefined {
    const room = new Map<string, number>();
    for (const rule of this.rules) {
      const { activity } = rule;
      if (activity !== undefined) room.set(activity, Math.min(room.get(activity) ?? Infinity, roomUnder(rule)));
    }
    if (room.size === 0) return undefined;
    const waiting = [...jobs].filter(
      (job) => !job.hasBegun && !this.passed.has(job) && room.has(job.task.activityType),
    );
    return [...room].map(([type, most]) => {
      const own = waiting.filter(({ task }) => task.activityType === type).length;
      // Even a node with no slot to spare for waiting must try one.
      const spare = Math.max(this.mostWaiters - waiting.length, 1 - own);
      return [type, this.restingTypes.has(type) ? 0 : Math.max(0, Math.min(most - own, spare))];
    });
  }

  /** Whether a job that is about to run must be stopped after all, because a throttle was set after it was admitted. */
  holdsBack(job: Job): boolean {
    return this.concerns(job.task) && (this.pauses(job.task) || !this.passed.has(job));
  }

  private get mostWaiters(): number {
    return Math.min(this.slots >> 2, MAX_WAITERS);
  }

  private pauses(task: Task): boolean {
    const { activityType } = task;
    if (this.keyLimits.matching(task).some(({ pause }) => pause)) return true;
    return this.rules.some(({ pause, activity = activityType }) => pause && activity === activityType);
  }

  setRules(allRules: Rule[]): void {
    const json = JSON.stringify(allRules);
    if (json === this.rulesJson) return;
    this.rulesJson = json;
    const rules = (this.rules = allRules.filter((rule) => !isKeyed(rule)));
    this.returnAt.clear();
    this.restingTypes.clear();
    const running = allRules.length > 0 ? this.running() : [];
    this.keyLimits.setRules(allRules.filter(isKeyed), running);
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
    this.tellSlotRecords();
    this.onRoom(true);
  }

  /** Resolves once the job may run, or else to why it may not. A key's slots come first, and its rate last. */
  async admit(job: Job): Promise<Refusal | undefined> {
    const { rules, stages, keyLimits } = this;
    const hasKeyLimits = keyLimits.matching(job.task).length > 0;
    if (this.room === 0) return 'changed';
    if (this.pauses(job.task)) return keyLimits.matching(job.task).some(({ pause }) => pause) ? 'key' : 'type';
    const hasSlots = !hasKeyLimits || (await keyLimits.takeSlots(job));
    if (this.rules !== rules) return 'changed';
    if (!hasSlots) return 'key';
    for (const { limiter, activity } of stages.values()) {
      if (!isLimited(job, activity)) continue;
      const mayPass = await (activity === undefined ? limiter.enter(job, true) : this.enterTyped(limiter, job));
      if (this.rules !== rules) return 'changed';
      if (!mayPass) return activity === undefined ? 'changed' : this.restType(activity);
    }
    const isInPace = !hasKeyLimits || (await keyLimits.keepPace(job));
    if (this.rules !== rules) return 'changed';
    if (!isInPace) return 'key';
    if (rules.length > 0 || hasKeyLimits) this.passed.add(job);
    this.onRoom(false);
    return undefined;
  }

  /** Harmless for a job that holds nothing. */
  release(job: Job): void {
    this.keyLimits.release(job);
    if (this.passed.delete(job)) this.restingTypes.delete(job.task.activityType);
    for (const { limiter } of this.stages.values()) limiter.leave(job);
  }

  /** For a node that is stopping: no job waits any longer, and those that run keep their slots. */
  refuseWaiting(): void {
    this.rules = [...this.rules];
    this.keyLimits.refuseWaiting();
    for (const { limiter } of this.stages.values()) limiter.refuseWaiting();
  }

  /** A waiting job takes up one of the node's slots, so throttled types get a quarter of them at most. */
  private async enterTyped(limiter: Limiter, job: Job): Promise<boolean> {
    const mayWait = this.typedWaiters < this.mostWaiters;
    if (!mayWait && limiter.waiting > 0) return false;
    this.typedWaiters++;
    const mayPass = await limiter.enter(job, mayWait);
    this.typedWaiters--;
    return mayPass;
  }

  /** The delay in ms with which to nak a task that was refused, if it does not go to the waiting lane. */
  returnIn(task: Task, refusal: Refusal): number {
    // A private lane is read even when the ceiling is 0, so its tasks need a delay, or they would come straight back.
    if (this.room === 0) return hasPrivateLane(task.settings) ? MIN_PAUSED_RETURN_MS : 0;
    if (refusal === 'changed') return 0;
    const { activityType } = task;
    const nowMs = this.host.mesh.clock.now();
    const isPaused = this.pauses(task);
    const rates = this.rules.map(({ activity, rate = 0 }) => (activity === activityType && !isPaused ? 2 * rate : 0));
    const inLineMs = (this.returnAt.get(activityType) ?? 0) + 1_000 / Math.max(RETURNS_PER_SECOND, ...rates);
    const atMs = Math.max(inLineMs, nowMs + (isPaused ? MIN_PAUSED_RETURN_MS : MIN_RETURN_MS));
    this.returnAt.set(activityType, atMs);
    return atMs - nowMs;
  }

  private restType(activityType: string): Refusal {
    if (this.restingTypes.has(activityType)) return 'type';
    this.restingTypes.add(activityType);
    this.host.mesh.clock.after(TYPE_REST_MS, () => this.restingTypes.delete(activityType) && this.onRoom(false));
    return 'type';
  }

  private tellSlotRecords(): void {
    const own = [...this.stages].filter(([, { limiter }]) => limiter instanceof Semaphore).map(([key]) => key);
    this.onSlotRecords([...own, ...this.keyLimits.slotRecords]);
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
    if (rule.rate) add(`${keyOf(rule)}.rate`, intervalMsOf(rule.rate), true);
  }
}

/** The reader of a private lane takes no slot, or the lane's own activities might never get one. */
function isLimited({ task: { activityType } }: Job, activity: string | undefined): boolean {
  return activityType !== LANE_READER && (activity ?? activityType) === activityType;
}

function keyOf({ taskQueue, activity, node, isOption }: Rule): string {
  return `limit.${limitScope(taskQueue)}.${isOption ? 'option' : idToken(JSON.stringify([activity, node]))}`;
}

/** How many tasks should wait in this node, so that the rule's limit is used in full. */
function roomUnder({ pause, delay, rate = Infinity, concurrency }: Rule): number {
  if (pause) return 0;
  const perSecond = Math.min(rate, delay ? 1_000 / delay : Infinity);
  return Math.min(Math.ceil(perSecond), concurrency ? Math.min(concurrency, MAX_WAITERS) : Infinity);
}
