import { messageOf } from '../../src/base/show';
import type { Target } from '../../src/engine/events';
import type { Client } from '../../src/sdk/client';
import type { WorkflowMetadata } from '../../src/sdk/workflow';
import { oneLine, remark } from './output';

const WAIT_MS = 2_000;

/** Call it after `client` has sent the signal. A run buffers a signal of any name, so a misspelt one fails nowhere. */
export async function warnIfUnhandled(client: Client, target: Target, name: string): Promise<void> {
  const known = await client
    .withDeadline(Date.now() + WAIT_MS, () => signalHandlersOf(client, target))
    // The signal is stored, so the command has succeeded whatever becomes of this check.
    .catch((error: unknown) => {
      const { isGrpcDeadlineError } = require('../../src/access/errors') as typeof import('../../src/access/errors');
      const why = isGrpcDeadlineError(error) ? `No answer came in ${WAIT_MS / 1000} s.` : messageOf(error);
      remark(oneLine(`warning: the signal was sent, but could not be checked against the run's handlers. ${why}`));
    });
  if (!known || known.includes(name)) return;
  const others = known.length > 0 ? `It has: ${known.join(', ')}.` : 'It has no named ones.';
  remark(
    oneLine(
      `warning: ${target.workflowId} has no signal handler named "${name}" at present. ${others} ` +
        'A signal that no handler has taken waits until the workflow sets one.',
    ),
  );
}

/**
 * Undefined if the run takes signals of any name, or has closed, or if no node took the signal, since a query would then
 * wait in vain.
 */
async function signalHandlersOf(client: Client, target: Target): Promise<string[] | undefined> {
  const { findRun } = require('../../src/access/lookup') as typeof import('../../src/access/lookup');
  const canAnswer = await client.core.call(async (call) => {
    const { run } = await findRun(call, target);
    return run.status === 'RUNNING' && call.sender.hasHeardFrom(run.taskQueue);
  });
  if (!canAnswer) return undefined;
  const handle = client.workflow.getHandle(target.workflowId, target.runId);
  const { definition } = await handle.query<WorkflowMetadata>('__temporal_workflow_metadata');
  return definition.hasDefaultSignalHandler ? undefined : definition.signalDefinitions.map(({ name }) => name);
}
