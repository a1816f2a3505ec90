import { ValueError } from '../base/errors';
import { show } from '../base/show';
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
  /** Activities whose failure is the last news before the cut run again, and the others keep their results. */
  retriesFailures?: true;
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
  if (point === 'last') return markBefore(journal, journal.length);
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
 * has gone on to succeed in others: that failure was handled, and going back to it would repeat them.
 */
function beforeFailedStep(run: Run, journal: RunEvent[]): Cut {
  const steps = endedSteps(journal);
  const failed = steps.filter(({ fate }) => fate === 'failed');
  const last = journal.at(-1)!;
  const failure = last.type === 'closed' && last.outcome.status === 'FAILED' ? last.outcome.failure : undefined;
  const wasHandled = ({ endedAt }: EndedStep): boolean =>
    steps.some(({ askedAt, fate }) => fate === 'succeeded' && askedAt > endedAt);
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
  const hasSiblings = journal
    .slice(asking.eventCount, hearing.eventCount)
    .some((event) => event !== step.asked && (isStep(event) || event.type === 'externalRequested'));
  return hasSiblings && step.asked.type === 'activityScheduled' ? { ...hearing, retriesFailures: true } : asking;
}

function isStep(event: RunEvent): event is Asked {
  return event.type === 'activityScheduled' || event.type === 'childRequested';
}

function endedSteps(journal: RunEvent[]): EndedStep[] {
  const asked = { activityScheduled: new Map<number, number>(), childRequested: new Map<number, number>() };
  const steps: EndedStep[] = [];
  for (const [endedAt, event] of journal.entries()) {
    const add = (askedAt: number, fate: EndedStep['fate'], failure?: StoredFailure): unknown =>
      steps.push({ asked: journal[askedAt] as Asked, askedAt, endedAt, fate, failure });
    if (isStep(event)) asked[event.type].set(event.seq, endedAt);
    else if (event.type === 'activityClosed') {
      const { failure } = event.outcome;
      const fate = !failure ? 'succeeded' : failure.canceledFailureInfo ? 'cancelled' : 'failed';
      add(asked.activityScheduled.get(event.seq)!, fate, failure);
    } else if (event.type === 'childClosed') {
      const { status } = event.outcome;
      const fate = status === 'COMPLETED' ? 'succeeded' : status === 'CANCELLED' ? 'cancelled' : 'failed';
      add(asked.childRequested.get(event.seq)!, fate);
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
