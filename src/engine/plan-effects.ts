import type { Effect, NoticeEffect } from './effects';
import type { ActivitySelector, RunEvent } from './events';
import { openRun, queuesOf, type Run } from './head';
import { DEFAULT_LANE, laneOf } from './lanes';
import { addDraftNotices, addNotices } from './notices';
import type { OpenActivity, OpenChild, OpenWork } from './open-work';
import { isSelected } from './overrides';
import { rangesHave } from './ranges';
import { queueOf, type Task, taskOf } from './task';
import type { Owner, Turn } from './turn';

const WAKING: ReadonlySet<string> = new Set(['retry', 'resume', 'update']);

/** What follows from a turn once it is committed, in the order in which the driver must perform it. */
export function planEffects(turn: Turn, owner: Owner | undefined): Effect[] {
  const { draft, state } = turn;
  const effects: Effect[] = [];
  // A sender that commits by itself only announces it. The request's copy in the inbox makes an owner do the rest.
  if (!owner) {
    addDraftNotices(effects, draft);
    return effects;
  }

  for (const feature of draft.features) addAll(effects, feature.urgentEffects?.(draft));
  addAnnouncements(effects, turn);
  const { head } = draft;
  const hasClosed = draft.replaced.length > 0 || (draft.events.length > 0 && head.run!.status !== 'RUNNING');
  if (hasClosed || head.unsettled || head.deleted)
    effects.push({ kind: 'cleanUp', isRepeat: draft.events.length === 0 });

  const run = openRun(head);
  const isOnThisQueue = run?.taskQueue === owner.taskQueue;
  if (isOnThisQueue && state.work) {
    if (turn.isDelegated) effects.push({ kind: 'delegate', run });
    else addBackgroundWork(effects, turn, run, state.work);
  }
  for (const { taskQueue = owner.taskQueue, runId, seq } of turn.endedActivities)
    effects.push({ kind: 'removeActivity', taskQueue, runId, seq, withTask: false });
  if (run && !isOnThisQueue) effects.push({ kind: 'nudge', taskQueue: run.taskQueue });
  else if (run && !turn.isDelegated) addSends(effects, turn, run);
  return effects;
}

function addAll(effects: Effect[], more: Effect[] | undefined): void {
  if (more) for (const effect of more) effects.push(effect);
}

function addAnnouncements(effects: Effect[], { draft, state, replies, activation, hasPaused }: Turn): void {
  const { run } = draft.head;
  if (activation?.emitted) for (const event of activation.emitted) effects.push({ kind: 'emit', event });
  addDraftNotices(effects, draft);
  // An earlier owner may have died between closing the run and saying so.
  if (run && run.status !== 'RUNNING' && draft.events.length === 0 && !state.isResumed)
    effects.push({ kind: 'tellClients', notice: { kind: 'closed', runId: run.runId } });
  for (const { from, receipt } of replies)
    if (from.replyTo) effects.push({ kind: 'reply', replyTo: from.replyTo, receipt });
  if (activation || hasPaused) effects.push({ kind: 'flushLogs' });
  if (hasPaused) effects.push({ kind: 'logPause', run: run! });
}

/** Starts what this commit asks for and, in the first turn after a load, whatever an earlier owner left open. */
function addBackgroundWork(effects: Effect[], { draft, state }: Turn, run: Run, work: OpenWork): void {
  const { workflowId } = draft.head;
  const inspect = ({ scheduled }: OpenActivity, why: 'deadline' | 'cancel'): unknown =>
    effects.push({ kind: 'inspectActivity', task: taskOf(workflowId, run, scheduled), why });

  for (const seq of draft.localStarts) {
    const scheduled = work.activities.get(seq)?.scheduled;
    const { attempt = 1, lost } = run.localAttempts?.[seq] ?? {};
    if (scheduled) effects.push({ kind: 'runLocalActivity', task: taskOf(workflowId, run, scheduled), attempt, lost });
  }
  for (const activity of draft.overdueActivities)
    if (work.activities.has(activity.scheduled.seq)) inspect(activity, 'deadline');
  for (const feature of draft.features) addAll(effects, feature.effects?.(draft, state.isResumed));

  if (state.isResumed) {
    for (const event of draft.events) {
      // Only open requests are sent: a reset run's new events include requests that were answered long ago.
      if (event.type === 'childRequested') addChildWork(effects, run, work.children.get(event.seq));
      if (event.type === 'externalRequested' && work.externals.has(event.seq))
        effects.push({ kind: 'sendExternal', run, event });
      const cancelled = event.type === 'activityCancelRequested' && work.activities.get(event.seq);
      if (cancelled && !cancelled.scheduled.settings.local) inspect(cancelled, 'cancel');
    }
    return;
  }

  state.isResumed = true;
  const startedNow = new Set(draft.localStarts);
  for (const [seq, activity] of work.activities) {
    const { attempt = 1, retryAtMs } = run.localAttempts?.[seq] ?? {};
    if (!activity.scheduled.settings.local) {
      if (activity.cancelRequested) inspect(activity, 'cancel');
    } else if (retryAtMs === undefined && !startedNow.has(seq)) {
      effects.push({ kind: 'watchLocalActivity', task: taskOf(workflowId, run, activity.scheduled), attempt });
    }
  }
  for (const child of work.children.values()) addChildWork(effects, run, child);
  for (const event of work.externals.values()) effects.push({ kind: 'sendExternal', run, event });
}

