import { delay } from '../base/clock';
import type { Mesh } from '../storage/mesh';
import { queueToken } from '../storage/names';
import { decodeIfSound } from '../storage/records';
import { MESH_BUCKET } from '../storage/settings';
import { isStoreError } from '../storage/store';
import type { Notes } from './report';
import { MAKE_ROOM } from './server-rules';

/** A schedule that is due fires within 250 ms, or up to 5 s later if its stream's leader has just died. */
const PROBE_MS = 8_000;
const LOOK_EVERY_MS = 150;
/** No consumer's filter covers this key, so a probe causes no turn. */
const FIRED_KEY = 'doctor.fired';

export const RESTART_SCHEDULER = "Restart the NATS server that leads the queue's inbox stream, or make it step down.";

/** Since when the nodes have seen the scheduler of a task queue's inbox stand still, if they do. */
export async function schedulerStoppedSince(mesh: Mesh, taskQueue: string): Promise<number | undefined> {
  const key = `scheduler.${queueToken(taskQueue)}`;
  const entry = await mesh.store.bucket(MESH_BUCKET).read(key);
  const sinceMs = entry && decodeIfSound<{ stoppedSinceMs?: number }>(entry.value, key)?.stoppedSinceMs;
  return typeof sinceMs === 'number' ? sinceMs : undefined;
}

export function describeStoppedScheduler(taskQueue: string, sinceMs?: number): string {
  const since = sinceMs === undefined ? '' : ` since ${new Date(sinceMs).toISOString()}`;
  return `NATS has not fired the timers of task queue "${taskQueue}"${since}. They fire late, and only while a node is up.`;
}

export async function checkScheduler(notes: Notes, mesh: Mesh, taskQueue: string): Promise<void> {
  const sinceMs = await schedulerStoppedSince(mesh, taskQueue);
  try {
    if (sinceMs !== undefined || !(await firesProbe(mesh, taskQueue)))
      notes.fault('scheduler', describeStoppedScheduler(taskQueue, sinceMs), RESTART_SCHEDULER);
  } catch (error) {
    if (isStoreError(error, 'full'))
      notes.fault('room', `The inbox of task queue "${taskQueue}" takes no timer. ${error.message}`, MAKE_ROOM);
    throw error;
  }
}

/** Schedules a message for a time long past. The server removes a schedule as it fires it. */
async function firesProbe({ inboxes, clock, random }: Mesh, taskQueue: string): Promise<boolean> {
  const inbox = inboxes.queue(taskQueue);
  const key = `doctor.due.${random.token()}`;
  await inbox.schedule(key, 0, FIRED_KEY, new Uint8Array(1));
  const giveUpAt = clock.elapsed() + PROBE_MS;
  let hasFired = false;
  for (let isLast = false; !hasFired && !isLast;) {
    await delay(clock, LOOK_EVERY_MS);
    isLast = clock.elapsed() > giveUpAt;
    hasFired = (await inbox.read(key)) === undefined;
  }
  // All probes share `FIRED_KEY`, so this also removes what an interrupted check has left.
  await inbox.purge(hasFired ? FIRED_KEY : key);
  return hasFired;
}
