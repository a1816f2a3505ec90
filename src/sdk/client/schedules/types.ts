import type { Duration } from '../../../base/duration';
import type { CommonWorkflowOptions } from '../../../engine/options/workflow-options';
import type { ScheduleSpec, ScheduleSpecDescription } from '../../../features/schedules/spec-types';
import type { ScheduleOverlapPolicy } from '../../../features/schedules/state';
import type { WithWorkflowArgs, Workflow } from '../../../model/definitions';
import type { Headers, Wrapper } from '../../../model/interception';
import type { SearchAttributePair, SearchAttributes, TypedSearchAttributes } from '../../../model/search-attributes';

interface ActionOptions extends Omit<CommonWorkflowOptions, 'workflowIdReusePolicy' | 'cronSchedule'> {
  type: 'startWorkflow';
  taskQueue: string;
  /** `<scheduleId>-workflow` by default. Each run has its time appended. */
  workflowId?: string;
}

/** The workflow that a schedule starts, with its arguments and options. */
export type ScheduleOptionsStartWorkflowAction<W extends Workflow> = WithWorkflowArgs<
  W,
  ActionOptions & { workflowType: string | W }
>;
/** What a schedule does at each of its times. Starting a workflow is the only kind of action. */
export type ScheduleOptionsAction = ScheduleOptionsStartWorkflowAction<Workflow>;

/** Acts on the spec's times in a range, both ends included, as if they had all come now. */
export interface Backfill {
  start: Date;
  end: Date;
  /** The schedule's own by default. */
  overlap?: ScheduleOverlapPolicy;
}

/** All of a schedule that `handle.update()` can replace. */
export interface ScheduleUpdateOptions<A extends ScheduleOptionsAction = ScheduleOptionsAction> {
  /** When the schedule acts. */
  spec: ScheduleSpec;
  action: A;
  policies?: {
    /** `SKIP` by default. */
    overlap?: ScheduleOverlapPolicy;
    /** How late a time may still be acted on, after an outage. A year by default, and at least 10 s. */
    catchupWindow?: Duration;
    /** Pauses the schedule when a workflow that it started fails or times out. */
    pauseOnFailure?: boolean;
  };
  state?: {
    paused?: boolean;
    /** Says to people why the schedule is in this state. */
    note?: string;
    /** How many more of the spec's times to act on. No limit by default. */
    remainingActions?: number;
  };
  /** To find the schedule itself by. Those of its workflows go in `action`. */
  searchAttributes?: SearchAttributes;
  typedSearchAttributes?: SearchAttributePair[] | TypedSearchAttributes;
}

/** The options of `client.schedule.create()`. */
export interface ScheduleOptions<
  A extends ScheduleOptionsAction = ScheduleOptionsAction,
> extends ScheduleUpdateOptions<A> {
  scheduleId: string;
  /** Values that describe the schedule itself. Those of its workflows go in `action`. */
  memo?: Record<string, unknown>;
  state?: ScheduleUpdateOptions['state'] & {
    /** Also takes an action as soon as the schedule is created. */
    triggerImmediately?: boolean;
    /** Past ranges whose times are acted on as soon as the schedule is created. */
    backfill?: Backfill[];
  };
}

/** The workflow that a schedule starts, as a description shows it. */
export interface ScheduleDescriptionStartWorkflowAction extends ActionOptions {
  workflowType: string;
  workflowId: string;
  args: unknown[];
}
/** A schedule's action, as a description shows it. */
export type ScheduleDescriptionAction = ScheduleDescriptionStartWorkflowAction;

/** The workflow that a schedule has started. */
export interface ScheduleExecutionStartWorkflowActionResult {
  type: 'startWorkflow';
  workflow: { workflowId: string; firstExecutionRunId: string };
}
/** What one action of a schedule has done. */
export type ScheduleExecutionActionResult = ScheduleExecutionStartWorkflowActionResult;

