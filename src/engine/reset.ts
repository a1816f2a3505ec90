import { resultSignalOf } from '../model/built-in';
import type { Draft } from './draft';
import { ValueError } from '../base/errors';
import { type EventOf, isCommand, type RunEvent } from './events';
import { openRun, type Run } from './head';
import { renewTenures } from '../features/hooks/open-hooks';
import { isHookMessage } from '../features/hooks/state';
import type { Request } from './inputs';
import { closeRun } from './lifecycle';
import { OpenWork } from './open-work';
import { retryLocally } from './reports';
import { show } from '../base/show';

export type ResetPoint = number | 'first' | 'last';

/** Splits a journal into what a reset run begins with, and the signals that came after. */
export function planReset(journal: RunEvent[], point: ResetPoint): { kept: RunEvent[]; signals: RunEvent[] } {
  const kept = journal.slice(0, cutOf(journal, point));
  const later = journal.slice(kept.length);
  const answers = answersFromOthers(kept, later);
  const given = new Set(answers);
  return { kept: kept.concat(answers), signals: signalsToReapply(later.filter((event) => !given.has(event))) };
}

/** The signals that were sent to a run, less the copies that a reset gave it or an earlier run passed on. */
export function ownSignalsOf(run: Run, journal: RunEvent[]): RunEvent[] {
  const sent = journal.filter(isSignal).slice(run.reset?.signalCount);
  return signalsToReapply(sent.filter((event) => !(isHookMessage(event) && event.hook.reapplied)));
}

function isSignal({ type }: RunEvent): boolean {
  return type === 'signaled' || type === 'entityChangedOutside';
}

/** What outsiders have been told is stored, and a reset therefore gives the new run too. */
function signalsToReapply(events: RunEvent[]): RunEvent[] {
  return events
    .filter(isSignal)
    .map((event) => (isHookMessage(event) ? { ...event, hook: { ...event.hook, reapplied: true } } : event));
}

/** How many events to keep: up to the news of an activation, but not its mark. Replay needs its batches whole. */
function cutOf(journal: RunEvent[], point: ResetPoint): number {
  const isMark = ({ type }: RunEvent): boolean => type === 'activated';
  let index: number;
  if (point === 'first') index = journal.findIndex(isMark);
  else if (point === 'last') index = journal.findLastIndex(isMark);
  else if (!Number.isInteger(point) || point < 1 || point > journal.length) {
    throw new ValueError(`eventId must be 'first', 'last', or from 1 to ${journal.length}, but is ${show(point)}.`);
  } else if (isCommand(journal[point - 1])) index = journal.findLastIndex((event, at) => at < point && isMark(event));
  else index = journal.findIndex((event, at) => at >= point - 1 && isMark(event));
  return index >= 0 ? index : journal.length - Number(journal.at(-1)!.type === 'closed');
}

/** What the old run has asked of other runs cannot be asked twice, so the new run is given the old answers. */
function answersFromOthers(kept: RunEvent[], later: RunEvent[]): RunEvent[] {
  const work = OpenWork.of(kept);
  const results = new Set(
    [...work.children.values()].map(({ requested: { seq, runId } }) => resultSignalOf(seq, runId)),
  );
  const answers = later.filter((event) => {
    if (event.type === 'signaled') return results.has(event.name);
    if (event.type === 'externalResolved') return work.externals.has(event.seq) || work.hooks?.requests.has(event.seq);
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
  // Those still on their way are sent by the old run as it settles.
  for (const { seq, atMs } of [...work.externals.values(), ...(work.hooks?.requests.values() ?? [])])
    answers.push({ type: 'externalResolved', atMs, seq, found: true });
  return answers;
}

/** Begins a run with the request's events. Timeouts count from now, but timers keep the times they were set for. */
export function applyReset(draft: Draft, request: Extract<Request, { kind: 'reset' }>): Run | 'notFound' {
  const { nowMs, head } = draft;
  const { onlyAfter, runId } = request;
  if (head.run?.chainId !== request.chainId) return 'notFound';
  if (onlyAfter && (onlyAfter.runId !== head.run.runId || onlyAfter.signalCount !== head.run.signalCount)) {
    return 'notFound';
  }
  const afterRunId = head.run.runId;
  // It names its successor, so that its parent and those who wait for its result follow the new run.
  if (openRun(head)) closeRun(draft, { status: 'TERMINATED', reason: request.reason }, runId);

  const [first, ...rest] = request.events;
  const { spec, lineage, atMs } = first as EventOf<'started'>;
  const dueMs = Math.max(nowMs, atMs + (spec.startDelayMs ?? 0));
  const chainDeadlineMs = spec.executionTimeoutMs && dueMs + spec.executionTimeoutMs;
  const run = draft.begin(runId, { ...(first as EventOf<'started'>), lineage: { ...lineage, chainDeadlineMs } });
  const deadlineMs = Math.min(dueMs + (spec.runTimeoutMs ?? Infinity), chainDeadlineMs ?? Infinity);
  run.startedAtMs = nowMs;
  if (request.entity) run.entity = request.entity;
  run.delayedUntilMs = dueMs > nowMs ? dueMs : undefined;
  run.deadlineMs = deadlineMs < Infinity ? deadlineMs : undefined;

  const { activities } = OpenWork.of(request.events);
  for (const event of rest) {
    if (event.type === 'activityClosed') draft.record({ ...event, leaves: undefined });
    else if (event.type === 'streamWritten') draft.record({ ...event, seq: undefined });
    else if (event.type === 'activityScheduled' && activities.has(event.seq))
      draft.record({ ...event, atMs: nowMs, eager: undefined });
    else draft.record(event);
  }
  renewTenures(draft, run);
  run.reset = { afterRunId, signalCount: run.signalCount ?? 0 };
  // As attempts that are due, or an owner who did not apply this would take them for attempts that were lost.
  for (const seq of draft.localStarts.splice(0)) if (activities.has(seq)) retryLocally(draft, seq, 1, nowMs);
  return run;
}
