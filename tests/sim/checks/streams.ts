import type { StreamEntry } from '../../../src/sdk/client';
import { LINES } from '../workload/activities';
import { valueOf } from '../world/ledger';
import type { Check } from './check';
import { hasExpired } from './messages';

/** What a reader is left with of one writer's chunks. Workflow code has no `step`. */
function shownOf(entries: StreamEntry[], step: number | undefined): unknown[] {
  const own = entries.filter((entry) => entry.step === step);
  return own
    .slice(own.findLastIndex(({ type }) => type === 'retry') + 1)
    .map((entry) => 'value' in entry && entry.value);
}

export const streamsAreWhole: Check = {
  onAnswer(demand, world, { kind, label, runId, outcome, value: entries, error }) {
    if (kind !== 'read') return;
    const run = world.ledger.runs.get(runId!)!;
    // Only its first look at the run can give up.
    if (hasExpired(world, run) || outcome === 'unknown') return;
    demand(outcome === 'acknowledged' && !run.isOpen, () => `${label} ended before ${run.name} did: ${error}`);
    if (outcome !== 'acknowledged') return;
    const indexes = (entries as StreamEntry[]).map(({ index }) => index);
    demand(
      indexes.every((index, place) => index === place),
      () => `${label} got the indexes [${indexes}]`,
    );

    const brief = (chunks: unknown[]): string => chunks.map((chunk) => String(chunk).slice(0, 10)).join();
    const written = run.all('streamWritten').flatMap(({ seq, value }) => (seq ? [valueOf(value)] : []));
    const shown = shownOf(entries, undefined);
    demand(shown.join() === written.join(), () => `${label} got [${brief(shown)}] of [${brief(written)}]`);

    for (const { seq, args, committed } of run.all('activityScheduled')) {
      const closed = run.find('activityClosed', seq);
      const isCopy = run.isReset && committed.step === run.events[0].committed.step;
      if (!valueOf(args[0]).prints || isCopy) continue;
      const lines = shownOf(entries, seq);
      // An operator can complete an activity that has written only some of its lines.
      const isWhole = lines.length === LINES || !closed || closed.outcome.failure || closed.byOperator;
      demand(
        isWhole && lines.every((line, place) => line === place),
        () => `${label} got [${lines}] of activity ${seq} of ${run.name}`,
      );
    }
  },
};
