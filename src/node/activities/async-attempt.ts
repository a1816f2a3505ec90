import { nextTimeoutOf, type Progress, timeoutFailure } from '../../engine/task';
import type { Attempt } from './attempt';
import { delayUnlessOverridden, type Disposition, failAttempt, owns, type HeldTask } from './task-ending';

// An attempt that threw `CompleteAsyncError` holds no slot and no lease. Its task waits in the queue, and is delivered
// again when the attempt is due to time out.

/**
 * Marks the attempt as one that a client will finish. If the record is no longer the attempt's, a client has already
 * changed it, and the next delivery acts on that change.
 */
export async function leaveToClient(job: HeldTask, running: Progress, attempt: Attempt): Promise<Disposition> {
  const { progressStore } = job;
  const own = { heartbeat: await attempt.storedHeartbeat(), heartbeatAtMs: attempt.beatAtMs };
  const isLeft = await progressStore.update((current) => {
    if (!owns(progressStore, running, current)) return undefined;
    const record = { ...running, ...current };
    // A client's heartbeat may have come first.
    const isLater = (record.heartbeatAtMs ?? 0) > own.heartbeatAtMs;
    const beat = isLater ? { heartbeat: record.heartbeat ?? own.heartbeat } : own;
    return { ...record, ...beat, isAsync: true, lost: undefined, strikes: undefined };
  });
  return isLeft ? delayUnlessOverridden(job, timeLeftMs(job, progressStore.current!)) : 0;
}

export async function watchAsyncAttempt(job: HeldTask, record: Progress): Promise<Disposition> {
  const leftMs = timeLeftMs(job, record);
  if (leftMs > 0 && !record.hasTimedOut) return leftMs;
  // The timeout is recorded first, so that no client is told that its result was accepted when the timeout then wins.
  if (
    !(await job.progressStore.update((current) => (current === record ? { ...record, hasTimedOut: true } : undefined)))
  )
    return 0;
  const { heartbeat } = record;
  return failAttempt(job, record, timeoutFailure(nextTimeoutOf(job.task, record)[1], heartbeat), heartbeat);
}

export function timeLeftMs({ host, task }: HeldTask, record: Progress): number {
  return Math.max(0, nextTimeoutOf(task, record)[0] - host.mesh.clock.now());
}
