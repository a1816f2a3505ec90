import { randomUUID } from 'node:crypto';
import {
  type Client,
  type WorkflowExecutionDescription,
  WorkflowFailedError,
  type WorkflowHandle,
  WorkflowNotFoundError,
} from '../../sdk/client';
import { ApplicationFailure, TerminatedFailure } from '../../sdk/common';
import { callMemoOf, toMemo } from './memo';
import { callId, nameOf } from './names';
import type { CallRequest } from './request';

// Each call is a workflow run, whose workflow id is made from the call's id. The engine allows one open run for each
// workflow id, and no other locking is needed. A result is cached by keeping its run open for the ttl. A run that fails
// closes, so failures are never cached.

/** How often a caller starts its call again. It does so only when someone else has flushed the call. */
export const MAX_ROUNDS = 100;

export interface Execution {
  workflowId: string;
  runId: string;
  firstExecutionRunId: string;
}

/** What became of an execution: its result, or nothing if it was flushed first. */
export type Collected = { result?: unknown; isFlushed?: true };

/**
 * Finds the running execution or cached result of the request's id, or else starts an execution. A cache hit only
 * reads, and needs no worker. A caller that may be retried identifies itself with `begunBy`, and then finds the
 * execution that it started before, even if that has ended.
 */
export async function begin(client: Client, request: CallRequest, begunBy?: string): Promise<Execution> {
  const { topic, args, id, ttl, document } = request;
  const name = nameOf(topic);
  const workflowId = callId(topic, id ?? randomUUID());
  const found = id === undefined ? undefined : await unlessMissing(client.workflow.getHandle(workflowId).describe());
  if (found) {
    const isOwn = begunBy !== undefined && callMemoOf(found).begunBy === begunBy;
    if (isOwn || (!request.flush && isLive(found)))
      return { workflowId, runId: found.runId, firstExecutionRunId: found.firstExecutionRunId };
    if (request.flush) await flush(client, workflowId);
    // A run whose ttl has passed closes only while a worker is up and its threads have ended, so it is terminated.
    else if (found.status.name === 'RUNNING')
      await unlessMissing(client.workflow.getHandle(workflowId, found.runId).terminate('Its ttl has passed'));
  }
  const { firstExecutionRunId } = await client.workflow.start(name, {
    taskQueue: name,
    workflowId,
    args,
    workflowIdConflictPolicy: 'USE_EXISTING',
    memo: (ttl ?? begunBy) === undefined ? undefined : toMemo({ ttl, begunBy }),
    entity: id === undefined ? undefined : { kind: name, document },
  });
  return { workflowId, runId: firstExecutionRunId, firstExecutionRunId };
}

function isLive(run: WorkflowExecutionDescription): boolean {
  const { ttl, returnedAtMs } = callMemoOf(run);
  const hasLapsed = typeof ttl === 'number' && returnedAtMs !== undefined && Date.now() >= returnedAtMs + ttl;
  return run.status.name === 'RUNNING' && !hasLapsed;
}

/** Gives a handle that follows the execution through continue-as-new, like the handle that `start` returns. */
export function handleOf(client: Client, { workflowId, firstExecutionRunId }: Execution): WorkflowHandle {
  return client.workflow.getHandle(workflowId, undefined, { firstExecutionRunId });
}

/** Waits for an execution, and rejects with the function's own failure. */
export async function collect(client: Client, execution: Execution): Promise<Collected> {
  const handle = client.workflow.getHandle(execution.workflowId, execution.runId);
  try {
    return { result: await handle.result() };
  } catch (error) {
    if (error instanceof WorkflowNotFoundError) return { isFlushed: true };
    if (!(error instanceof WorkflowFailedError)) throw error;
    if (error.cause instanceof TerminatedFailure && !(await unlessMissing(handle.describe())))
      return { isFlushed: true };
    throw error.cause ?? error;
  }
}

/** Deletes a call's run and its descendants. Returns whether there was a run. */
export async function flush(client: Client, workflowId: string): Promise<boolean> {
  const deleted = client.workflow.getHandle(workflowId).delete({ descendants: true });
  return (await unlessMissing(deleted.then(() => true))) ?? false;
}

export function flushedTooOften(workflowId: string): Error {
  const message = `${workflowId} was flushed ${MAX_ROUNDS} times before it had a result. Flush it less often.`;
  return ApplicationFailure.nonRetryable(message, 'CallFlushed');
}

export function unlessMissing<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (error instanceof WorkflowNotFoundError) return undefined;
    throw error;
  });
}
