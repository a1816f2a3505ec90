import type { Message, Target } from '../../engine/events';
import { WorkflowExecutionAlreadyStartedError } from '../../model/failures';
import type { Receipt } from '../../engine/head';
import type { RequestBody, TargetedRequest, UpdateMessage } from '../../engine/inputs';
import type { Headers } from '../../model/interception';
import { checkName } from '../../base/limits';
import { knownOptions } from '../../base/option-checks';
import { isTarget } from '../../engine/requests';
import { SCHEDULE_ID_PREFIX } from '../../engine/schedule-ids';
import { COMMON_WORKFLOW_OPTIONS, compileIdPolicies } from '../../engine/options/workflow-options';
import { storeHeaders } from '../../payload/headers';
import { compileRunSpec } from '../../payload/run-spec';
import type { ClientCore } from '../../access/core';
import type { WorkflowStartInput } from './interceptors';
import { findRun, notFound } from '../../access/lookup';

// Values are converted at the call, before it waits its turn, so that changing them afterwards changes nothing.

const checkStartOptions = knownOptions('Starting a workflow', [
  ...COMMON_WORKFLOW_OPTIONS,
  'workflowIdConflictPolicy',
  'startDelay',
  'followRuns',
  'requestEagerStart',
]);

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
  { workflowType, options, headers }: WorkflowStartInput,
  riders: { signal?: Message; update?: UpdateMessage } = {},
): Promise<Receipt> {
  checkStartOptions(options);
  const { clock, random } = core.connection.backend;
  const workflowId = checkName(options.workflowId, 'workflowId');
  if (workflowId.startsWith(SCHEDULE_ID_PREFIX)) {
    throw new TypeError(`A workflowId that begins with ${SCHEDULE_ID_PREFIX} is a schedule's. Choose another.`);
  }
  const spec = compileRunSpec(core.converter, workflowType, options, headers, clock.now());
  const { reusePolicy, conflictPolicy = riders.signal && 'USE_EXISTING' } = compileIdPolicies(options);

  return core.callInOrder(workflowId, async ({ sender, converter, storeRetry }) => {
    const runId = random.uuid();
    const request = {
      kind: 'start',
      id: random.token(),
      sentAtMs: clock.now(),
      workflowId,
      runId,
      spec,
      reusePolicy,
      conflictPolicy,
      ...riders,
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

type Unaddressed<Body> = Body extends { kind: TargetedRequest['kind'] } ? Omit<Body, keyof Target> : never;

/** Sends to the open run that `target` means. Throws `WorkflowNotFoundError` if there is none. */
export function submitToOpenRun(core: ClientCore, target: Target, body: Unaddressed<RequestBody>): Promise<Receipt> {
  return core.callInOrder(target.workflowId, async (call) => {
    const { mesh, sender, converter, storeRetry } = call;
    const encoded = await converter.encode(body);
    // Refused means that the run closed meanwhile. Another that has taken its place may be meant just as well.
    for (let refusedBy: string | undefined; ;) {
      const { head, run } = await findRun(call, { workflowId: target.workflowId });
      if (run.status !== 'RUNNING' || !isTarget(run, target) || run.runId === refusedBy) {
        throw notFound(target, 'workflow execution already completed');
      }
      const request = { ...encoded, ...target, id: mesh.random.token(), sentAtMs: mesh.clock.now() };
      const receipt = await sender.submitToRun(request, storeRetry, head, converter);
      if (receipt && !receipt.refused) return receipt;
      refusedBy = run.runId;
    }
  });
}
