import type { Target } from '../engine/events';
import type { Receipt, Run } from '../engine/head';
import type { RequestBody, RequestStamp, TargetedRequest } from '../engine/inputs';
import { isTarget } from '../engine/requests';
import { audited } from '../storage/audit/audited';
import { sentBy } from './acting';
import type { Call, ClientCore } from './core';
import { findReceipt, withKey } from './idempotency';
import { findRun, notFound } from './lookup';

type Unaddressed<Body> = Body extends { kind: TargetedRequest['kind'] } ? Omit<Body, keyof Target> : never;

export type { RequestStamp };

/**
 * Sends to the open run that `target` means. Throws `WorkflowNotFoundError` if there is none. With the `stamp` of a
 * request that was sent before, it changes nothing, and gives that request's receipt. So it does with the `key` of a
 * request that has taken effect, even if the run has closed since.
 */
export function submitToOpenRun(
  core: ClientCore,
  target: Target,
  body: Unaddressed<RequestBody>,
  stamp?: RequestStamp,
  key?: string,
): Promise<Receipt> {
  return core.callInOrder(target.workflowId, (call) => {
    if (body.kind !== 'cancel' && body.kind !== 'terminate') return submit(call, target, body, stamp, key);
    const details = { descendants: body.kind === 'terminate' ? body.descendants : undefined };
    const action = { action: body.kind, target: target.workflowId, reason: body.reason, details };
    return audited(
      call,
      action,
      () => submit(call, target, body, stamp),
      ({ runId }) => ({ runId }),
    );
  });
}

async function submit(
  call: Call,
  target: Target,
  body: Unaddressed<RequestBody>,
  stamp?: RequestStamp,
  key?: string,
): Promise<Receipt> {
  const { mesh, sender, converter, storeRetry } = call;
  const encoded = await converter.encode(body);
  // A refusal means that the run closed meanwhile. A run that has replaced it may match the target too, so that is
  // tried.
  let refusedBy: string | undefined;
  const mayTake = (run: Run): boolean => run.status === 'RUNNING' && isTarget(run, target) && run.runId !== refusedBy;
  for (;;) {
    const { head, run } = await findRun(call, { workflowId: target.workflowId }, undefined, mayTake);
    const stamped = withKey(mesh, stamp ?? { id: mesh.random.token(), sentAtMs: mesh.clock.now() }, key);
    if (!mayTake(run)) {
      const first = key === undefined ? undefined : await findReceipt(call, target.workflowId, stamped);
      if (first && !first.refused) return first;
      throw notFound(target, 'workflow execution already completed');
    }
    const request = {
      ...encoded,
      ...target,
      ...sentBy(call.actor),
      ...stamped,
    };
    const receipt = await sender.submitToRun(request, storeRetry, head, converter);
    if (receipt && !receipt.refused) return receipt;
    refusedBy = run.runId;
  }
}
