// Works out what an open run waits for, and what an operator can do about it. No DOM and no clock.
import type { HistoryEvent, RunDescription } from '../../http/types';
import { formatRelative, plural } from '../lib/format';
import { describeTarget } from '../mesh/targets';
import { displayName, type Step, type Timeline } from './timeline';

/** A timer on a sound mesh may fire this late, and its page hear of it this late. */
const LATE_MS = 3_000;
const MAX_NEWS_NAMED = 3;

export type Pending = RunDescription['pendingActivities'][number];
export type Blocker = NonNullable<RunDescription['blockedBy']>[number];

/** `mesh`: the cause is among the nodes and queues. `lift`: lift the wait's throttle. */
export type Remedy = 'resumeRun' | 'retryRun' | 'migrate' | 'mesh' | 'lift' | 'retryActivity' | 'resumeActivity';

export interface Wait {
  /** With a step, it goes on from the step's name. */
  text: string;
  /** Set if the run cannot be expected to go on in its own time. */
  isTrouble?: boolean;
  remedy?: Remedy;
  step?: Step;
  pending?: Pending;
  throttle?: Blocker['throttle'];
}

/** What holds up the whole run comes first, then the steps that are in trouble, then the rest. */
export function waitsOf(run: RunDescription, timeline: Timeline, nowMs: number): Wait[] {
  const holds = holdsOf(run, nowMs);
  const pending = new Map(run.pendingActivities.map((activity) => [activity.activityId, activity]));
  const steps = timeline.openSteps
    .map((step): Wait => {
      if (step.kind !== 'activity') return { step, ...waitOfStep(step, holds.length > 0, nowMs) };
      const activity = pending.get(step.activityId!);
      return { step, pending: activity, ...waitOfActivity(run, step, activity, nowMs) };
    })
    .sort((a, b) => Number(b.isTrouble ?? false) - Number(a.isTrouble ?? false));

  const lastActivation = timeline.events.findLastIndex(({ type }) => type === 'activated');
  // A run that fails in its first activation has seen its start, though nothing records that.
  const firstUnseen = Math.max(lastActivation + 1, run.paused ? 1 : 0);
  const unseen = timeline.events.slice(firstUnseen).flatMap((event) => nameOfNews(event) ?? []);
  const startsAtMs = Date.parse(run.executionTime ?? run.startTime);
  const own: Wait[] = [];
  if (lastActivation < 0 && startsAtMs > nowMs) own.push({ text: `Its start, ${formatRelative(startsAtMs, nowMs)}.` });
  else if (unseen.length > 0) own.push({ text: `Its code, which has yet to see ${listOf(unseen)}.` });
  else if (steps.length === 0 && !run.paused)
    own.push({ text: 'A signal or an update. It has no activity, timer or child open.' });
  return [...holds, ...own, ...steps];
}

function holdsOf({ pausedByOperator: pause, paused, version, blockedBy = [] }: RunDescription, nowMs: number): Wait[] {
  const holds: Wait[] = [];
  if (pause) {
    const who = `${pause.identity ?? 'An operator'} paused it ${formatRelative(Date.parse(pause.since), nowMs)}`;
    holds.push({
      text: `An operator to resume it. ${who}${pause.reason ? `: ${pause.reason}` : '.'}`,
      remedy: 'resumeRun',
    });
  }
  if (paused && version !== undefined)
    holds.push({
      text: `A move to other code. It fails on version ${version}, which no deploy changes.`,
      remedy: 'migrate',
    });
  else if (paused) {
    const text = 'A fix to its code. It goes on when a node with the fix joins.';
    holds.push({ text, remedy: pause ? undefined : 'retryRun' });
  }
  for (const { cause, taskQueue, message, activityType } of blockedBy) {
    if (activityType !== undefined || cause === 'version') continue;
    const noNode = `A node that runs the workflows of ${taskQueue}. None is up, so start one.`;
    holds.push({ text: cause === 'no-node' ? noNode : message, remedy: 'mesh' });
  }
  return holds.map((hold) => ({ ...hold, isTrouble: true }));
}

