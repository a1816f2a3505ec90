import type { Throttle, ThrottleTarget } from './types';

/**
 * The share of a rate that is used. Tasks start a little after their booked times, some later than others, so pacing
 * them at the full rate would sometimes exceed it.
 */
const RATE_SHARE = 0.97;
const NONE: readonly Throttle[] = [];

export function intervalMsOf(rate: number): number {
  return 1_000 / (rate * RATE_SHARE);
}

export function isKeyed({ key, perKey }: ThrottleTarget): boolean {
  return key !== undefined || perKey === true;
}

export function coversKey(target: ThrottleTarget, key: string | undefined): boolean {
  return !isKeyed(target) || (key !== undefined && (target.key ?? key) === key);
}

/** The throttles on fairness keys, indexed so that thousands of them cost a task no more than one. */
export class KeyRules {
  private readonly perKey: Throttle[] = [];
  private readonly byKey = new Map<string, Throttle[]>();

  constructor(readonly all: readonly Throttle[] = []) {
    for (const rule of all) {
      if (rule.key === undefined) this.perKey.push(rule);
      else this.byKey.set(rule.key, [...(this.byKey.get(rule.key) ?? []), rule]);
    }
  }

  /** A task without a key matches none. */
  matching(key: string | undefined, activityType: string): readonly Throttle[] {
    if (!key || this.all.length === 0) return NONE;
    const rules = [...this.perKey, ...(this.byKey.get(key) ?? NONE)];
    return rules.filter(({ activity = activityType }) => activity === activityType);
  }
}

/** Names the limit that a rule puts on one key. It stays the same when the rule's numbers change. */
export function limitName({ taskQueue, activity, perKey }: ThrottleTarget, key: string): string {
  return JSON.stringify([taskQueue, activity, perKey, key]);
}
