import { ValueError } from '../../base/errors';
import { lenientOptions } from '../../base/lenient-options';
import { show } from '../../base/show';
import type { StoredPriority } from '../events';

const MAX_KEY_LENGTH = 200;
const LEAST_WEIGHT = 0.001;
const MOST_WEIGHT = 1_000;

/**
 * Which waiting tasks go first, and how tenants share the slots. A field that is left out is inherited from the
 * workflow that starts the activity or child.
 */
export interface Priority {
  /** From 1 (first) to 5. The default is the workflow's, or 3. Low priorities are served less, never starved. */
  priorityKey?: number;
  /** Names a tenant, in up to 200 characters. Within a priority, the keys that have tasks waiting take turns. */
  fairnessKey?: string;
  /** The key's share of those turns, from 0.001 to 1,000. The default is 1. */
  fairnessWeight?: number;
}

const checkPriority = lenientOptions('priority', ['priorityKey', 'fairnessKey', 'fairnessWeight']);

/** Unset fields are left out. As in Temporal, 0 and the empty string count as unset. */
export function compilePriority(priority: Priority | undefined): StoredPriority | undefined {
  if (!priority) return undefined;
  checkPriority(priority);
  const { priorityKey, fairnessKey, fairnessWeight } = priority;
  const stored: StoredPriority = {};
  if ((priorityKey ?? 0) !== 0) stored.priority = checkPriorityKey(priorityKey!);
  if ((fairnessKey ?? '') !== '') stored.fairnessKey = checkFairnessKey(fairnessKey, 'fairnessKey');
  if ((fairnessWeight ?? 0) !== 0) stored.fairnessWeight = checkWeight(fairnessWeight!);
  return stored;
}

export function describePriority({ priority, fairnessKey, fairnessWeight }: StoredPriority): Priority | undefined {
  if ((priority ?? fairnessKey ?? fairnessWeight) === undefined) return undefined;
  const fields = Object.entries({ priorityKey: priority, fairnessKey, fairnessWeight });
  return Object.fromEntries(fields.filter(([, value]) => value !== undefined));
}

/** `own`, with the key and weight of `parent` where it has none. It is not copied if there is nothing to inherit. */
export function inheritFairness<T extends StoredPriority>(own: T, parent: StoredPriority): T {
  if (parent.fairnessKey === undefined && parent.fairnessWeight === undefined) return own;
  const { fairnessKey = parent.fairnessKey, fairnessWeight = parent.fairnessWeight } = own;
  return { ...own, fairnessKey, fairnessWeight };
}

export function checkFairnessKey(key: unknown, what: string): string {
  // A lone surrogate would not survive being stored, and so would name another key.
  if (typeof key === 'string' && key !== '' && key.length <= MAX_KEY_LENGTH && !/\p{Cs}/u.test(key)) return key;
  throw new ValueError(`${what} must be text of 1 to ${MAX_KEY_LENGTH} characters, but is ${show(key)}.`);
}

function checkPriorityKey(key: number): number {
  if (Number.isInteger(key) && key >= 1 && key <= 5) return key;
  throw new ValueError(`priorityKey must be a whole number from 1 (first) to 5, but is ${show(key)}.`);
}

function checkWeight(weight: number): number {
  if (Number.isFinite(weight) && weight > 0) return Math.min(Math.max(weight, LEAST_WEIGHT), MOST_WEIGHT);
  throw new ValueError(`fairnessWeight must be a number above 0, but is ${show(weight)}.`);
}
