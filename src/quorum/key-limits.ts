import { LANE_READER } from '../engine/lanes';
import type { ActivityKind, Task } from '../engine/task';
import { idToken } from '../storage/names';
import { intervalMsOf, KeyRules, limitName } from './key-rules';
import { type Limiter, type LimiterHost, limitScope } from './limiter';
import { Pacer } from './pacer';
import { Semaphore } from './semaphore';
import type { Throttle } from './types';

/**
 * A task is released only when its key seems to have room, so it need not wait longer than another node takes to write
 * that it has given a slot up.
 */
const SLOT_WAIT_MS = 500;

interface Job {
  readonly task: Task;
}

interface KeySlots {
  semaphore: Semaphore;
  rule: Throttle;
  key: string;
}

/**
 * Enforces the throttles on fairness keys. Each key has shared records of its own, and a limiter in this node only
 * while it is in use. The dispatcher merely avoids releasing tasks that would be refused here, so a limit holds whatever
 * becomes of the dispatcher.
 */
export class KeyLimits {
  rules: KeyRules = new KeyRules();
  private readonly slots = new Map<string, KeySlots>();
  private readonly pacers = new Map<string, Pacer>();
  private readonly entered = new Map<Job, Limiter[]>();

  constructor(
    private readonly host: LimiterHost,
    private readonly onSlotRecords: () => void,
  ) {}

  /** The keys of the shared records in which this node may hold slots. */
  get slotRecords(): string[] {
    return [...this.slots.keys()];
  }

  /** The jobs that have a slot, or wait for one. */
  get holders(): Job[] {
    return [...this.entered.keys()];
  }

  matching({ activityType, settings }: ActivityKind): readonly Throttle[] {
    return this.rules.matching(settings.fairnessKey, activityType);
  }

  /** The jobs that are `running` count against a new limit. */
  setRules(rules: Throttle[], running: Job[]): void {
    this.rules = new KeyRules(rules);
    this.refuseWaiting();
    for (const [record, { semaphore, rule: old, key }] of this.slots) {
      const rule = this.rules.matching(key, old.activity ?? '').find((each) => slotRecord(each, key) === record);
      if (rule?.concurrency) semaphore.limit = rule.concurrency;
      else {
        this.slots.delete(record);
        semaphore.close();
      }
    }
    for (const job of running) {
      for (const rule of this.limitsOn(job)) if (rule.concurrency) this.semaphoreFor(rule, job).addRunning(job);
    }
  }

  /** Resolves to whether the job has a slot under each limit on its key. Call `release` in any case. */
  async takeSlots(job: Job): Promise<boolean> {
    const { rules } = this;
    for (const rule of this.limitsOn(job)) {
      if (!rule.concurrency) continue;
      if (!(await this.semaphoreFor(rule, job).enterWithin(job, SLOT_WAIT_MS)) || this.rules !== rules) return false;
    }
    return true;
  }

  /** Resolves to true at the job's start time, or to false if that would be far off. */
  async keepPace(job: Job): Promise<boolean> {
    for (const rule of this.limitsOn(job)) {
      if (!rule.rate) continue;
      const record = `${recordOf(rule, job.task.settings.fairnessKey!)}.rate`;
      let pacer = this.pacers.get(record);
      if (!pacer) {
        this.pacers.set(record, (pacer = new Pacer(this.host, 0, record)));
        pacer.onIdle = () => this.pacers.delete(record);
      }
      pacer.intervalMs = intervalMsOf(rule.rate);
      if (!(await pacer.enter(job, false))) return false;
    }
    return true;
  }

  release(job: Job): void {
    if (this.entered.size === 0) return;
    for (const limiter of this.entered.get(job) ?? []) limiter.leave(job);
    this.entered.delete(job);
  }

  refuseWaiting(): void {
    for (const { semaphore } of this.slots.values()) semaphore.refuseWaiting();
    for (const pacer of this.pacers.values()) pacer.refuseWaiting();
  }

  /** The reader of a private lane takes no slot, or the lane's own activities might never get one. */
  private limitsOn({ task }: Job): readonly Throttle[] {
    return task.activityType === LANE_READER ? [] : this.matching(task);
  }

  private semaphoreFor(rule: Throttle, job: Job): Semaphore {
    const key = job.task.settings.fairnessKey!;
    const record = slotRecord(rule, key);
    let semaphore = this.slots.get(record)?.semaphore;
    if (!semaphore) {
      const created = (semaphore = new Semaphore(this.host, rule.concurrency!, record, []));
      // Two semaphores of one node would overwrite each other's share, so one is dropped only when it has no more to write.
      created.onIdle = () => {
        created.stopListening();
        if (this.slots.get(record)?.semaphore === created && this.slots.delete(record)) this.onSlotRecords();
      };
      this.slots.set(record, { semaphore, rule, key });
      this.onSlotRecords();
    }
    const entered = this.entered.get(job) ?? [];
    if (!entered.includes(semaphore)) this.entered.set(job, [...entered, semaphore]);
    return semaphore;
  }
}

function recordOf(rule: Throttle, key: string): string {
  return `limit.${limitScope(rule.taskQueue)}.${idToken(limitName(rule, key))}`;
}

function slotRecord(rule: Throttle, key: string): string {
  return `${recordOf(rule, key)}.slots`;
}
