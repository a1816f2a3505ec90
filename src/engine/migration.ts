import type { Draft } from './draft';
import type { RunEvent } from './events';
import { openRun, type Run } from './head';
import type { Request } from './inputs';

export type MigrateRequest = Extract<Request, { kind: 'migrate' }>;

/**
 * Pins the run to other code, but only if all of its stored journal has been replayed on that code: a turn that was
 * committed after the replay may hold decisions that the other code would not make. An owner that has replayed the
 * journal again gives its own count. Events that this draft has added are news, which any code can be given.
 */
export function applyMigration(
  draft: Draft,
  request: MigrateRequest,
  replayedCount = request.replayedCount,
): Run | 'notFound' | 'notReplayed' {
  const run = openRun(draft.head);
  if (run?.runId !== request.runId) return 'notFound';
  if (run.version === request.version) return run;
  if (run.eventCount - draft.events.length !== replayedCount) return 'notReplayed';
  draft.record({ type: 'migrated', atMs: draft.nowMs, from: run.version, to: request.version, reason: request.reason });
  // The pause and the crashes were the old code's, so the new code is due at once.
  run.paused = run.doubts = run.trial = undefined;
  return run;
}

/** The version that a run was on when its journal had `eventCount` events. Undefined is the nodes' own code. */
export function versionAt(run: Run, journal: RunEvent[], eventCount: number): string | undefined {
  const next = journal.slice(eventCount).find((event) => event.type === 'migrated');
  return next ? next.from : run.version;
}
