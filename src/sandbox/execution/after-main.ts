import type { EventOf, RunOutcome, RunSpec } from '../../engine/events';
import { resultSignalOf } from '../../model/built-in';
import type { StoredPayload } from '../../model/values';
import { Handlers } from './handlers';
import type { Condition, LiveRun } from './live-run';

// A result that comes before the end of a run, and a run that goes on after its main function.

/** Stands for no end. `Infinity` would be lost when a history is written as JSON. */
const NEVER_MS = Number.MAX_SAFE_INTEGER;

export function publish(run: LiveRun, result: StoredPayload): void {
  run.checkWritable();
  if (run.published) return;
  run.published = { result };
  run.emit({ type: 'resultPublished', result });
  const { parent, chainId } = run.started.lineage;
  if (!parent) return;
  const target = { workflowId: parent.workflowId, runId: parent.runId };
  const signal = { name: resultSignalOf(parent.seq, chainId), args: [result] };
  run.emit({ type: 'externalRequested', seq: run.nextSeq('external'), target, signal });
}

/** Hands the result that a child has published to the code that waits for it. */
export function receiveResult(run: LiveRun, { name, args }: EventOf<'signaled'>): void {
  const [, seq, runId] = name.split(' ');
  run.children.get(Number(seq))?.({ type: 'childPublished', runId, result: args[0] });
}

/** Completes the run once its threads have ended, and the time that `keepOpen()` gave has passed. */
export function continueAfterMain(run: LiveRun, result: StoredPayload): void {
  const { keepOpenMs, rootScope, conditions } = run;
  run.isPastMain = true;
  const nowMs = run.activation.atMs;
  const untilMs = run.started.spec.openUntilMs ?? Math.min(nowMs + (keepOpenMs ?? 0), NEVER_MS);
  if (keepOpenMs !== undefined) publish(run, result);
  let isKept = untilMs > nowMs;
  const hasTimer = isKept && untilMs < NEVER_MS;
  if (hasTimer) run.startTimer(untilMs - nowMs, () => (isKept = false));

  const outcome = (): RunOutcome | undefined => {
    if (run.openThreads > 0) return undefined;
    if (!isKept) return { status: 'COMPLETED', result };
    if (rootScope.consideredCancelled) return { status: 'CANCELLED' };
    if (!run.info.continueAsNewSuggested) return undefined;
    // The run continues as new only if that loses nothing. The next run would have none of the main function's
    // handlers, nor anything that the main function or a thread still waits for.
    const waits = [run.timers, run.activities, run.children, run.externals, conditions];
    const othersCount = waits.reduce((sum, { size }) => sum + size, 0) - Number(hasTimer) - 1;
    if (othersCount > 0 || run.partIfUsed(Handlers)?.areUnused === false) return undefined;
    if (run.host.features.some((feature) => feature.isWaiting?.(run))) return undefined;
    return { status: 'CONTINUED_AS_NEW', next: specOfRest(run, untilMs) };
  };
  const ending: Condition = {
    test: () => outcome() !== undefined,
    resolve() {
      run.finish(outcome()!);
      conditions.delete(ending);
    },
  };
  conditions.add(ending);
}

/**
 * The spec of the run that only keeps the workflow open. The memo, the search attributes and the features' fields are
 * left out, since the next run inherits them from the header.
 */
function specOfRest({ started, host }: LiveRun, openUntilMs: number): RunSpec {
  const { memo: _memo, searchAttributes: _attributes, startDelayMs: _delay, ...kept } = started.spec;
  for (const { specFields = [] } of host.features) for (const name of specFields) delete kept[name];
  return { ...kept, openUntilMs };
}
