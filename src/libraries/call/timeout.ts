import type { Client } from '../../sdk/client';
import { show } from './checks';

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** The caller has stopped waiting. A call that was stored goes on, and a later call with the same id joins it. */
export class CallTimeoutError extends Error {
  override readonly name = 'CallTimeoutError';

  constructor(
    readonly topic: string,
    /** Unset if it is not known whether the call was stored. */
    readonly workflowId: string | undefined,
    timeoutMs: number,
  ) {
    const advice = workflowId
      ? `It goes on as the workflow ${JSON.stringify(workflowId)}. See that a process has connected the topic, or raise timeout.`
      : 'It may not have been stored. See that NATS is up, or raise timeout.';
    super(`The call of ${show(topic)} had no result after ${timeoutMs} ms. ${advice}`);
  }
}

export async function within<T>(client: Client, ms: number, work: () => Promise<T>, timedOut: () => Error): Promise<T> {
  if (ms > LONGEST_TIMER_MS) return work();
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), ms);
  try {
    return await client.withAbortSignal(controller.signal, work);
  } catch (error) {
    throw controller.signal.aborted ? timedOut() : error;
  } finally {
    clearTimeout(timer);
  }
}
