import type { Cancel, Clock } from '../../../base/clock';
import { MinHeap } from '../../../base/min-heap';
import { LANE_READER } from '../../../engine/lanes';
import { intervalMsOf, type KeyRules, limitName } from '../../../quorum/key-rules';
import type { KeyUse } from '../../../storage/dispatch-messages';

/** A task is released this long before its start time, so that late timers do not lower a high rate. */
const LEAD_MS = 25;
/** How long a key gets no task after a worker has found no room for it, as when other task queues use its limit. */
const REST_MS = 1_000;

interface Out {
  activityType: string;
  untilMs: number;
}

/**
 * The dispatcher's estimate of the room under each key's throttles, from what it has released and what workers tell it.
 * An estimate that is too high costs a task's way to a worker and back. One that is too low lasts for a lease at most.
 */
export class KeyBudgets {
  /** By key and then by id, the tasks that are released or running under a concurrency limit. */
  private readonly outs = new Map<string, Map<string, Out>>();
  /** By the name of a rate limit, the latest start time that was given out. */
  private readonly starts = new Map<string, { atMs: number; intervalMs: number }>();
  private readonly restUntil = new Map<string, number>();
  private readonly wakeAt = new Map<string, number>();
  private readonly wakeUps = new MinHeap<string>();
  private stopTimer: Cancel | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly leaseMs: number,
    private readonly rules: () => KeyRules,
    /** Called when a key for which `mayRun` was false may have room. */
    private readonly onRoom: (key: string) => void,
  ) {}

  get isEmpty(): boolean {
    return this.outs.size + this.starts.size === 0;
  }

  mayRun(key: string, activityType: string): boolean {
    const rules = this.rules().matching(key, activityType);
    if (rules.length === 0) return true;
    if (rules.some(({ pause }) => pause)) return false;
    if (activityType === LANE_READER) return true;
    let atMs = this.restUntil.get(key) ?? 0;
    for (const rule of rules) {
      const { concurrency, rate, activity } = rule;
      if (concurrency && this.countOut(key, activity) >= concurrency) return false;
      const last = rate ? this.starts.get(limitName(rule, key)) : undefined;
      if (last) atMs = Math.max(atMs, last.atMs + (last.intervalMs = intervalMsOf(rate!)) - LEAD_MS);
    }
    if (atMs <= this.clock.elapsed()) return true;
    this.planWakeUp(key, atMs);
    return false;
  }

  /** Counts a task that is about to be released. */
  spend(id: string, key: string, activityType: string): void {
    if (activityType === LANE_READER) return;
    for (const rule of this.rules().matching(key, activityType)) {
      if (rule.concurrency) this.hold(id, key, activityType);
      if (!rule.rate) continue;
      const [name, intervalMs] = [limitName(rule, key), intervalMsOf(rule.rate)];
      const atMs = Math.max(this.clock.elapsed(), (this.starts.get(name)?.atMs ?? -Infinity) + intervalMs);
      this.starts.set(name, { atMs, intervalMs });
    }
  }

  /** For a task that was counted before its id was read. */
  rename(key: string, from: string, to: string): void {
    const outs = this.outs.get(key);
    const out = outs?.get(from);
    if (out && outs!.delete(from)) outs!.set(to, out);
  }

  end(id: string, key: string): void {
    const outs = this.outs.get(key);
    if (!outs?.delete(id)) return;
    if (outs.size === 0) this.outs.delete(key);
    this.onRoom(key);
  }

  hear({ held = [], ended = [], refused = [] }: KeyUse): void {
    for (const key of refused) this.restUntil.set(key, this.clock.elapsed() + REST_MS);
    for (const [id, key] of ended) this.end(id, key);
    for (const [id, key, activityType] of held) this.hold(id, key, activityType);
  }

  /** Forgets what no longer holds anything back, such as the tasks of a dead worker. */
  expire(): void {
    const nowMs = this.clock.elapsed();
    for (const [key, outs] of this.outs) for (const [id, { untilMs }] of outs) if (untilMs <= nowMs) this.end(id, key);
    for (const [name, { atMs, intervalMs }] of this.starts) if (atMs + intervalMs <= nowMs) this.starts.delete(name);
    for (const [key, untilMs] of this.restUntil) if (untilMs <= nowMs) this.restUntil.delete(key);
  }

  close(): void {
    this.stopTimer?.();
  }

  private hold(id: string, key: string, activityType: string): void {
    const outs = this.outs.get(key) ?? new Map<string, Out>();
    this.outs.set(key, outs.set(id, { activityType, untilMs: this.clock.elapsed() + this.leaseMs }));
  }

  private countOut(key: string, activity: string | undefined): number {
    const outs = this.outs.get(key);
    if (!outs || activity === undefined) return outs?.size ?? 0;
    return [...outs.values()].filter(({ activityType }) => activityType === activity).length;
  }

  private planWakeUp(key: string, atMs: number): void {
    if ((this.wakeAt.get(key) ?? Infinity) <= atMs) return;
    this.wakeAt.set(key, atMs);
    const isFirst = atMs < (this.wakeUps.first?.rank ?? Infinity);
    this.wakeUps.push(key, atMs);
    if (isFirst) this.setTimer();
  }

  private setTimer(): void {
    const { clock, wakeUps, wakeAt } = this;
    this.stopTimer?.();
    if (!wakeUps.first) return;
    this.stopTimer = clock.after(Math.max(1, Math.ceil(wakeUps.first.rank - clock.elapsed())), () => {
      for (let due = wakeUps.first; due && due.rank <= clock.elapsed(); due = wakeUps.first) {
        wakeUps.removeFirst();
        if (wakeAt.get(due.item) === due.rank && wakeAt.delete(due.item)) this.onRoom(due.item);
      }
      this.setTimer();
    });
  }
}
