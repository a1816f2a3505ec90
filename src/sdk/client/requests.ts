import { sentBy } from '../../access/acting';
import type { ClientCore } from '../../access/core';
import { toRequestKey, withKey } from '../../access/idempotency';
import { lenientOptions } from '../../base/lenient-options';
import { checkName } from '../../base/limits';
import type { Message } from '../../engine/events';
import type { Receipt } from '../../engine/head';
import type { UpdateMessage } from '../../engine/inputs';
import { COMMON_WORKFLOW_OPTIONS, compileIdPolicies, WORKFLOW_LENIENCY } from '../../engine/options/workflow-options';
import { checkNotScheduleId } from '../../engine/schedule-ids';
import { WorkflowExecutionAlreadyStartedError } from '../../model/failures';
import type { Headers } from '../../model/interception';
import { storeHeaders } from '../../payload/headers';
import { compileRunSpec } from '../../payload/run-spec';
import { storeWithBodies } from '../../payload/web-values';
import type { WorkflowStartInput } from './interceptors';

// Values are converted at the call, before it waits its turn, so that changing them afterwards changes nothing.

const pickStartOptions = lenientOptions(
  'Starting a workflow',
  [...COMMON_WORKFLOW_OPTIONS, 'workflowIdConflictPolicy', 'startDelay', 'followRuns', 'requestEagerStart'],
  WORKFLOW_LENIENCY,
);

export function toMessage(
  { converter }: ClientCore,
  kind: string,
  name: string,
  args: unknown[],
  headers: Headers,
): Message {
  return {
    name: checkName(name, `The ${kind} name`),
    args: converter.toStoredList(args, 'args'),
    headers: storeHeaders(headers),
  };
}

/** With a signal, an open run is used unless the options say otherwise. */
export function submitStart(
  core: ClientCore,
  { workflowType, options: given, headers }: WorkflowStartInput,
  attached: { signal?: Message; update?: UpdateMessage } = {},
  idempotencyKey?: string,
): Promise<Receipt> {
  const options = pickStartOptions(given);
  const key = toRequestKey(idempotencyKey);
  const { clock, random } = core.connection.backend;
  const workflowId = checkName(options.workflowId, 'workflowId');
  checkNotScheduleId(workflowId);
  const compiled = storeWithBodies(() =>
    compileRunSpec(core.converter, workflowType, options, headers, clock.now(), core.features),
  );
  // It may fail before the call's turn has come. The call then reports that.
  if (compiled instanceof Promise) compiled.catch(() => {});
  const { reusePolicy, conflictPolicy = attached.signal && 'USE_EXISTING' } = compileIdPolicies(options);

  return core.callInOrder(workflowId, async ({ mesh, sender, converter, storeRetry, actor }) => {
    const spec = compiled instanceof Promise ? await compiled : compiled;
    const runId = random.uuid();
    const request = {
      kind: 'start',
      ...withKey(mesh, { id: random.token(), sentAtMs: clock.now() }, key),
      workflowId,
      runId,
      spec,
      reusePolicy,
      conflictPolicy,
      ...attached,
      ...sentBy(actor),
    } as const;
    const receipt = await sender.submit(
      spec.taskQueue,
      converter.hasCodecs ? await converter.encode(request) : request,
      storeRetry,
    );
    if (!receipt.refused) return receipt;
    throw new WorkflowExecutionAlreadyStartedError('Workflow execution already started', workflowId, workflowType);
  });
}