function waitOfActivity(run: RunDescription, step: Step, pending: Pending | undefined, nowMs: number): Wait {
  // A description has only the first 100 activities.
  if (!pending) return { text: 'is pending' };
  const { state, attempt, taskQueue, nextAttemptTime, lastWorkerIdentity } = pending;
  const isTrouble = pending.lastFailure !== undefined;
  const dueMs = nextAttemptTime ? Date.parse(nextAttemptTime) : 0;
  const blocker = run.blockedBy?.find((each) => blocks(each, step, pending));

  if (pending.paused) {
    const text = state === 'STARTED' ? `is on attempt ${attempt}, and paused before the next` : 'is paused';
    return { text, isTrouble: true, remedy: 'resumeActivity' };
  }
  if (blocker?.cause === 'no-node')
    return { text: `has no node on ${taskQueue} that runs it. Start one.`, isTrouble: true, remedy: 'mesh' };
  if (state === 'CANCEL_REQUESTED') return { text: 'was asked to cancel' };
  if (state === 'STARTED')
    return { text: `is on attempt ${attempt}${lastWorkerIdentity ? `, at ${lastWorkerIdentity}` : ''}`, isTrouble };
  if (run.pausedByOperator) return { text: 'is paused with its run', isTrouble };
  if (dueMs > nowMs)
    return { text: `has attempt ${attempt} due ${formatRelative(dueMs, nowMs)}`, isTrouble, remedy: 'retryActivity' };
  if (blocker?.throttle) {
    const { throttle } = blocker;
    const text = `is ${throttle.pause ? 'paused' : 'held back'} by the throttle on ${describeTarget(throttle)}`;
    return { text, isTrouble: true, remedy: 'lift', throttle };
  }
  if (blocker)
    return {
      text: `has waited over 30s for a slot on ${taskQueue}. Add nodes or slots.`,
      isTrouble: true,
      remedy: 'mesh',
    };
  return { text: `is queued on ${taskQueue}`, isTrouble };
}

function blocks({ activityType, taskQueue, throttle }: Blocker, step: Step, pending: Pending): boolean {
  if (activityType !== pending.activityType || taskQueue !== pending.taskQueue) return false;
  const [scheduled] = step.events;
  const key = scheduled.type === 'activityScheduled' ? scheduled.settings.fairnessKey : undefined;
  return throttle?.perKey ? key !== undefined : (throttle?.key ?? key) === key;
}

function waitOfStep({ kind, dueMs, startMs, events }: Step, isHeld: boolean, nowMs: number): Wait {
  if (dueMs !== undefined) {
    if (dueMs > nowMs) return { text: `fires ${formatRelative(dueMs, nowMs)}` };
    if (nowMs - dueMs < LATE_MS) return { text: 'is due now' };
    const late = `was due ${formatRelative(dueMs, nowMs)}`;
    if (isHeld) return { text: `${late}, and fires once the run can go on`, isTrouble: true };
    return { text: `${late}, and has not fired`, isTrouble: true, remedy: 'mesh' };
  }
  const hasBegun = events.some(({ type }) => type === 'childStarted' || type === 'updateAccepted');
  if (kind === 'child') return { text: hasBegun ? 'runs as' : 'is to start as' };
  if (kind === 'escalation') return { text: 'waits for' };
  if (kind === 'hook') return { text: 'waits for a message' };
  if (kind === 'update')
    return { text: hasBegun ? 'is an update whose handler has not returned' : 'is an update, not yet accepted' };
  return { text: `${kind === 'message' ? 'was sent' : 'began'} ${formatRelative(startMs, nowMs)}` };
}

function nameOfNews(event: HistoryEvent): string | undefined {
  switch (event.type) {
    case 'started':
      return 'its start';
    case 'signaled':
      return event.hook ? "a hook's message" : `the signal ${displayName(event.name)}`;
    case 'updateRequested':
      return `the update ${displayName(event.name)}`;
    case 'cancelRequested':
      return 'the request to cancel';
    case 'timerFired':
      return 'a timer that has fired';
    case 'activityClosed':
      return "an activity's outcome";
    case 'childClosed':
      return "a child's outcome";
    case 'childStarted':
    case 'childRefused':
    case 'externalResolved':
    case 'hookClaimed':
      return 'the answer to a request';
    case 'entityChangedOutside':
      return 'a change to its entity';
    default:
      return undefined;
  }
}

function listOf(names: string[]): string {
  const distinct = [...new Set(names)];
  const rest = distinct.length - MAX_NEWS_NAMED;
  const parts = [...distinct.slice(0, MAX_NEWS_NAMED), ...(rest > 0 ? [plural(rest, 'other event')] : [])];
  return new Intl.ListFormat('en').format(parts);
}
