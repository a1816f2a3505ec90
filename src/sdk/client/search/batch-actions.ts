import type { ClientCore } from '../../../access/core';
import { findRun } from '../../../access/lookup';
import { submitToOpenRun } from '../../../access/requests';
import { toMs } from '../../../base/duration';
import type { Target } from '../../../engine/events';
import { isTarget } from '../../../engine/requests';
import { nameOf } from '../../../model/definitions';
import { intercept } from '../../../model/interception';
import { deleteRun } from '../deletion';
import { createHandle, createUpdateHandle, type HandleParts, sendUpdate } from '../handle';
import { toMessage } from '../requests';
import { type BatchRun, runBatch, type Skip } from './batch';
import type * as Types from './batch-types';

const UPDATE_TIMEOUT_MS = 60_000;

export function cancelAll(
  { core, interceptors }: HandleParts,
  options: Types.BatchOptions,
): Promise<Types.BatchReport> {
  return runBatch(core, options, {
    name: 'cancel',
    act: ({ workflowId, chainId }) =>
      intercept(interceptors, 'cancel', async (input) => {
        const target = { ...input.workflowExecution, chainId: input.firstExecutionRunId };
        await submitToOpenRun(core, target, { kind: 'cancel' });
      })({ workflowExecution: { workflowId }, firstExecutionRunId: chainId }),
  });
}

export async function terminateAll(
  parts: HandleParts,
  options: Types.BatchTerminateOptions,
): Promise<Types.BatchReport> {
  return runBatch(parts.core, options, {
    name: 'terminate',
    options: ['reason', 'descendants'],
    act: ({ workflowId, chainId }) =>
      createHandle(parts, { workflowId, chainId }).terminate(options.reason, { descendants: options.descendants }),
  });
}

export async function signalAll(parts: HandleParts, options: Types.BatchSignalOptions): Promise<Types.BatchReport> {
  const { core, interceptors } = parts;
  const { args = [] } = options;
  const signalName = nameOf(options.signal);
  // A signal that cannot be sent is one error, not one for each run.
  toMessage(core, 'signal', signalName, args, {});
  return runBatch(core, options, {
    name: 'signal',
    options: ['signal', 'args'],
    act: ({ workflowId, chainId }, stamp) =>
      intercept(interceptors, 'signal', async (input) => {
        const signal = toMessage(core, 'signal', input.signalName, input.args, input.headers);
        await submitToOpenRun(core, { ...input.workflowExecution, chainId }, { kind: 'signal', signal }, stamp);
      })({ workflowExecution: { workflowId }, signalName, args, headers: {} }),
  });
}

export async function updateAll(parts: HandleParts, options: Types.BatchUpdateOptions): Promise<Types.BatchReport> {
  const { core, interceptors } = parts;
  const { args = [], timeout = UPDATE_TIMEOUT_MS } = options;
  const updateName = nameOf(options.update);
  const timeoutMs = toMs(timeout, 'timeout');
  toMessage(core, 'update', updateName, args, {});
  return runBatch(core, options, {
    name: 'update',
    options: ['update', 'args', 'timeout'],
    act: ({ workflowId, chainId }, stamp) =>
      core.connection.withDeadline(Date.now() + timeoutMs, async () => {
        const target = { workflowExecution: { workflowId }, firstExecutionRunId: chainId };
        const { updateId, workflowRunId, outcome } = await intercept(interceptors, 'startUpdate', (input) =>
          sendUpdate(core, input, 'COMPLETED', stamp),
        )({ ...target, updateName, args, headers: {}, options: { updateId: stamp?.id } });
        await createUpdateHandle(core, { workflowId, runId: workflowRunId, updateId }, outcome).result();
      }),
  });
}

export async function deleteAll({ core }: HandleParts, options: Types.BatchDeleteOptions): Promise<Types.BatchReport> {
  return runBatch(core, options, {
    name: 'delete',
    options: ['descendants'],
    includesClosed: true,
    check: (run) => skipIfReplaced(core, run),
    act: async (run) =>
      (await skipIfReplaced(core, run)) ?? deleteRun(core, targetOf(run), { descendants: options.descendants }),
  });
}

/** An open run by its chain. A closed one by its own id, since a later run of its chain may not match the query. */
export function targetOf({ workflowId, runId, chainId, wasOpen }: BatchRun): Target {
  return wasOpen ? { workflowId, chainId } : { workflowId, runId };
}

/** For an action that changes a workflow id's latest run, whichever of its runs matched. */
async function skipIfReplaced(core: ClientCore, run: BatchRun): Promise<Skip | undefined> {
  const { run: latest } = await core.call((call) => findRun(call, { workflowId: run.workflowId }));
  return isTarget(latest, targetOf(run)) ? undefined : laterRunSkip(latest.runId);
}

export function laterRunSkip(runId: string): Skip {
  return { skipped: `Its workflow id has a later run, ${runId}, which did not match.` };
}
