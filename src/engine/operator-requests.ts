import type { Draft } from './draft';
import type { Run } from './head';
import type { OperatorRequest } from './inputs';
import { addOverride, nextVersion, type Override } from './overrides';
import { rangesHave } from './ranges';
import { restoreDeadlines } from './wakeups';

// Pausing a run, and the commands for its pending activities. Like all requests, they need only the run's header.

/** The overrides are in the header, which every commit writes again. Measured as JSON. */
const MAX_OVERRIDES_LENGTH = 32_768;

type RequestOf<K extends OperatorRequest['kind']> = Extract<OperatorRequest, { kind: K }>;

/** Returns false if it is refused, since the run has too many overrides. One that would change nothing is not recorded. */
export function applyOperatorRequest(draft: Draft, run: Run, request: OperatorRequest): boolean {
  const { reason } = request;
  const atMs = draft.nowMs;
  switch (request.kind) {
    case 'pause':
      if (run.operatorPause) return true;
      draft.record({ type: 'pausedByOperator', atMs, reason });
      run.operatorPause = { version: nextVersion(run), sinceMs: atMs, identity: draft.sentBy?.identity, reason };
      break;
    case 'resume':
      if (!run.operatorPause) return true;
      if (run.openActivities.length > 0) run.overrides = withOverride(draft, run, { action: 'resumeRun' });
      run.operatorPause = undefined;
      draft.record({ type: 'resumedByOperator', atMs, reason });
      break;
    case 'overrideActivities':
      if (!overrideActivities(draft, run, request)) return false;
      break;
    case 'endActivities':
      endActivities(draft, run, request);
      return true;
  }
  if (draft.work) restoreDeadlines(run, draft.work);
  return true;
}

function overrideActivities(draft: Draft, run: Run, request: RequestOf<'overrideActivities'>): boolean {
  const { action, selector, changes, reason } = request;
  if (run.openActivities.length === 0) return true;
  const overrides = withOverride(draft, run, { ...selector, action, ...(changes && { changes }) });
  // Resuming all activities is always possible, since it replaces every earlier resume.
  const isAlwaysTaken = action === 'resume' && Object.values(selector).every((value) => value === undefined);
  if (!isAlwaysTaken && JSON.stringify(overrides).length > MAX_OVERRIDES_LENGTH) return false;
  run.overrides = overrides;
  const { upToSeq } = overrides.at(-1)!;
  draft.record({ type: 'activitiesSteered', atMs: draft.nowMs, action, selector, upToSeq, changes, reason });
  return true;
}

function withOverride(draft: Draft, run: Run, command: Omit<Override, 'version' | 'atMs' | 'upToSeq'>): Override[] {
  const stamp = { version: nextVersion(run), atMs: draft.nowMs, upToSeq: run.openActivities.at(-1)! };
  return addOverride(run.overrides, { ...command, ...stamp }, run.openActivities);
}

/** The commit decides between this outcome and a worker's: whichever comes second finds the activity closed. */
function endActivities(draft: Draft, run: Run, request: RequestOf<'endActivities'>): void {
  const { selector, upToSeq, outcome, reason } = request;
  const atMs = draft.nowMs;
  const open = request.activities.filter(({ seq }) => rangesHave(run.openActivities, seq));
  if (open.length === 0) return;
  const action = outcome.failure ? 'fail' : 'complete';
  draft.record({ type: 'activitiesSteered', atMs, action, selector, upToSeq, reason });
  for (const { seq, attempt, local } of open)
    draft.record({ type: 'activityClosed', atMs, seq, outcome, attempt, local, leaves: 'task', byOperator: true });
}
