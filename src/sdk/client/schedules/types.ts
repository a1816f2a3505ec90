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

export type ScheduleOptionsStartWorkflowAction<W extends Workflow> = WithWorkflowArgs<
  W,
  ActionOptions & { workflowType: string | W }
>;
export type ScheduleOptionsAction = ScheduleOptionsStartWorkflowAction<Workflow>;

/** Acts on the spec's times in a range, both ends included, as if they had all come now. */
export interface Backfill {
  start: Date;
  end: Date;
  /** The schedule's own by default. */
  overlap?: ScheduleOverlapPolicy;
}

export interface ScheduleUpdateOptions<A extends ScheduleOptionsAction = ScheduleOptionsAction> {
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
    note?: string;
    /** How many more of the spec's times to act on. No limit by default. */
    remainingActions?: number;
  };
  searchAttributes?: SearchAttributes;
  typedSearchAttributes?: SearchAttributePair[] | TypedSearchAttributes;
}

export interface ScheduleOptions<
  A extends ScheduleOptionsAction = ScheduleOptionsAction,
> extends ScheduleUpdateOptions<A> {
  scheduleId: string;
  memo?: Record<string, unknown>;
  state?: ScheduleUpdateOptions['state'] & { triggerImmediately?: boolean; backfill?: Backfill[] };
}

export interface ScheduleDescriptionStartWorkflowAction extends ActionOptions {
  workflowType: string;
  workflowId: string;
  args: unknown[];
}
export type ScheduleDescriptionAction = ScheduleDescriptionStartWorkflowAction;

export interface ScheduleExecutionStartWorkflowActionResult {
  type: 'startWorkflow';
  workflow: { workflowId: string; firstExecutionRunId: string };
}
export type ScheduleExecutionActionResult = ScheduleExecutionStartWorkflowActionResult;

export interface ScheduleExecutionResult {
  /** The time that the spec names, plus its jitter. */
  scheduledAt: Date;
  takenAt: Date;
  action: ScheduleExecutionActionResult;
}

export interface ScheduleDescription {
  scheduleId: string;
  spec: ScheduleSpecDescription;
  /** The cron expressions as they were given, if the spec was made from nothing else. */
  cronExpressions?: string[];
  action: ScheduleDescriptionAction;
  policies: { overlap: ScheduleOverlapPolicy; catchupWindow: number; pauseOnFailure: boolean };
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
    numActionsSkippedOverlap: number;
    numActionsMissedCatchupWindow: number;
    createdAt: Date;
    lastUpdatedAt: Date | undefined;
  };
}

export interface ScheduleSummary extends Pick<
  ScheduleDescription,
  'scheduleId' | 'spec' | 'cronExpressions' | 'memo' | 'searchAttributes' | 'typedSearchAttributes'
> {
  action: { type: 'startWorkflow'; workflowType: string };
  state: { paused: boolean; note?: string };
  info: Pick<ScheduleDescription['info'], 'recentActions' | 'nextActionTimes'>;
}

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

/** No call needs a worker, and each sees those before it. They throw `ScheduleNotFoundError` if there is no schedule. */
export interface ScheduleHandle {
  readonly scheduleId: string;
  describe(): Promise<ScheduleDescription>;
  /** Replaces the spec, action, policies and state. Of two updates made at once, the later wins. */
  update<W extends Workflow = Workflow>(
    change: (previous: ScheduleDescription) => ScheduleUpdateOptions<ScheduleOptionsStartWorkflowAction<W>>,
  ): Promise<void>;
  /** The workflows that it started go on. */
  delete(): Promise<void>;
  /** Takes an action now, even while paused. `overlap` is `ALLOW_ALL` by default. */
  trigger(overlap?: ScheduleOverlapPolicy): Promise<void>;
  backfill(ranges: Backfill | Backfill[]): Promise<void>;
  pause(note?: string): Promise<void>;
  /** Times that passed during the pause are not made up for. */
  unpause(note?: string): Promise<void>;
}

export interface CreateScheduleInput {
  /** Given to each workflow that the schedule starts. */
  readonly headers: Headers;
  readonly options: ScheduleOptions;
}

export interface ScheduleClientInterceptor {
  create?: Wrapper<CreateScheduleInput, Promise<unknown>>;
}
