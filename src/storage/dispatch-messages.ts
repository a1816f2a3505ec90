import type { Entry } from './store';

// What travels between a task queue's dispatcher and the other processes.

/** Tasks that have just been stored in the waiting lane. With `hasOthers`, some must be read from there. */
export interface Arrivals {
  entries: Entry[];
  hasOthers?: true;
}

/** A worker's request for tasks. */
export interface Demand {
  count: number;
  /** The most tasks that the worker can take of each of these activity types. Other types are not limited. */
  room?: [activityType: string, count: number][];
  /** The worker has no room at all for the types that `room` leaves out. */
  refusesOthers?: true;
}

/** By priority, the sum of the weights of the keys that have a task that may run. */
export type KeyWeights = Record<string, number>;

export interface Release {
  /** How many tasks have been moved to the released lane. */
  count: number;
  /** The same demand would get more. */
  hasMore: boolean;
  /** The types that have a task that only the demand's `room` held back. */
  heldBack: string[];
  weights: KeyWeights;
}

/** A dispatcher says this every second, and when it has tasks again. Of two, the one with the lower term stops. */
export interface DispatcherState {
  id: string;
  term: number;
  hasTasks: boolean;
  weights: KeyWeights;
  hasStopped?: true;
}

/** A task whose key has a concurrency limit. `id` is `<runId>.<seq>`. */
export type LimitedTask = [id: string, key: string, activityType: string];

/** What has become of such tasks at one worker. */
export interface KeyUse {
  held?: LimitedTask[];
  ended?: LimitedTask[];
  /** The keys whose shared limit had no room after all. */
  refused?: string[];
}

/** The share of a task queue's backlog that belongs to one fairness key. */
export interface KeyBacklog {
  key: string;
  /** How many of its tasks wait for a slot or for a throttle. */
  waiting: number;
}

export interface WaitingSummary {
  /** Unset until the dispatcher has read the whole lane. */
  total?: number;
  /** The largest first. */
  keys: KeyBacklog[];
}
