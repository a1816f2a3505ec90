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

// A call is a run, and its id names the run. The engine allows one open run to an id, which is all the locking there
// is. A cached result is that of a run which stays open for its ttl. One that fails closes, so no failure is cached.

/** Each further round takes a flush by someone else. */
export const MAX_ROUNDS = 100;

export interface Execution {
  workflowId: string;
  runId: string;
  firstExecutionRunId: string;
}

/** What became of an execution: its result, or nothing if it was flushed first. */
export type Collected = { result?: unknown; isFlushed?: true };

/**
 * The id's execution or cached result, or else a new execution. A hit only reads, and needs no worker.
 * A caller that may be repeated gives its name as `begunBy`, and finds the execution that it began, even one that is over.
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
    // Past its ttl, a run ends by itself only while a worker is up, and once its threads have ended.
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

/** Like the handle of a start, it follows the execution through continue-as-new. */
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

/** Whether there was anything to flush. */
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
