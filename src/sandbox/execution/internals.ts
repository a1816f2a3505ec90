// Calls the `internals` interceptors of a run.
import type { Command } from '../../engine/events';
import { intercept } from '../../model/interception';
import type { ActivateInput } from './interceptors';
import type { LiveRun } from './live-run';

/** An execution is evicted by being dropped, in many places, so its collection is what tells that it has gone. */
const evictions = new FinalizationRegistry<LiveRun>((run) => {
  try {
    run.moduleState?.enter();
    intercept(run.internals!, 'dispose', () => {})({});
  } catch (error) {
    run.host.logger.error("An interceptor's dispose() threw.", { workflowId: run.workflowId, runId: run.runId, error });
  }
});

export function disposeWhenCollected(execution: object, run: LiveRun): void {
  if (run.internals?.some(({ dispose }) => dispose)) evictions.register(execution, run);
}

export function interceptActivation(run: LiveRun, jobs: ActivateInput['activation']['jobs'], show: () => void): void {
  const { runId, isReplaying } = run;
  const { historyLength } = run.activation;
  let calls = 0;
  const activate = intercept(run.internals!, 'activate', () => void (++calls === 1 && show()));
  activate({ activation: { runId, isReplaying, historyLength, jobs: Object.freeze([...jobs]) }, batchIndex: 0 });
  if (calls !== 1) throw new TypeError("An interceptor's activate() must call next() once, before it returns.");
}

/** The code already waits for the answers to its commands, so a changed list would leave it waiting for ever. */
export function interceptConclusion(run: LiveRun): void {
  const given: readonly Command[] = Object.freeze([...run.commands]);
  const { commands } = intercept(run.internals!, 'concludeActivation', (input) => input)({ commands: given }) ?? {};
  if (commands?.length === given.length && given.every((command, index) => command === commands[index])) return;
  throw new TypeError("An interceptor's concludeActivation() must return the commands that it was given.");
}
