import type { Progress } from '../../engine/task';
import type { Delivery } from '../../storage/store';
import { largeArgumentBytes } from './argument-bytes';
import { mayBePolled } from './polled/polled-task';
import type { Disposition, HeldTask } from './task-ending';

// What becomes of a task that cannot begin at once: it waits on this node, or is handed back without costing an attempt.

/** A task that has waited this long for a process or for memory is handed back, to give others a chance. */
const MAX_WAIT_MS = 5_000;

export interface WaitingTask extends HeldTask {
  readonly delivery: Delivery;
  /** Set if a timeout ended the attempt before its function returned. Resolves when the function does return. */
  readonly lateReturn: Promise<void> | undefined;
}

/** Writes a progress record unless there is one. Without it, the next delivery would assume that an attempt had begun. */
export function storeWaiting({ progressStore }: HeldTask, waiting: Progress): Promise<boolean> {
  return progressStore.update((current) => (current ? undefined : waiting));
}

/** Waits for a process if the activity is isolated, and then for room in memory if its arguments are large. */
export async function withRoom(
  job: WaitingTask,
  waiting: Progress,
  run: () => Promise<Disposition>,
): Promise<Disposition> {
  const { host, task, progressStore } = job;
  const bytes = largeArgumentBytes(host, task);
  const isolation = host.isolation?.covers(task.activityType) ? host.isolation : undefined;
  // As with a throttle, the record comes first, so that the wait cannot count as an attempt.
  const mustWait = !host.memory.tasks.hasRoom(bytes) || isolation?.isReady === false;
  if (mustWait && !progressStore.current && !(await storeWaiting(job, waiting))) return 0;
  const giveUpPlace = isolation && (await isolation.reserve(MAX_WAIT_MS));
  if (isolation && !giveUpPlace) return MAX_WAIT_MS * host.mesh.random.fraction();
  const giveUpBytes = bytes > 0 ? await host.memory.tasks.takeWithin(bytes, MAX_WAIT_MS) : undefined;
  try {
    if (bytes > 0 && !giveUpBytes) {
      // The room may have gone while the task waited for its process, in which case there is no record yet.
      await storeWaiting(job, waiting);
      return MAX_WAIT_MS * host.mesh.random.fraction();
    }
    if (mustWait && host.isStopping) return 0;
    return await run();
  } finally {
    giveUpBytes?.();
    if (giveUpPlace) void Promise.resolve(job.lateReturn).then(giveUpPlace);
  }
}

/** Resolves to whether the task has moved to the waiting lane. */
export async function putBack(
  { host, task, delivery, progressStore }: WaitingTask,
  waiting: Progress,
): Promise<boolean> {
  return progressStore.current !== undefined && (await host.released?.putBack(task, delivery, waiting)) === true;
}

/** In the waiting lane the task hides no other, and is released only to a worker that has room for its type. */
export async function passOver(job: WaitingTask, waiting: Progress): Promise<Disposition> {
  const { pollers, released, mesh } = job.host;
  if (!pollers) released?.leaveToPollers(job.task.activityType);
  await storeWaiting(job, waiting);
  // With no free poll this node pulls nothing, so the task cannot come straight back.
  if (pollers?.hasFreePoll === false || job.progressStore.current?.state !== 'waiting') return 0;
  if (mayBePolled(job.task) && (await putBack(job, waiting))) return 'ack';
  return pollers?.returnIn(job.delivery.deliveryCount) ?? 20 + 200 * mesh.random.fraction();
}
