import { sentBy } from '../../access/acting';
import type { Call, ClientCore } from '../../access/core';
import { findOpenTarget, notFound } from '../../access/lookup';
import { ValueError } from '../../base/errors';
import { knownOptions } from '../../base/option-checks';
import { show } from '../../base/show';
import type { Target } from '../../engine/events';
import type { Run } from '../../engine/head';
import { SCHEDULE_ID_PREFIX } from '../../engine/schedule-ids';
import { audited } from '../../storage/audit/audited';

/** A pause's reason is in the run's header, which every commit writes again. */
const MAX_REASON_LENGTH = 1_000;
export const PAUSE_ACTIONS = { pause: 'Pausing a run', resume: 'Resuming a run' };

export type PauseKind = keyof typeof PAUSE_ACTIONS;

/** The options of `handle.pause()` and `handle.resume()`. */
export interface PauseOptions {
  /** Kept in the run's history and in the audit log. A pause's is shown by `describe()` too. */
  reason?: string;
}

export function checkReason(reason: string | undefined): string | undefined {
  if (reason === undefined) return undefined;
  if (typeof reason === 'string' && reason.length <= MAX_REASON_LENGTH) return reason.toWellFormed();
  throw new TypeError(`reason must be text of up to ${MAX_REASON_LENGTH} characters, but is ${show(reason)}.`);
}

/** An action's own reason, or else that of `withReason()`. */
export function reasonOf({ actor }: Call, own: string | undefined): string | undefined {
  return own ?? actor.reason?.slice(0, MAX_REASON_LENGTH).toWellFormed();
}

/** The open run that `target` means. Throws `WorkflowNotFoundError` if there is none. */
export async function findOpenRun(call: Call, target: Target): Promise<Run> {
  if (target.workflowId.startsWith?.(SCHEDULE_ID_PREFIX))
    throw new ValueError('That workflow is a schedule. To hold it, pause the schedule.');
  return findOpenTarget(call, target);
}

/** Resolves to false if the run was as wanted already. */
export async function setPause(
  core: ClientCore,
  kind: PauseKind,
  target: Target,
  options: PauseOptions = {},
): Promise<boolean> {
  knownOptions(`${kind}()`, ['reason'])(options);
  const reason = checkReason(options.reason);
  const change = async (call: Call): Promise<boolean> => {
    const { mesh, sender, storeRetry, actor } = call;
    await mesh.format.require(2, PAUSE_ACTIONS[kind]);
    const run = await findOpenRun(call, target);
    // It is sent even if it seems needless, since only a commit proves that what was read is current.
    const stamp = { id: mesh.random.token(), sentAtMs: mesh.clock.now() };
    const request = {
      kind,
      reason: reasonOf(call, reason),
      ...sentBy(actor),
      ...target,
      chainId: run.chainId,
      ...stamp,
    };
    const receipt = await sender.submit(run.taskQueue, request, storeRetry);
    if (receipt.refused) throw notFound(target, 'workflow execution already completed');
    return !isAsWanted(kind, run);
  };
  const action = { action: kind, target: target.workflowId, reason };
  return core.callInOrder(target.workflowId, (call) =>
    audited(
      call,
      action,
      () => change(call),
      (changed) => ({ changed }),
    ),
  );
}

export function isAsWanted(kind: PauseKind, { operatorPause }: Run): boolean {
  return (kind === 'pause') === (operatorPause !== undefined);
}
