import {
  type Action,
  type Change,
  type Definition,
  type Firing,
  isActive,
  type Schedule,
  type StartedRun,
  type Status,
} from './state';
import { Timetable } from './timetable';

// What a schedule does, as pure functions. Its workflow acts on them, and a client uses them to see its own writes.

export const MAX_WAITING = 1_000;
/**
 * Once this many firings are buffered, the cursor stops, and the spec's later times are collected when there is room.
 */
const BUFFER_TARGET = 50;
const SLOTS_PER_STEP = 1_000;
const MAX_TRACKED = 100;
const MAX_RECENT = 10;

export interface Step {
  status: Status;
  starts: Action[];
  stops: (StartedRun & { how: 'cancel' | 'terminate' })[];
  /** When to take the next step, if no change comes first. */
  wakeAtMs?: number;
}

/** The schedule with its changes applied. */
export function withChanges(given: Schedule, nowMs: number): Schedule {
  const schedule = { ...given, status: structuredClone(given.status), changes: [] };
  for (const change of given.changes) apply(schedule, change, nowMs);
  return schedule;
}

/** `nextRunId` gives the run ids of the starts, in their order. */
export function takeStep(given: Schedule, nowMs: number, nextRunId: () => string): Step {
  const schedule = withChanges(given, nowMs);
  const { status, definition } = schedule;
  const timetable = timetableOf(schedule);
  const step: Step = { status, starts: [], stops: [] };
  if (!isActive(status)) status.buffer = status.buffer.filter(({ isManual }) => isManual);
  else step.wakeAtMs = collectDue(schedule, timetable, nowMs, BUFFER_TARGET);
  collectBackfills(status, timetable);

  const wasFull = status.buffer.length >= BUFFER_TARGET;
  for (const firing of resolveOverlaps(definition, step)) start(definition, step, firing, nowMs, nextRunId);
  // While the buffer stays full, only the end of a workflow can make room. With none running, no end will come.
  if (status.buffer.length > 0 && status.running.length === 0) step.wakeAtMs = nowMs;
  else if (status.buffer.length >= BUFFER_TARGET) step.wakeAtMs = undefined;
  else if (wasFull || status.backfills.length > 0) step.wakeAtMs = nowMs;
  return step;
}

export function upcomingTimes(schedule: Schedule, nowMs: number, count: number): number[] {
  const { status, definition } = schedule;
  const timetable = timetableOf(schedule, 20 * SLOTS_PER_STEP);
  const times: number[] = [];
  let afterMs = Math.max(status.cursorMs, nowMs - (definition.spec.jitter ?? 0));
  while (times.length < Math.min(count, status.remainingActions ?? count) && !timetable.isSpent) {
    const slot = timetable.after(afterMs);
    if (!slot || slot.isBookmark) break;
    if (slot.dueMs > nowMs) times.push(slot.dueMs);
    afterMs = slot.nominalMs;
  }
  return times;
}

function timetableOf({ definition, scheduleId }: Schedule, budget = SLOTS_PER_STEP): Timetable {
  return new Timetable(definition.spec, scheduleId, budget);
}

function apply(schedule: Schedule, change: Change, nowMs: number): void {
  const { status } = schedule;
  // A client's clock may be ahead of this one.
  const atMs = Math.min('atMs' in change ? change.atMs : nowMs, nowMs);
  const passOver = (): void => void (status.cursorMs = Math.max(status.cursorMs, atMs));
  switch (change.kind) {
    case 'update':
      if (!isActive(status)) passOver();
      else if (JSON.stringify(change.definition.spec) !== JSON.stringify(schedule.definition.spec)) {
        collectDue(schedule, timetableOf(schedule), atMs, MAX_WAITING);
        passOver();
      }
      schedule.definition = change.definition;
      Object.assign(status, { remainingActions: undefined, updatedAtMs: atMs }, change.switches);
      return;
    case 'pause':
      if (!isActive(status)) passOver();
      Object.assign(status, { paused: change.paused, note: change.note });
      return;
    case 'trigger': {
      // The time is part of the workflow id, so no two triggers may share one.
      const nominalMs = (status.lastTriggerMs = Math.max(Math.floor(atMs), status.lastTriggerMs + 1));
      if (status.buffer.length >= MAX_WAITING) status.skipped++;
      else status.buffer.push({ nominalMs, dueMs: nominalMs, overlap: change.overlap, isManual: true });
      return;
    }
    case 'backfill':
      status.backfills.push(...structuredClone(change.backfills));
      return;
    case 'ended':
      return noteEnd(schedule, change);
    case 'refused':
      return undoStart(status, change.action);
  }
}

