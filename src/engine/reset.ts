import { ValueError } from '../base/errors';
import { show } from '../base/show';
import { resultSignalOf } from '../model/built-in';
import { copySpecFields, type Draft, type FeatureRules } from './draft';
import { type EventOf, isCommand, isSignal, type RunEvent } from './events';
import { openRun, type Run } from './head';
import type { Request } from './inputs';
import { closeRun } from './lifecycle';
import { OpenWork } from './open-work';
import { retryLocally } from './reports';

// A reset begins a new run with a copy of the start of an earlier journal. The client chooses the events with
// `planReset`, and sends them in a request that `applyReset` applies.

export type ResetPoint = number | 'first' | 'last';

type Features = readonly FeatureRules[];

/** Splits a journal into what a reset run begins with, and the signals that came after. */
export function planReset(
  journal: RunEvent[],
  point: ResetPoint,
  features: Features,
): { kept: RunEvent[]; signals: RunEvent[] } {
  const kept = journal.slice(0, cutOf(journal, point, features));
  const later = journal.slice(kept.length);
  const answers = answersFromOthers(kept, later, features);
  const given = new Set(answers);
  const signals = later.filter((event) => !given.has(event) && isSignal(event, features));
  return { kept: kept.concat(answers), signals: signals.map((signal) => reapply(signal, features)) };
}

/** The signals that were sent to a run, less the copies that a reset gave it or an earlier run passed on. */
export function ownSignalsOf(run: Run, journal: RunEvent[], features: Features): RunEvent[] {
  return journal
    .filter((event) => isSignal(event, features))
    .slice(run.reset?.signalCount)
    .filter((signal) => !features.some((feature) => feature.isReapplied?.(signal)))
    .map((signal) => reapply(signal, features));
}

/** The sender of a signal was told that it is stored, so a reset gives the signal to the new run too. */
function reapply(signal: RunEvent, features: Features): RunEvent {
  return features.reduce((event, feature) => feature.reapply?.(event) ?? event, signal);
}

/**
 * How many events to keep. The cut falls between an activation's news and its mark, since replay cannot split an
 * activation.
 */
function cutOf(journal: RunEvent[], point: ResetPoint, features: Features): number {
  const isMark = ({ type }: RunEvent): boolean => type === 'activated';
  let index: number;
  if (point === 'first') index = journal.findIndex(isMark);
  else if (point === 'last') index = journal.findLastIndex(isMark);
  else if (!Number.isInteger(point) || point < 1 || point > journal.length) {
    throw new ValueError(`eventId must be 'first', 'last', or from 1 to ${journal.length}, but is ${show(point)}.`);
  } else if (isCommand(journal[point - 1], features))
    index = journal.findLastIndex((event, at) => at < point && isMark(event));
  else index = journal.findIndex((event, at) => at >= point - 1 && isMark(event));
  return index >= 0 ? index : journal.length - Number(journal.at(-1)!.type === 'closed');
}

/** What the old run has asked of other runs cannot be asked twice, so the new run is given the old answers. */
function answersFromOthers(kept: RunEvent[], later: RunEvent[], features: Features): RunEvent[] {
  const work = OpenWork.of(kept, features);
  const results = new Set(
    [...work.children.values()].map(({ requested: { seq, runId } }) => resultSignalOf(seq, runId)),
  );
  const answers = later.filter((event) => {
    if (event.type === 'signaled') return results.has(event.name);
    if (event.type === 'externalResolved') return work.awaitsAnswer(event.seq);
    const isOfChild = event.type === 'childStarted' || event.type === 'childRefused' || event.type === 'childClosed';
    return isOfChild && work.children.has(event.seq);
  });
  for (const answer of answers) work.apply(answer);

  for (const { requested } of work.children.values()) {
    throw new ValueError(
      `The run cannot be reset to a point where it waits for child "${requested.workflowId}", which has not reported ` +
        `its end. Wait for that, or reset to event ${kept.indexOf(requested) + 1} or earlier, to start the child again.`,
    );
  }
  // Requests that have no answer yet are sent by the old run's clean-up, so the new run counts them as done.
  for (const open of [work.externals, ...features.map((feature) => feature.openRequests?.(work))]) {
    for (const { seq, atMs } of open?.values() ?? [])
      answers.push({ type: 'externalResolved', atMs, seq, found: true });
  }
  return answers;
}

/** Begins a run with the request's events. Timeouts count from now, but timers keep the times they were set for. */
export function applyReset(draft: Draft, request: Extract<Request, { kind: 'reset' }>): Run | 'notFound' {
  const { nowMs, head, features } = draft;
  const { onlyAfter, runId } = request;
  if (head.run?.chainId !== request.chainId) return 'notFound';
  if (onlyAfter && (onlyAfter.runId !== head.run.runId || onlyAfter.signalCount !== head.run.signalCount)) {
    return 'notFound';
  }
  const afterRunId = head.run.runId;
  // The terminated run names the new one, so that its parent and those who wait for its result follow the new run.
  if (openRun(head)) closeRun(draft, { status: 'TERMINATED', reason: request.reason }, runId);
  // The copied events keep their own senders.
  draft.sentBy = undefined;

  const [first, ...rest] = request.events;
  const { spec, lineage, atMs } = first as EventOf<'started'>;
  const dueMs = Math.max(nowMs, atMs + (spec.startDelayMs ?? 0));
  const chainDeadlineMs = spec.executionTimeoutMs && dueMs + spec.executionTimeoutMs;
  const run = draft.begin(runId, { ...(first as EventOf<'started'>), lineage: { ...lineage, chainDeadlineMs } });
  const deadlineMs = Math.min(dueMs + (spec.runTimeoutMs ?? Infinity), chainDeadlineMs ?? Infinity);
  run.startedAtMs = nowMs;
  copySpecFields(features, request, run);
  run.delayedUntilMs = dueMs > nowMs ? dueMs : undefined;
  run.deadlineMs = deadlineMs < Infinity ? deadlineMs : undefined;

  const { activities } = OpenWork.of(request.events, features);
  for (const event of rest) {
    if (event.type === 'activityClosed') draft.record({ ...event, leaves: undefined });
    else if (event.type === 'activityScheduled' && activities.has(event.seq))
      draft.record({ ...event, atMs: nowMs, eager: undefined });
    else draft.record(features.reduce<RunEvent>((copy, feature) => feature.copyForReset?.(copy) ?? copy, event));
  }
  for (const feature of features) feature.afterReset?.(draft);
  run.reset = { afterRunId, signalCount: run.signalCount ?? 0 };
  // Open local activities are recorded as due. Otherwise an owner that did not apply this reset would count them as lost.
  for (const seq of draft.localStarts.splice(0)) if (activities.has(seq)) retryLocally(draft, seq, 1, nowMs);
  return run;
}
