import { ValueError } from '../base/errors';
import { RESULT_SIGNAL, resultSignalOf } from '../model/built-in';
import { copySpecFields, type Draft, type FeatureRules } from './draft';
import { type EventOf, isSignal, type RunEvent } from './events';
import { openRun, type Run } from './head';
import type { Request } from './inputs';
import { closeRun } from './lifecycle';
import { OpenWork } from './open-work';
import { appendToRanges, type Ranges } from './ranges';
import { retryLocally } from './reports';
import type { Cut } from './reset-points';

// A reset begins a new run with a copy of the start of an earlier journal. The client chooses the events with
// `planReset`, and sends them in a request that `applyReset` applies.

/** Every commit writes the header again, so it holds only this much of a reason. */
const MAX_REASON_IN_HEADER = 500;

type Features = readonly FeatureRules[];
type ResetRequest = Extract<Request, { kind: 'reset' }>;

export interface ResetPlan {
  /** What the new run begins with. */
  kept: RunEvent[];
  /** The signals and updates that came after. */
  messages: RunEvent[];
  hasOpenChildren: boolean;
}

/** Gives the request for a child that is to be started again, with a run id of its own. */
export type RenewChild = (requested: EventOf<'childRequested'>) => EventOf<'childRequested'>;

export function planReset(journal: RunEvent[], cut: Cut, features: Features, renew: RenewChild): ResetPlan {
  const retried = new Set(cut.retried);
  const restarted = new Set([...retried].flatMap((end) => (end.type === 'childClosed' ? end.seq : [])));
  const before = journal.slice(0, cut.eventCount).filter((event) => !retried.has(event));
  const kept = restartChildren(before, restarted, renew);
  const later = journal.slice(cut.eventCount);
  const work = OpenWork.of(kept, features);
  const answers = answersFromOthers(work, later, features);
  checkChildren(work, journal, restarted);
  for (const event of cut.keepsResults ? later : []) {
    if (event.type === 'activityClosed' && (!event.outcome.failure || event.byOperator))
      if (work.activities.has(event.seq)) answers.push(event);
  }
  const given = new Set(answers);
  const updates = new Set(updatesOf(journal));
  const messages = later
    .filter((event) => updates.has(event) || (!given.has(event) && isSignal(event, features)))
    .map((message) => reapply(message, features));
  return { kept: kept.concat(answers), messages, hasOpenChildren: work.children.size > 0 };
}

/** The code may have acted on the news that a child had started, so replay needs that event to stay. */
function restartChildren(events: RunEvent[], seqs: Set<number>, renew: RenewChild): RunEvent[] {
  const runIds = new Map<number, string>();
  return events.map((event) => {
    if (event.type === 'childStarted' && seqs.has(event.seq))
      return { ...event, runId: runIds.get(event.seq)!, startsAgain: true };
    if (event.type !== 'childRequested' || !seqs.has(event.seq)) return event;
    const renewed = renew(event);
    runIds.set(event.seq, renewed.runId);
    return renewed;
  });
}

/** A run's updates, and the signals that were sent to it, less those that a reset copied or an earlier run passed on. */
export function ownMessagesOf(run: Run, journal: RunEvent[], features: Features): RunEvent[] {
  const signals = journal
    .filter((event) => isSignal(event, features))
    .slice(run.reset?.signalCount)
    .filter((signal) => !features.some((feature) => feature.isReapplied?.(signal)));
  const own = new Set([...signals, ...updatesOf(journal)]);
  return journal.filter((event) => own.has(event)).map((message) => reapply(message, features));
}

/** The updates that the code has accepted, or has not seen yet. */
function updatesOf(journal: RunEvent[]): RunEvent[] {
  const requests = new Map<string, RunEvent>();
  const accepted = new Set<string>();
  for (const event of journal) {
    if (!('updateId' in event) || accepted.has(event.updateId)) continue;
    if (event.type === 'updateRequested') requests.set(event.updateId, event);
    else if (event.type === 'updateAccepted') accepted.add(event.updateId);
    else if (event.type === 'updateRejected') requests.delete(event.updateId);
  }
  return [...requests.values()];
}

/** The sender of a signal was told that it is stored, so a reset gives the signal to the new run too. */
function reapply(signal: RunEvent, features: Features): RunEvent {
  return features.reduce((event, feature) => feature.reapply?.(event) ?? event, signal);
}

/** What the old run has asked of other runs cannot be asked twice, so the new run is given the old answers. */
function answersFromOthers(work: OpenWork, later: RunEvent[], features: Features): RunEvent[] {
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

  // Requests that have no answer yet are sent by the old run's clean-up, so the new run counts them as done.
  for (const open of [work.externals, ...features.map((feature) => feature.openRequests?.(work))]) {
    for (const { seq, atMs } of open?.values() ?? [])
      answers.push({ type: 'externalResolved', atMs, seq, found: true });
  }
  return answers;
}

/**
 * The new run takes over the children that are open at the cut. One that the old run's close has already ended would
 * reach the new run as a failure that never happened in its history.
 */
