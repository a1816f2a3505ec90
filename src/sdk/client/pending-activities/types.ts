import type { Duration } from '../../../base/duration';
import type { RetryPolicy } from '../../../model/retry';

/** Which of a run's pending activities are meant. With neither an id nor a type, all are. */
export interface ActivitySelection {
  /** As `describe()` shows it. */
  activityId?: string;
  activityType?: string;
  /** Kept in the run's history and in the audit log. */
  reason?: string;
}

/** What is left out stays as it is, in the retry policy too. */
export interface ActivityUpdate {
  startToCloseTimeout?: Duration;
  /** Still counts from when the activity was scheduled. */
  scheduleToCloseTimeout?: Duration;
  scheduleToStartTimeout?: Duration;
  heartbeatTimeout?: Duration;
  retry?: RetryPolicy;
}

export interface ActivityCompletion {
  /** What the workflow gets as the activity's result. */
  result?: unknown;
}

export interface ActivityFailureOptions {
  /** The cause of the `ActivityFailure` that the workflow gets. */
  error: unknown;
}

export interface OneRun {
  /** The workflow's latest run by default. */
  runId?: string;
}

export interface SteeredActivities {
  runId: string;
  /** How many activities were changed. */
  count: number;
  /** The first 100 of them. `paused` is set on those that wait for a resume, of their own or of their run. */
  activities: { activityId: string; activityType: string; paused?: true }[];
  /** Why none was changed, if none was. */
  skipped?: string;
}