function noteEnd({ status, definition }: Schedule, ended: Extract<Change, { kind: 'ended' }>): void {
  const run = status.running.find(({ chainId }) => chainId === ended.chainId);
  status.running = status.running.filter((other) => other !== run);
  if (!run || !definition.pauseOnFailure || status.paused) return;
  if (ended.status !== 'FAILED' && ended.status !== 'TIMED_OUT') return;
  status.paused = true;
  status.note = `paused due to workflow ${ended.status === 'FAILED' ? 'failure' : 'timeout'}: ${run.workflowId}`;
}

function undoStart(status: Status, action: Action): void {
  status.running = status.running.filter(({ chainId }) => chainId !== action.chainId);
  status.recent = status.recent.filter(({ chainId }) => chainId !== action.chainId);
  status.taken--;
  status.skipped++;
  if (!action.isManual && status.remainingActions !== undefined) status.remainingActions++;
}

/** Buffers the times that have come, and gives the time at which there is more to do. */
function collectDue(
  { status, definition }: Schedule,
  timetable: Timetable,
  nowMs: number,
  limit: number,
): number | undefined {
  while (status.buffer.length < limit && !timetable.isSpent) {
    const slot = timetable.after(status.cursorMs);
    if (!slot || slot.dueMs > nowMs) return slot?.dueMs;
    status.cursorMs = slot.nominalMs;
    if (slot.isBookmark) continue;
    if (nowMs - slot.dueMs > definition.catchupWindowMs) status.missed++;
    else status.buffer.push(slot);
  }
  return nowMs;
}

function collectBackfills(status: Status, timetable: Timetable): void {
  // Each step looks at least once, so that a spec which uses up the budget cannot starve a backfill.
  while (status.backfills.length > 0 && status.buffer.length < BUFFER_TARGET) {
    const [backfill] = status.backfills;
    const slot = timetable.after(backfill.afterMs);
    if (!slot || slot.nominalMs > backfill.endMs) status.backfills.shift();
    else {
      backfill.afterMs = slot.nominalMs;
      if (!slot.isBookmark) status.buffer.push({ ...slot, overlap: backfill.overlap, isManual: true });
    }
    if (timetable.isSpent) return;
  }
}

/** Takes from the buffer what may start now, drops what never will, and stops what is in the way. */
function resolveOverlaps(definition: Definition, step: Step): Firing[] {
  const { status } = step;
  const starts: Firing[] = [];
  const waiting: Firing[] = [];
  let exclusive: Firing | undefined;
  for (const firing of status.buffer) {
    const policy = firing.overlap ?? definition.overlap;
    const supersedes = policy === 'CANCEL_OTHER' || policy === 'TERMINATE_OTHER';
    if (policy === 'ALLOW_ALL') starts.push(firing);
    else if (status.running.length === 0 && (!exclusive || supersedes)) {
      if (exclusive) status.skipped++;
      exclusive = firing;
    } else if (policy === 'SKIP' || (policy === 'BUFFER_ONE' && waiting.length > 0)) status.skipped++;
    else {
      waiting.push(firing);
      if (supersedes) stopRunning(step, policy === 'CANCEL_OTHER' ? 'cancel' : 'terminate');
    }
  }
  status.buffer = waiting;
  return exclusive ? [...starts, exclusive] : starts;
}

function stopRunning({ status, stops }: Step, how: 'cancel' | 'terminate'): void {
  for (const run of status.running) {
    if (run.stoppedBy === how || run.stoppedBy === 'terminate') continue;
    run.stoppedBy = how;
    stops.push({ workflowId: run.workflowId, chainId: run.chainId, how });
  }
}

function start(
  definition: Definition,
  { status, starts }: Step,
  firing: Firing,
  nowMs: number,
  nextRunId: () => string,
): void {
  const { nominalMs, dueMs, isManual } = firing;
  if (!isManual && status.remainingActions === 0) return;
  if (!isManual && status.remainingActions !== undefined) status.remainingActions--;
  const time = new Date(nominalMs).toISOString().replace('.000Z', 'Z');
  const run = { workflowId: `${definition.workflowId}-${time}`, chainId: nextRunId() };
  const action = { ...run, nominalMs, dueMs, takenAtMs: nowMs, isManual };
  starts.push(action);
  status.taken++;
  status.running = [...status.running, run].slice(-MAX_TRACKED);
  status.recent = [...status.recent, action].slice(-MAX_RECENT);
}