function checkChildren(work: OpenWork, journal: RunEvent[], restarted: Set<number>): void {
  const last = journal.at(-1)!;
  const kept = new Set(last.type === 'closed' ? last.reset?.keptChildren : undefined);
  const heard = new Set(journal.flatMap((event) => (event.type === 'signaled' ? [event.name] : [])));
  for (const { requested } of work.children.values()) {
    const { seq, runId, workflowId, parentClosePolicy, spec } = requested;
    if (restarted.has(seq)) continue;
    const isSpared = parentClosePolicy === 'ABANDON' || kept.has(runId) || heard.has(resultSignalOf(seq, runId));
    if (!spec.scheduleId && (last.type !== 'closed' || isSpared)) continue;
    const fate = spec.scheduleId ? 'reports no end to its schedule' : 'met its parent close policy when the run closed';
    throw new ValueError(
      `The run cannot be reset to a point where it waits for child "${workflowId}", which ${fate}. ` +
        `Instead reset to event ${journal.indexOf(requested) + 1} or earlier, to start the child again.`,
    );
  }
}

/** A child sends its early result to the run that started it. A run that does not have that child ignores it. */
export function isResultOfAdoptedChild(run: Run, request: Request): boolean {
  if (request.kind !== 'signal' || !run.reset?.adopting) return false;
  return request.chainId === run.chainId && request.signal.name.startsWith(`${RESULT_SIGNAL} `);
}

/** What the header of the run that a reset has replaced says of it. */
export function resetMark(runId: string, atMs: number, reason: string | undefined): NonNullable<Run['resetTo']> {
  return { runId, atMs, reason: reason?.slice(0, MAX_REASON_IN_HEADER) };
}

function isAsSeen(run: Run, { chainId, onlyAfter, onVersion, latest }: ResetRequest): boolean {
  if (run.chainId !== chainId) return false;
  if (onlyAfter && (onlyAfter.runId !== run.runId || onlyAfter.signalCount !== run.signalCount)) return false;
  if (onVersion?.runId === run.runId && onVersion.version !== run.version) return false;
  if (!latest) return true;
  if ((latest.eventCount ?? run.eventCount) !== run.eventCount) return false;
  const updateCount = run.updateCount ?? 0;
  const isSameRun = latest.runId === run.runId && latest.isOpen === (run.status === 'RUNNING');
  return isSameRun && (latest.updateCount ?? updateCount) === updateCount;
}

/** Begins a run with the request's events. Timeouts count from now, but timers keep the times they were set for. */
export function applyReset(draft: Draft, request: ResetRequest): Run | 'notFound' {
  const { nowMs, head, features } = draft;
  const { runId, reason } = request;
  const replaced = head.run;
  if (!replaced || !isAsSeen(replaced, request)) return 'notFound';
  const [first, ...rest] = request.events;
  const { spec, lineage, atMs, resetFrom } = first as EventOf<'started'>;
  const { activities, children } = OpenWork.of(request.events, features);

  const mark = resetMark(runId, nowMs, reason);
  if (openRun(head) || replaced.runId === resetFrom?.runId) replaced.resetTo = mark;
  // The terminated run names the new one, so that its parent and those who wait for its result follow the new run.
  if (openRun(head)) {
    const keptChildren = [...children.values()].map(({ requested }) => requested.runId);
    closeRun(draft, { status: 'TERMINATED', reason }, { runId, keptChildren });
  }
  // The copied events keep their own senders.
  draft.sentBy = undefined;

  const dueMs = Math.max(nowMs, atMs + (spec.startDelayMs ?? 0));
  const chainDeadlineMs = spec.executionTimeoutMs && dueMs + spec.executionTimeoutMs;
  const run = draft.begin(runId, { ...(first as EventOf<'started'>), lineage: { ...lineage, chainDeadlineMs } });
  const deadlineMs = Math.min(dueMs + (spec.runTimeoutMs ?? Infinity), chainDeadlineMs ?? Infinity);
  run.startedAtMs = nowMs;
  copySpecFields(features, request, run);
  run.delayedUntilMs = dueMs > nowMs ? dueMs : undefined;
  run.deadlineMs = deadlineMs < Infinity ? deadlineMs : undefined;

  for (const event of rest) {
    if (event.type === 'activityClosed') draft.record({ ...event, leaves: undefined });
    else if (event.type === 'activityScheduled' && activities.has(event.seq))
      draft.record({ ...event, atMs: nowMs, eager: undefined });
    else draft.record(features.reduce<RunEvent>((copy, feature) => feature.copyForReset?.(copy) ?? copy, event));
  }
  for (const feature of features) feature.afterReset?.(draft);
  run.reset = { afterRunId: replaced.runId, signalCount: run.signalCount ?? 0 };
  if (resetFrom) run.reset.from = { ...resetFrom, reason: mark.reason };
  if (children.size > 0) {
    const adopting: Ranges = (run.reset.adopting = []);
    for (const seq of children.keys()) appendToRanges(adopting, seq);
  }
  // Open local activities are recorded as due. Otherwise an owner that did not apply this reset would count them as lost.
  for (const seq of draft.localStarts.splice(0)) if (activities.has(seq)) retryLocally(draft, seq, 1, nowMs);
  return run;
}
