import { DeterminismViolationError } from '../../base/errors';
import { checkName } from '../../base/limits';
import type { UpdateOutcome } from '../../engine/events';
import { currentRun } from '../execution/context';
import { type LiveRun, SIDE_EFFECT } from '../execution/live-run';

/**
 * Lets edited code serve runs that began before the edit. When the code is not replaying, it records the patch and
 * returns true. On replay, it returns true only where the run had recorded the patch.
 *
 * @example if (patched('email-first')) await sendEmail();
 */
export function patched(patchId: string): boolean {
  return patch(currentRun('patched()'), patchId, undefined);
}

/**
 * Replaces `patched(patchId)` once no run needs the old branch. Remove the call once no run has the patch in its
 * history.
 */
export function deprecatePatch(patchId: string): void {
  patch(currentRun('deprecatePatch()'), patchId, true);
}

function patch(run: LiveRun, patchId: string, deprecated: true | undefined): boolean {
  checkName(patchId, 'The patch id');
  if (run.patches.has(patchId)) return true;
  if (run.recorded && !run.recorded.some((command) => command.type === 'patched' && command.patchId === patchId)) {
    return false;
  }
  run.emit({ type: 'patched', patchId, deprecated });
  run.patches.add(patchId);
  return true;
}

/**
 * Runs a synchronous closure and records its result, or its error. Replay gives the record and skips the closure.
 * It may run again if the activation is not stored, so it should read the world rather than change it.
 */
export function sideEffect<T>(closure: () => T): T {
  const run = currentRun('sideEffect()');
  run.checkWritable();
  const outcome = run.recorded ? nextRecorded(run) : evaluate(run, closure);
  run.emit({ type: 'sideEffect', outcome });
  if (outcome.failure) throw run.converter.fromFailure(outcome.failure);
  return run.converter.fromStored(outcome.result);
}

function evaluate(run: LiveRun, closure: () => unknown): UpdateOutcome {
  let value: unknown;
  try {
    value = run.withoutChanges(SIDE_EFFECT, closure);
  } catch (error) {
    return { failure: run.toFailure(error) };
  }
  if (value instanceof Promise)
    throw new TypeError('sideEffect() takes a synchronous closure. Use a local activity to wait.');
  return { result: run.converter.toStored(value, 'result') };
}

function nextRecorded(run: LiveRun): UpdateOutcome {
  const { recorded = [] } = run;
  while (run.sideEffectCursor < recorded.length) {
    const command = recorded[run.sideEffectCursor++];
    if (command.type === 'sideEffect') return command.outcome;
  }
  const error = new DeterminismViolationError(
    `The code called sideEffect() after event ${run.activation.historyLength}, but history holds none there. ` +
      'If the workflow was edited, restore it and guard the edit with patched().',
  );
  run.reportBug(error);
  throw error;
}
