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

/** New timeouts and retries for pending activities. What is left out stays as it is, in the retry policy too. */
export interface ActivityUpdate {
  startToCloseTimeout?: Duration;
  /** Still counts from when the activity was scheduled. */
  scheduleToCloseTimeout?: Duration;
  scheduleToStartTimeout?: Duration;
  heartbeatTimeout?: Duration;
  retry?: RetryPolicy;
}

/** The result with which an operator completes a pending activity. */
export interface ActivityCompletion {
  /** What the workflow gets as the activity's result. */
  result?: unknown;
}

/** The error with which an operator fails a pending activity. */
export interface ActivityFailureOptions {
  /** The cause of the `ActivityFailure` that the workflow gets. */
  error: unknown;
}

/** Chooses among the runs of a workflow id. */
export interface OneRun {
  /** The workflow's latest run by default. */
  runId?: string;
}

/** What a command for a run's pending activities has changed. */
export interface SteeredActivities {
  runId: string;
  /** How many activities were changed. */
  count: number;
  /** The first 100 of them. `paused` is set on those that wait for a resume, of their own or of their run. */
  activities: { activityId: string; activityType: string; paused?: true }[];
  /** Why none was changed, if none was. */
  skipped?: string;
}
