import { show } from '../../base/show';
import { ApplicationFailure } from '../../model/failures';
import { readInput } from '../../node/activities/polled/polled-task';
import { withoutNulls } from '../../schemas/read';
import type { TaskInput, TaskRequest } from '../../schemas/tasks';
import { withRetries } from '../../storage/retries';
import type { Client } from './client';
import { ActivityCancelledError, ActivityCompletionError, ActivityNotFoundError } from './completion/errors';
import { activityNotFound, locate, readToken } from './completion/locate';

// What a poller does with its token, over NATS or HTTP. Each is a call of the async completion client.

/** The token names no attempt that is under way on this task queue. */
export class StaleTokenError extends Error {
  override readonly name = 'StaleTokenError';
}

export function heartbeatTask(
  { activity }: Client,
  taskQueue: string,
  { token, details }: TaskRequest<'heartbeat'>,
): Promise<{ cancelled: boolean }> {
  return withToken(taskQueue, token, async (bytes) => {
    try {
      await activity.heartbeat(bytes, details);
      return { cancelled: false };
    } catch (error) {
      if (error instanceof ActivityCancelledError) return { cancelled: true };
      throw error;
    }
  });
}

export function completeTask(client: Client, taskQueue: string, body: TaskRequest<'complete'>): Promise<void> {
  return withToken(taskQueue, body.token, (bytes) => client.activity.complete(bytes, body.result));
}

export function failTask({ activity }: Client, taskQueue: string, body: TaskRequest<'fail'>): Promise<void> {
  const { token, message, type = 'Error', nonRetryable } = withoutNulls(body);
  return withToken(taskQueue, token, async (bytes) => {
    try {
      if (type === 'CancelledFailure') return await activity.reportCancellation(bytes);
    } catch (error) {
      // As in any worker, it is an ordinary failure if nobody has asked the activity to stop.
      if (!(error instanceof ActivityCompletionError)) throw error;
    }
    await activity.fail(
      bytes,
      Object.assign(ApplicationFailure.create({ message, type, nonRetryable }), { stack: '' }),
    );
  });
}

/** For an input that was too large to come with its task. */
export function readTaskInput({ core }: Client, taskQueue: string, token: string): Promise<TaskInput> {
  return withToken(taskQueue, token, (bytes) =>
    core.call((call) =>
      withRetries(call.storeRetry, async () => {
        const { mesh, converter } = call;
        const { task, claimId } = await locate(call, bytes);
        const { progress } = await mesh.tasks.readProgress(task);
        if (progress?.state !== 'running' || progress.claimId !== claimId) throw activityNotFound('it has ended');
        if (task.argsBlob) task.args = await mesh.tasks.loadArgs(task.argsBlob);
        return readInput(converter, task, progress);
      }),
    ),
  );
}

async function withToken<T>(taskQueue: string, token: string, work: (bytes: Uint8Array) => Promise<T>): Promise<T> {
  const bytes = Buffer.from(token, 'base64url');
  if (readPolledToken(token).taskQueue !== taskQueue)
    throw new StaleTokenError(`The token is for another task queue than ${show(taskQueue)}. Send it to its own.`);
  try {
    return await work(bytes);
  } catch (cause) {
    if (!(cause instanceof ActivityNotFoundError)) throw cause;
    // One message for every cause, so that made-up tokens reveal nothing about other runs.
    const message = 'The token is stale: its attempt has ended, timed out or been cancelled. Stop work on it.';
    throw new StaleTokenError(message, { cause });
  }
}

export function readPolledToken(text: string): { taskQueue: string; workflowId: string } {
  const bytes = Buffer.from(text, 'base64url');
  const message = 'The token is not one that a poll gave out. Send task.token as it is.';
  try {
    const { claimId, taskQueue, workflowId } = readToken(bytes);
    if (typeof claimId === 'string' && claimId !== '' && bytes.toString('base64url') === text)
      return { taskQueue, workflowId };
  } catch (cause) {
    throw new StaleTokenError(message, { cause });
  }
  throw new StaleTokenError(message);
}
