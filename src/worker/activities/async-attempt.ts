import { nextTimeoutOf, type Progress, type Task } from '../../model/task';
import type { Attempt } from './attempt';

/** What an attempt that threw `CompleteAsyncError` leaves in its record. A client's heartbeat may have come first. */
export async function asAsync(attempt: Attempt): Promise<(record: Progress) => Progress> {
  const own = { heartbeat: await attempt.storedHeartbeat(), heartbeatAtMs: attempt.beatAtMs };
  return (record) => {
    const isLater = (record.heartbeatAtMs ?? 0) > own.heartbeatAtMs;
    const beat = isLater ? { heartbeat: record.heartbeat ?? own.heartbeat } : own;
    return { ...record, ...beat, isAsync: true, lost: undefined, strikes: undefined };
  };
}

/** Such an attempt holds no slot and no lease. Its task waits in the queue, and comes back in time to time it out. */
export function timeLeftMs(task: Task, record: Progress, nowMs: number): number {
  return Math.max(0, nextTimeoutOf(task, record)[0] - nowMs);
}
