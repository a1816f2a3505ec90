import type { Evidence } from './evidence';
import { beginsOf, faultsDuring, groupBy, isBlock, ofKind, ofType } from './lookups';

/** The activities that were open while some node's event loop was blocked, and while nothing else was wrong. */
export function* heldUpByBlocks({ histories, faults }: Evidence) {
  for (const run of histories) {
    const scheduledAt = new Map(ofType(run, 'activityScheduled').map(({ seq, atMs }) => [seq, atMs]));
    for (const closed of ofType(run, 'activityClosed')) {
      const during = faultsDuring(faults, scheduledAt.get(closed.seq), closed.atMs);
      if (during.length > 0 && during.every(isBlock)) yield { run, closed };
    }
  }
}

/** Such an activity may take a further attempt only because its own code threw. */
export function* blocksCostNoAttempt(evidence: Evidence) {
  const begins = beginsOf(evidence.activities);
  const throws = groupBy(ofKind(evidence.activities, 'threw'), ({ runId, seq }) => `${runId}/${seq}`);
  for (const { run, closed } of heldUpByBlocks(evidence)) {
    const { seq, attempt = 1, outcome } = closed;
    const id = `${run.runId}/${seq}`;
    const due = Math.max(1, (throws.get(id)?.length ?? 0) + (outcome.failure ? 0 : 1));
    const executions = begins.get(id)?.length ?? 0;
    const name = `activity ${seq} of ${run.workflowId}`;
    if (outcome.failure?.timeoutFailureInfo) yield `${name} was timed out beside a blocked loop`;
    else if (attempt > due || executions > due)
      yield `${name} took ${attempt} attempts and ${executions} executions beside a blocked loop, where ${due} would do`;
  }
}