function addChildWork(effects: Effect[], run: Run, child: OpenChild | undefined): void {
  if (!child) return;
  const { requested: event, started: isStarted } = child;
  const adopting = run.reset?.adopting;
  if (adopting && rangesHave(adopting, event.seq)) effects.push({ kind: 'adoptChild', run, event, isStarted });
  else if (!isStarted) effects.push({ kind: 'startChild', run, event });
}

/** Tasks, the list of paused runs and the next alarm: all that must be stored before the inputs are acknowledged. */
function addSends(effects: Effect[], turn: Turn, run: Run): void {
  const { state } = turn;
  const { taskQueue, runId } = run;
  const firstSend = effects.length;
  if (state.work) {
    addNotices(effects, run, state.unsent);
    addTasks(effects, turn, run, state.unsent, true);
    addTasks(effects, turn, run, turn.draft.events, false);
    if (run.overrides) addWakes(effects, turn, run);
    for (const seq of turn.droppedTasks) {
      const scheduled = state.work.activities.get(seq)?.scheduled;
      if (!scheduled || scheduled.settings.local) continue;
      const task: Task = { ...taskOf(state.head.workflowId, run, scheduled), resent: true };
      effects.push({ kind: 'sendTask', task, lane: laneOf(task.settings, state.work.started.spec), isForced: true });
    }
  }
  // An earlier owner may have died between pausing the run and listing it.
  if (turn.hasPaused || (run.paused && state.sentAlarmAtMs === undefined))
    effects.push({ kind: 'listAsPaused', taskQueue, runId });
  const atMs = run.alarms?.[0];
  if (atMs !== undefined && atMs !== state.sentAlarmAtMs) effects.push({ kind: 'setAlarm', taskQueue, runId, atMs });
  addLaneNotices(effects, firstSend);
}

/** `isRepeat` is for stored events, whose tasks an earlier owner may have sent. */
function addTasks(
  effects: Effect[],
  { state, crashCount }: Turn,
  run: Run,
  events: RunEvent[],
  isRepeat: boolean,
): void {
  const { activities, started } = state.work!;
  let openBefore = activities.size;
  for (const event of events) if (event.type === 'activityScheduled' && activities.has(event.seq)) openBefore--;

  for (const event of events) {
    if (event.type === 'activityScheduled') {
      if (event.settings.local || !activities.has(event.seq)) continue;
      const task = taskOf(state.head.workflowId, run, event);
      const lane = laneOf(event.settings, started.spec, openBefore++);
      if (isRepeat) task.resent = true;
      if (isRepeat && event.eager) task.mayHaveBegun = true;
      if (task.mayHaveBegun && crashCount > 0) task.hasLapsed = true;
      if (isRepeat || !event.eager) effects.push({ kind: 'sendTask', task, lane });
      else effects.push({ kind: 'runEagerTask', task, lane, firstEvent: run.eventCount - events.length });
    } else if (event.type === 'activityCancelRequested') {
      if (!activities.has(event.seq)) addRemovals(effects, run, event.seq, true);
    } else if (event.type === 'activityClosed' && event.leaves) {
      addRemovals(effects, run, event.seq, event.leaves === 'task');
    }
  }
}

/** NATS cannot cut the delay of a returned task short, so a command that may make it due sends a new copy. */
function addWakes(effects: Effect[], { state, draft }: Turn, run: Run): void {
  const repeated = state.unsent.flatMap(wokenBy);
  const selectors = [...repeated, ...draft.events.flatMap(wokenBy)];
  if (selectors.length === 0) return;
  const { activities, started } = state.work!;
  let woken = 0;
  for (const { scheduled } of activities.values()) {
    if (scheduled.settings.local || !selectors.some((selector) => isSelected(selector, scheduled))) continue;
    const task: Task = { ...taskOf(state.head.workflowId, run, scheduled), resent: true };
    if (!task.overridden) continue;
    const wakes = repeated.some((selector) => isSelected(selector, scheduled)) ? 'again' : true;
    effects.push({ kind: 'sendTask', task, lane: laneOf(task.settings, started.spec, woken++), wakes });
  }
}

function wokenBy(event: RunEvent): ActivitySelector[] {
  if (event.type === 'resumedByOperator') return [{}];
  return event.type === 'activitiesSteered' && WAKING.has(event.action) ? [event.selector] : [];
}

function addRemovals(effects: Effect[], run: Run, seq: number, withTask: boolean): void {
  for (const taskQueue of queuesOf(run))
    effects.push({ kind: 'removeActivity', taskQueue, runId: run.runId, seq, withTask });
}

/** Workers wait only on the default lane, and look at the others now and then, or when told. */
function addLaneNotices(effects: Effect[], from: number): void {
  let notices: Map<string, NoticeEffect> | undefined;
  for (let index = from; index < effects.length; index++) {
    const effect = effects[index];
    if (!('lane' in effect) || effect.lane === DEFAULT_LANE) continue;
    const { lane } = effect;
    const taskQueue = queueOf(effect.task);
    (notices ??= new Map()).set(`${lane} ${taskQueue}`, {
      kind: 'tellWorkers',
      taskQueue,
      notice: { kind: 'lane', lane },
    });
  }
  if (notices) addAll(effects, [...notices.values()]);
}
