import type { Draft } from './draft';
import { activationDueAt, isOverdue, openRun, type Run } from './head';
import { closeRun } from './lifecycle';
import type { OpenActivity, OpenWork } from './open-work';
import { deadlineOf, dueAtOf, isPaused, taskOf } from './task';

// A run's deadlines: firing those that are due, and planning the alarm with which the server wakes the run for the
// next.

const MAX_ALARMS = 8;
/** The server's clock ends in 2262. A longer sleep is woken once on the way. */
const LONGEST_ALARM_MS = 50 * 365 * 24 * 3_600_000;
/** Keeps one commit small when very many timers fall due together. */
const MAX_DUE_PER_TURN = 2_000;

/**
 * Call this before applying a turn's inputs, so that nothing reaches a run after its deadline. The draft must have the
 * open work.
 */
export function timeOutIfOverdue(draft: Draft): void {
  const { run } = draft.head;
  if (run && isOverdue(run, draft.nowMs)) closeRun(draft, { status: 'TIMED_OUT' });
}

/** Fires the timers that are due by the node's clock. An alarm only causes the turn, and may be early or repeated. */
export function fireDueDeadlines(draft: Draft): void {
  const run = openRun(draft.head);
  const { work, nowMs } = draft;
  if (!run || !work) return;
  for (let count = 0; count < MAX_DUE_PER_TURN; count++) {
    const due = work.deadlines.takeDue(nowMs);
    if (!due) return;
    const { seq } = due;
    const localAttempt = run.localAttempts?.[seq];
    if (due.kind === 'timer') draft.record({ type: 'timerFired', atMs: nowMs, seq });
    else if (!localAttempt) draft.overdueActivities.push(work.activities.get(seq)!);
    else if (localAttempt.retryAtMs !== undefined) {
      localAttempt.retryAtMs = undefined;
      if (run.overrides) localAttempt.overridesSeen = run.overrides.at(-1)!.version;
      draft.localStarts.push(seq);
    }
  }
}

/** Sets the deadlines that depend on the header, for a freshly folded journal or after an operator's command. */
export function restoreDeadlines(run: Run, work: OpenWork): void {
  for (const seq of Object.keys(run.localAttempts ?? {})) planLocalRetry(run, work, work.activities.get(Number(seq))!);
  if (!run.overrides) return;
  for (const activity of work.activities.values()) {
    const task = taskOf('', run, activity.scheduled);
    if (task.settings.local || !task.overridden) continue;
    const startByMs = isPaused(task) ? Infinity : task.scheduledAtMs + (task.settings.scheduleToStartMs ?? Infinity);
    work.checkAt(activity, Math.min(startByMs, deadlineOf(task)));
  }
}

/** Sets the deadline at which a local activity's next attempt begins, if it waits for one. */
export function planLocalRetry(run: Run, work: OpenWork, activity: OpenActivity): void {
  const { retryAtMs, ...waiting } = run.localAttempts![activity.scheduled.seq];
  if (retryAtMs === undefined) return;
  activity.checkAtMs = undefined;
  const task = taskOf('', run, activity.scheduled);
  // An operator can make the wait outlast the activity's deadline. The attempt then times out without being called.
  const latestMs = task.overridden ? deadlineOf(task) : Infinity;
  work.checkAt(activity, Math.min(dueAtOf(task, { ...waiting, dueAtMs: retryAtMs }), latestMs));
}

/** When the run next needs a turn even if no input comes. `Infinity` if never. Deferred code is overdue already. */
export function nextWakeUp(run: Run, work: OpenWork, isDeferred = false): number {
  if (run.status !== 'RUNNING') return Infinity;
  const codeAtMs = isDeferred ? Infinity : activationDueAt(run) || Infinity;
  return Math.min(work.deadlines.next?.atMs ?? Infinity, run.deadlineMs ?? Infinity, codeAtMs);
}

export function forgetAlarms(run: Run, upToMs: number): void {
  if (!run.alarms || run.alarms[0] > upToMs) return;
  const later = run.alarms.filter((atMs) => atMs > upToMs);
  run.alarms = later.length > 0 ? later : undefined;
}

/**
 * Invariant: an alarm is set at or before the run's next deadline. An earlier one will do, since the turn that it
 * causes sets the next; so a timeout that is pushed back again and again costs no writes.
 */
export function planAlarm(draft: Draft, isDeferred = false): void {
  const run = openRun(draft.head);
  if (!run || !draft.work) return;
  const wakeAtMs = nextWakeUp(run, draft.work, isDeferred);
  if (wakeAtMs === Infinity || (run.alarms && run.alarms[0] <= wakeAtMs)) return;
  run.alarms = [Math.ceil(Math.min(wakeAtMs, draft.nowMs + LONGEST_ALARM_MS)), ...(run.alarms ?? [])];
  if (run.alarms.length <= MAX_ALARMS) return;
  run.alarms.pop();
  run.hasRemains = true;
}
