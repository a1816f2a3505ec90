import { ValueError } from '../base/errors';
import { show } from '../base/show';
import { resultSignalOf } from '../model/built-in';
import type { StoredFailure } from '../model/values';
import type { FeatureRules } from './draft';
import { type EventOf, isCommand, type RunEvent } from './events';
import type { Run } from './head';
import { versionAt } from './migration';

// Where a reset cuts a journal. The cut falls between an activation's news and its mark, since replay cannot split an
// activation.

export type ResetPoint = number | 'first' | 'last' | 'failed';

export interface Cut {
  /** How many events lie before the cut. */
  eventCount: number;
  /** Activities that are pending at the cut, and succeeded after it, keep their results. */
  keepsResults?: true;
  /** The ends of steps among the last news before the cut. They are left out, so that those steps run again. */
  retried?: RunEvent[];
}

type Asked = EventOf<'activityScheduled' | 'childRequested'>;

interface EndedStep {
  asked: Asked;
  askedAt: number;
  endedAt: number;
  /** A step that was cancelled has neither failed nor succeeded. */
  fate: 'succeeded' | 'failed' | 'cancelled';
  failure?: StoredFailure;
}

const isMark = ({ type }: RunEvent): boolean => type === 'activated';

export function findCut(
  run: Run,
  journal: RunEvent[],
  point: ResetPoint | { beforeVersion: string },
  features: readonly FeatureRules[],
): Cut {
  if (typeof point === 'object' && point !== null) return beforeVersion(run, journal, point.beforeVersion);
  if (point === 'failed') return beforeFailedStep(run, journal);
  if (point === 'first') return markFrom(journal, 0);
  if (point === 'last')
    return onlyRethrew(journal) ? beforeFailedStep(run, journal) : markBefore(journal, journal.length);
  if (!Number.isInteger(point) || point < 1 || point > journal.length) {
    throw new ValueError(
      `eventId must be 'first', 'last', or from 1 to ${journal.length}, or else 'failed', but is ${show(point)}.`,
    );
  }
  return isCommand(journal[point - 1], features) ? markBefore(journal, point) : markFrom(journal, point - 1);
}

function markFrom(journal: RunEvent[], from: number): Cut {
  const index = journal.findIndex((event, at) => at >= from && isMark(event));
  return { eventCount: index >= 0 ? index : journal.length - Number(journal.at(-1)!.type === 'closed') };
}

function markBefore(journal: RunEvent[], end: number): Cut {
  const index = journal.findLastIndex((event, at) => at < end && isMark(event));
  return index >= 0 ? { eventCount: index } : markFrom(journal, 0);
}

/** Whether the last activation heard of a step's failure, and failed the run with it. To repeat it would fail again. */
function onlyRethrew(journal: RunEvent[]): boolean {
  const last = journal.at(-1)!;
  if (last.type !== 'closed' || last.outcome.status !== 'FAILED') return false;
  const { failure } = last.outcome;
  const heardFrom = markBefore(journal, markBefore(journal, journal.length).eventCount).eventCount;
  return endedSteps(journal).some((step) => step.fate === 'failed' && step.endedAt > heardFrom && names(failure, step));
}

function beforeVersion(run: Run, journal: RunEvent[], wanted: string): Cut {
  let version = versionAt(run, journal, 0);
  for (const [index, event] of journal.entries()) {
    if (event.type === 'migrated') version = event.to;
    else if (isMark(event) && version === wanted) return { eventCount: index };
  }
  const remedy = run.version === wanted && run.status === 'RUNNING' ? ' Migrate it instead.' : '';
  throw new ValueError(`Version ${show(wanted)} has made no decision in run ${run.runId}.${remedy}`);
}

/**
 * The step that failed is the one that the run's own failure names. Otherwise it is the last that failed, unless the run
 * has gone on to others that have succeeded or still may: that failure was handled, and going back to it would repeat
 * them.
 */
