import type { ActivitySettings, RunSpec } from './events';

// A task queue is split into lanes, each a subject with a consumer of its own.

/**
 * Priorities run from 1 (first) to 5. `bulk` takes most of the tasks of a large fan-out, so that the fan-out cannot
 * starve other runs.
 */
export const TASK_LANES = ['1', '2', '3', '4', '5', 'bulk'] as const;
export type TaskLane = (typeof TASK_LANES)[number];
export const DEFAULT_LANE: TaskLane = '3';

/** The share of free slots that each lane gets while all have tasks waiting. */
export const LANE_WEIGHTS: Record<TaskLane, number> = { 1: 64, 2: 16, 3: 4, 4: 1, 5: 0.25, bulk: 1 };

/** Holds the tasks that have a fairness key, and those that a throttle holds back. No consumer reads it. */
export const WAITING_LANE = 'waiting';
/** The task queue's dispatcher moves waiting tasks here, as workers have slots for them. */
export const RELEASED_LANE = 'released';

/** With this many activities open, a run's further tasks take the bulk lane. */
const BULK_FROM = 100;

/** A lane that one worker reads with no consumer, so that nothing is left behind when the worker goes. */
export type PrivateLane = `session-${string}`;

/** The activity that reads a private lane for as long as it runs. `features/sessions` schedules and implements it. */
export const LANE_READER = '__session';

export function privateLane(id: string): PrivateLane {
  return `session-${id}`;
}

export function hasPrivateLane(settings: ActivitySettings): boolean {
  return settings.session !== undefined;
}

/** `openBefore` is how many of the run's activities were open when this one was scheduled. */
export function laneOf(settings: ActivitySettings, spec: RunSpec, openBefore = 0): TaskLane | PrivateLane {
  if (settings.session !== undefined) return privateLane(settings.session);
  const priority = settings.priority ?? spec.priority;
  if (priority !== undefined) return String(priority) as TaskLane;
  return openBefore >= BULK_FROM ? 'bulk' : DEFAULT_LANE;
}
