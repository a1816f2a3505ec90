import { ActivityFailure, ChildWorkflowFailure, executeChild, uuid4 } from '../../sdk/workflow';
import { callId, JOIN_WORKFLOW, nameOf } from './names';
import { compileRequest } from './request';
import type { StartCallOptions } from './types';

/**
 * Calls a connected function from workflow code, and waits for as long as it takes. It rejects with the function's own
 * failure. Cancelling the caller cancels a call with no id; one with an id is shared, and goes on.
 *
 * @example const user = await executeCall<User>('user', ['ann'], { id: 'ann', ttl: '15 minutes' });
 */
export async function executeCall<Result = any>(
  topic: string,
  args: unknown[] = [],
  options: StartCallOptions = {},
): Promise<Result> {
  const request = compileRequest('executeCall()', topic, args, options);
  const taskQueue = nameOf(topic);
  return ownFailure(
    request.id === undefined
      ? executeChild(taskQueue, { taskQueue, workflowId: callId(topic, uuid4()), args })
      : executeChild(JOIN_WORKFLOW, { taskQueue, args: [request] }),
  );
}

/** Unwraps a ChildWorkflowFailure or an ActivityFailure, so that the caller gets the function's own failure. */
export function ownFailure<T>(work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw error instanceof ChildWorkflowFailure || error instanceof ActivityFailure ? (error.cause ?? error) : error;
  });
}