/** One action that a schedule has taken, and when. */
export interface ScheduleExecutionResult {
  /** The time that the spec names, plus its jitter. */
  scheduledAt: Date;
  /** When the action was really taken. */
  takenAt: Date;
  action: ScheduleExecutionActionResult;
}

/** What a schedule's `describe()` gives. It can be changed and returned to `update()`. */
export interface ScheduleDescription {
  scheduleId: string;
  spec: ScheduleSpecDescription;
  /** The cron expressions as they were given, if the spec was made from nothing else. */
  cronExpressions?: string[];
  action: ScheduleDescriptionAction;
  policies: {
    overlap: ScheduleOverlapPolicy;
    /** In ms. */
    catchupWindow: number;
    pauseOnFailure: boolean;
  };
  state: { paused: boolean; note?: string; remainingActions?: number };
  memo?: Record<string, unknown>;
  searchAttributes: SearchAttributes;
  typedSearchAttributes: TypedSearchAttributes;
  info: {
    /** The last 10, oldest first. */
    recentActions: ScheduleExecutionResult[];
    /** The next 10, even while paused. */
    nextActionTimes: Date[];
    /** The latest 100. */
    runningActions: ScheduleExecutionActionResult[];
    numActionsTaken: number;
    /** The times that the overlap policy has dropped. */
    numActionsSkippedOverlap: number;
    /** The times that were dropped for being older than `catchupWindow`. */
    numActionsMissedCatchupWindow: number;
    createdAt: Date;
    lastUpdatedAt: Date | undefined;
  };
}

/** A schedule, as a list shows it. */
export interface ScheduleSummary extends Pick<
  ScheduleDescription,
  'scheduleId' | 'spec' | 'cronExpressions' | 'memo' | 'searchAttributes' | 'typedSearchAttributes'
> {
  action: { type: 'startWorkflow'; workflowType: string };
  state: { paused: boolean; note?: string };
  info: Pick<ScheduleDescription['info'], 'recentActions' | 'nextActionTimes'>;
}

/** The options of `client.schedule.list()`. */
export interface ListScheduleOptions {
  /** How many schedules are read at a time. 16 by default. */
  pageSize?: number;
  /** A search query on `ScheduleId`, `TemporalSchedulePaused` and the schedules' own search attributes. */
  query?: string;
}

/** One page of schedules. */
export interface SchedulePage {
  schedules: ScheduleSummary[];
  /** Unset on the last page. */
  nextPageToken?: string;
}

/**
 * Reads and steers one schedule. No call needs a worker, and each sees those before it. They throw
 * `ScheduleNotFoundError` if there is no schedule.
 */
export interface ScheduleHandle {
  readonly scheduleId: string;
  describe(): Promise<ScheduleDescription>;
  /** Replaces the spec, action, policies and state. Of two updates made at once, the later wins. */
  update<W extends Workflow = Workflow>(
    change: (previous: ScheduleDescription) => ScheduleUpdateOptions<ScheduleOptionsStartWorkflowAction<W>>,
  ): Promise<void>;
  /** Removes the schedule. The workflows that it started go on. */
  delete(): Promise<void>;
  /** Takes an action now, even while paused. `overlap` is `ALLOW_ALL` by default. */
  trigger(overlap?: ScheduleOverlapPolicy): Promise<void>;
  /**
   * Acts on the times in these ranges, even while paused. Under the overlap policy `SKIP`, most of them are dropped.
   */
  backfill(ranges: Backfill | Backfill[]): Promise<void>;
  /** Drops the times that come until `unpause`, and those that were waiting. */
  pause(note?: string): Promise<void>;
  /** Times that passed during the pause are not made up for. */
  unpause(note?: string): Promise<void>;
}

/** A new schedule, as a client's interceptor sees it. */
export interface CreateScheduleInput {
  /** Given to each workflow that the schedule starts. */
  readonly headers: Headers;
  readonly options: ScheduleOptions;
}

/** Wraps the creation of schedules. */
export interface ScheduleClientInterceptor {
  create?: Wrapper<CreateScheduleInput, Promise<unknown>>;
}
