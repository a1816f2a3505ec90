import { sentBy } from '../../access/acting';
import type { ClientCore } from '../../access/core';
import { findRun, notFound } from '../../access/lookup';
import { knownOptions } from '../../base/option-checks';
import { readSwitch } from '../../base/switches';
import type { Target } from '../../engine/events';
import { isTarget } from '../../engine/requests';
import { audited } from '../../storage/audit/audited';
import type { TerminateOptions } from './types';

const checkOptions = knownOptions('delete()', ['descendants']);

export async function deleteRun(core: ClientCore, target: Target, options: TerminateOptions = {}): Promise<void> {
  checkOptions(options);
  const { workflowId } = target;
  const descendants = readSwitch(options.descendants) ? true : undefined;
  await core.callInOrder(workflowId, (call) =>
    audited(call, { action: 'delete', target: workflowId, details: { descendants } }, async () => {
      const { mesh, sender, storeRetry } = call;
      const { head, run } = await findRun(call, { workflowId }, undefined, (latest) => isTarget(latest, target));
      const stamp = { id: mesh.random.token(), sentAtMs: mesh.clock.now(), ...sentBy(call.actor) };
      const request = { kind: 'delete', descendants, ...target, ...stamp } as const;
      const receipt = isTarget(run, target) && (await sender.submitToRun(request, storeRetry, head));
      if (!receipt || receipt.refused) throw notFound(target, 'only the latest run can be deleted, and it is another');
    }),
  );
}