function beforeFailedStep(run: Run, journal: RunEvent[]): Cut {
  const steps = endedSteps(journal);
  const failed = steps.filter(({ fate }) => fate === 'failed');
  const last = journal.at(-1)!;
  const failure = last.type === 'closed' && last.outcome.status === 'FAILED' ? last.outcome.failure : undefined;
  const ended = new Set<RunEvent>(steps.map(({ asked }) => asked));
  const lastPendingAt = last.type === 'closed' ? -1 : journal.findLastIndex((it) => isStep(it) && !ended.has(it));
  const wasHandled = ({ endedAt }: EndedStep): boolean =>
    lastPendingAt > endedAt || steps.some(({ askedAt, fate }) => fate === 'succeeded' && askedAt > endedAt);
  const step =
    failed.findLast((each) => names(failure ?? run.paused?.failure, each)) ??
    failed.slice(-1).find((each) => !wasHandled(each));
  if (!step) {
    // The workflow's own code is what failed. A decision that paused the run was never stored.
    if (failure) return markBefore(journal, journal.length);
    if (run.paused) return markFrom(journal, journal.length);
    throw new ValueError(`No step has failed run ${run.runId}. Choose an event of its history instead.`);
  }

  const asking = markBefore(journal, step.askedAt);
  const hearing = markFrom(journal, step.endedAt);
  // Asking for the step afresh would also repeat all that the run has asked for beside it.
  const between = journal.slice(asking.eventCount, hearing.eventCount);
  const hasSiblings = between.some((event) => event !== step.asked && hasEffect(event) && !isSentTo(step, event));
  if (!hasSiblings) return { ...asking, keepsResults: true };

  const wasSentTo = (each: EndedStep): boolean =>
    journal.slice(each.askedAt, hearing.eventCount).some((event) => isSentTo(each, event));
  if (wasSentTo(step)) {
    throw new ValueError(
      `The child that failed run ${run.runId} cannot be started again alone, since it would miss what the run sent ` +
        `it. Instead reset to event ${step.askedAt + 1}, which also repeats the steps beside it.`,
    );
  }
  // What failed in the same moment is likely to have had the same cause. What an operator ended was meant to end.
  const heardFrom = markBefore(journal, step.endedAt).eventCount;
  const retried = failed
    .filter(({ endedAt }) => endedAt > heardFrom && endedAt < hearing.eventCount)
    .filter((each) => each === step || !(isByOperator(journal[each.endedAt]) || wasSentTo(each)));
  return { ...hearing, keepsResults: true, retried: retried.map(({ endedAt }) => journal[endedAt]) };
}

function hasEffect(event: RunEvent): boolean {
  return isStep(event) || event.type === 'externalRequested' || event.type === 'hookResumed';
}

function isSentTo({ asked }: EndedStep, event: RunEvent): boolean {
  const isChild = asked.type === 'childRequested';
  return isChild && event.type === 'externalRequested' && event.target.workflowId === asked.workflowId;
}

function isByOperator(end: RunEvent): boolean {
  return end.type === 'childClosed' ? end.outcome.status === 'TERMINATED' : 'byOperator' in end && !!end.byOperator;
}

function isStep(event: RunEvent): event is Asked {
  return event.type === 'activityScheduled' || event.type === 'childRequested';
}

function endedSteps(journal: RunEvent[]): EndedStep[] {
  const asked = { activityScheduled: new Map<number, number>(), childRequested: new Map<number, number>() };
  const steps: EndedStep[] = [];
  const signals = new Set<string>();
  for (const [endedAt, event] of journal.entries()) {
    const add = (askedAt: number, fate: EndedStep['fate'], failure?: StoredFailure): unknown =>
      steps.push({ asked: journal[askedAt] as Asked, askedAt, endedAt, fate, failure });
    if (isStep(event)) asked[event.type].set(event.seq, endedAt);
    else if (event.type === 'signaled') signals.add(event.name);
    else if (event.type === 'activityClosed') {
      const { failure } = event.outcome;
      const fate = !failure ? 'succeeded' : failure.canceledFailureInfo ? 'cancelled' : 'failed';
      add(asked.activityScheduled.get(event.seq)!, fate, failure);
    } else if (event.type === 'childClosed') {
      const askedAt = asked.childRequested.get(event.seq)!;
      // To its parent, a child that has given its result early has succeeded.
      const hasResult = signals.has(resultSignalOf(event.seq, (journal[askedAt] as EventOf<'childRequested'>).runId));
      const status = hasResult ? 'COMPLETED' : event.outcome.status;
      const fate = status === 'COMPLETED' ? 'succeeded' : status === 'CANCELLED' ? 'cancelled' : 'failed';
      add(askedAt, fate);
    }
  }
  return steps;
}

/** Whether the failure or one of its causes is that of the step. */
function names(failure: StoredFailure | undefined, { asked, failure: own }: EndedStep): boolean {
  for (let link = failure; link; link = link.cause) {
    const { activityFailureInfo: activity, childWorkflowExecutionFailureInfo: child } = link;
    if (activity)
      return asked.type === 'activityScheduled' && activity.activityId === (asked.activityId ?? String(asked.seq));
    if (child) return asked.type === 'childRequested' && child.workflowExecution.workflowId === asked.workflowId;
    // A `"use step"` function throws its own failure, with nothing around it that names the step.
    if (own && !own.encodedAttributes && link.message === own.message) return true;
  }
  return false;
}
