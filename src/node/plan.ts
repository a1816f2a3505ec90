import type { Settings } from '../storage/settings';
import type { ActivityHost } from './activities/host';

/** A worker's options, checked and with their defaults. */
export interface WorkerPlan {
  taskQueue: string;
  settings: Partial<Settings>;
  activities: Map<string, (...args: unknown[]) => unknown>;
  activityInterceptors: ActivityHost['interceptors'];
  runsWorkflows: boolean;
  /** Whether the worker has a bundle whose steps, if there are any, it is to run. */
  runsSteps: boolean;
  /** The worker's rate options, in the form of a throttle's limits. */
  limits: { delay?: number; rate?: number };
  /** 0 if the worker takes no tasks from the queue. */
  activitySlots: number;
  localActivitySlots: number;
  maxCachedWorkflows: number;
  heartbeatThrottle: { defaultMs: number; maxMs: number };
  upgradesFormat: boolean;
  graceMs: number;
  forceMs: number | undefined;
}
