import type { RunSpec } from '../../engine/events';
import type { RunStatus } from '../../engine/head';
import { readEndedSignal } from '../../engine/schedule-ids';
import type { StoredPayloadMap, StoredSearchAttributes } from '../../model/values';
import type { ScheduleSpecDescription } from './spec-types';

/**
 * What a schedule does when a time comes while a workflow that it started is still running.
 *
 * - `SKIP`: it drops the new time.
 * - `BUFFER_ONE`: the time waits, unless another is waiting.
 * - `BUFFER_ALL`: the time waits its turn.
 * - `CANCEL_OTHER`: it cancels the running workflow, and starts the next once that has ended.
 * - `TERMINATE_OTHER`: it terminates the running workflow, and starts the next.
 * - `ALLOW_ALL`: it starts the next at once.
 */
export const ScheduleOverlapPolicy = {
  SKIP: 'SKIP',
  BUFFER_ONE: 'BUFFER_ONE',
  BUFFER_ALL: 'BUFFER_ALL',
  CANCEL_OTHER: 'CANCEL_OTHER',
  TERMINATE_OTHER: 'TERMINATE_OTHER',
  ALLOW_ALL: 'ALLOW_ALL',
} as const;
export type ScheduleOverlapPolicy = keyof typeof ScheduleOverlapPolicy;

/** The part of a schedule that only an update changes. */
export interface Definition {
  spec: ScheduleSpecDescription;
  /** Set if these alone gave the spec its calendars and intervals. They are kept only to be shown. */
  cronExpressions?: string[];
  workflowId: string;
  action: RunSpec;
  overlap: ScheduleOverlapPolicy;
  catchupWindowMs: number;
  pauseOnFailure: boolean;
  memo?: StoredPayloadMap;
  searchAttributes?: StoredSearchAttributes;
}

export interface Switches {
  paused: boolean;
  note: string;
  remainingActions?: number;
}

/** A time that has come, and has not been acted on. */
export interface Firing {
  nominalMs: number;
  dueMs: number;
  overlap?: ScheduleOverlapPolicy;
  /** From a trigger or a backfill, to which a pause and `remainingActions` do not apply. */
  isManual?: true;
}

export interface StartedRun {
  workflowId: string;
  chainId: string;
}

export interface Action extends StartedRun {
  nominalMs: number;
  dueMs: number;
  takenAtMs: number;
  isManual?: true;
}

export interface PendingBackfill {
  afterMs: number;
  endMs: number;
  overlap?: ScheduleOverlapPolicy;
}

/** The part that changes as the schedule runs. */
export interface Status extends Switches {
  createdAtMs: number;
  updatedAtMs?: number;
  /** Every nominal time up to here has been dealt with, or is in `buffer`. */
  cursorMs: number;
  lastTriggerMs: number;
  buffer: Firing[];
  backfills: PendingBackfill[];
  running: (StartedRun & { stoppedBy?: 'cancel' | 'terminate' })[];
  recent: Action[];
  taken: number;
  skipped: number;
  missed: number;
}

export type Change =
  | { kind: 'update'; atMs: number; definition: Definition; switches: Switches }
  | { kind: 'pause'; atMs: number; paused: boolean; note: string }
  | { kind: 'trigger'; atMs: number; overlap?: ScheduleOverlapPolicy }
  | { kind: 'backfill'; backfills: PendingBackfill[] }
  | { kind: 'ended'; chainId: string; status: RunStatus }
  /** A start was refused, because its workflow id was taken. */
  | { kind: 'refused'; action: Action };

/** The argument of the schedule's workflow. */
export interface Schedule {
  scheduleId: string;
  definition: Definition;
  status: Status;
  /** The changes that are not applied yet. */
  changes: Change[];
}

export const CHANGE_SIGNAL = 'change';

/** What a signal to a schedule says, if anything. */
export function changeOf(name: string, argument: unknown): Change | undefined {
  const ended = readEndedSignal(name);
  if (ended) return { kind: 'ended', ...ended };
  return name === CHANGE_SIGNAL ? (argument as Change) : undefined;
}

export function latestDefinition({ definition, changes }: Schedule): Definition {
  return changes.findLast((change) => change.kind === 'update')?.definition ?? definition;
}

export function firstStatus(switches: Switches, nowMs: number): Status {
  const counts = { taken: 0, skipped: 0, missed: 0, lastTriggerMs: 0 };
  return {
    ...switches,
    ...counts,
    createdAtMs: nowMs,
    cursorMs: nowMs,
    buffer: [],
    backfills: [],
    running: [],
    recent: [],
  };
}

/** Whether the spec's own times are acted on. */
export function isActive({ paused, remainingActions }: Switches): boolean {
  return !paused && remainingActions !== 0;
}
