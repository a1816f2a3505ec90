import type { StoredFailure } from '../model/values';
import type { Draft } from './draft';
import { type Command, type EventOf, isNews } from './events';
import type { Run } from './head';
import { closeRun } from './lifecycle';
import { CANCELLED_BEFORE_START } from './task';

// Records in a draft how the workflow's code took its turn: as an activation with its commands, or as a pause.

const FIRST_PAUSE_MS = 1_000;
const LONGEST_PAUSE_MS = 600_000;

/**
 * The event that opens the next activation. Whatever this node's clock says, its time is never before that of the last
 * activation or of a fired timer.
 */
export function nextActivation(draft: Draft): EventOf<'activated'> {
  const run = draft.head.run!;
  const atMs = Math.max(draft.nowMs, draft.work!.lastActivationMs, draft.work!.lastFiredMs);
  const mark: EventOf<'activated'> = {
    type: 'activated',
    atMs,
    historyLength: run.eventCount + 1,
    historySize: run.byteCount,
  };
  if (draft.work!.lastActivationMs === 0 && draft.format >= 2) mark.seed = draft.random.uuid();
  return mark;
}

/** Records an activation that succeeded. `hadOldNews` says whether any of its news was stored by an earlier commit. */
export function recordActivation(
  draft: Draft,
  mark: EventOf<'activated'>,
  commands: Command[],
  hadOldNews: boolean,
): void {
  const run = draft.head.run!;
  if (run.paused) run.paused = undefined;

  // A rejected update leaves no history, unless its request is stored already.
  const kept = commands.filter(
    (command) =>
      command.type !== 'updateRejected' ||
      !draft.retract((event) => event.type === 'updateRequested' && event.updateId === command.updateId),
  );
  if (kept.length === 0 && !hadOldNews && !draft.events.some((event) => isNews(event, draft.features))) {
    run.hasNews = undefined;
    return;
  }

  draft.record(mark);
  const cancelled: number[] = [];
  for (const command of kept) {
    if (command.type === 'closed') return closeRun(draft, command.outcome);
    for (const feature of draft.features) feature.completeCommand?.(run, command);
    draft.record(Object.assign(command, { atMs: mark.atMs }));
    if (command.type === 'activityCancelRequested') cancelled.push(command.seq);
  }
  for (const seq of cancelled) cancelWaitingLocalActivity(draft, run, seq);
}

/** A local activity that is between two attempts has no attempt to wait for, so a cancel ends it at once. */
function cancelWaitingLocalActivity(draft: Draft, run: Run, seq: number): void {
  const next = run.localAttempts?.[seq];
  if (next?.retryAtMs === undefined && !draft.localStarts.includes(seq)) return;
  if (!draft.work!.activities.has(seq)) return;
  const attempt = next?.attempt ?? 1;
  draft.record({
    type: 'activityClosed',
    atMs: draft.nowMs,
    seq,
    outcome: CANCELLED_BEFORE_START,
    attempt,
    local: true,
  });
}

/** Records that the code could not take its turn. The news stays in the journal for the next try. */
export function pauseRun(draft: Draft, failure: StoredFailure): void {
  const run = draft.head.run!;
  const attempts = (run.paused?.attempts ?? 0) + 1;
  const retryAtMs = draft.nowMs + Math.min(FIRST_PAUSE_MS * 2 ** (attempts - 1), LONGEST_PAUSE_MS);
  run.paused = { failure, attempts, sinceMs: run.paused?.sinceMs ?? draft.nowMs, retryAtMs, harm: run.paused?.harm };
  run.hasRemains = true;
}
