import type { Mesh } from '../../storage/mesh';
import { FULL_CHECK_KEY, MARKER_KEY, queueToken } from '../../storage/names';
import { encode } from '../../storage/records';
import { MESH_BUCKET } from '../../storage/settings';
import type { Queue } from '../../storage/store';
import type { MendingContext } from './context';

// Each inbox and task stream holds a marker: a message that no consumer takes, so that only a purge or a deletion
// removes it. The mesh bucket says which streams have been given one, and whether a check of all runs is owed. So a
// loss is noticed although no node was up at the time, and is mended although the node that noticed it dies.

export const FULL_CHECK: typeof FULL_CHECK_KEY = FULL_CHECK_KEY;
export const LATEST_CHECK = 'repair.latest';

type Check = typeof FULL_CHECK | typeof LATEST_CHECK;

/** Asks for a check of all runs if a stream of the task queue has lost its marker, and gives it a new one. */
export async function checkMarkers(context: MendingContext, taskQueue: string): Promise<void> {
  const { inboxes, tasks } = context.mesh;
  await checkMarker(context, taskQueue, 'inbox', inboxes.queue(taskQueue));
  await checkMarker(context, taskQueue, 'task', tasks.queue(taskQueue));
}

async function checkMarker(context: MendingContext, taskQueue: string, kind: string, stream: Queue): Promise<void> {
  const { mesh, logger, observer } = context;
  if (await stream.read(MARKER_KEY)) return;
  // A new marker would create the stream of a task queue that is being removed, or just has been.
  if ((await mesh.removals.read(taskQueue))?.isUnderWay || !(await mesh.queues.has(taskQueue))) return;
  const bucket = mesh.store.bucket(MESH_BUCKET);
  const key = `marked.${queueToken(taskQueue)}.${kind}`;
  const wasMarked = (await bucket.read(key)) !== undefined;
  // A stream that nothing has needed yet is not created for the sake of its marker.
  if (!wasMarked && (await stream.survey()).epoch === '') return;
  // Another node may have marked the stream between the two reads.
  if (wasMarked && (await stream.read(MARKER_KEY))) return;
  // A full check that is under way may be past the runs that this loss holds up, and the next must wait for its end.
  if (wasMarked && (await bucket.read(FULL_CHECK))) await requestCheck(mesh, LATEST_CHECK);
  if (wasMarked) await requestCheck(mesh, FULL_CHECK);
  await stream.send(MARKER_KEY, encode({}), { ifAbsent: true });
  if (!wasMarked) return void (await bucket.write(key, encode({})));
  observer?.streamLost();
  logger.warn(`The ${kind} stream of a task queue was purged or deleted, so all runs are checked.`, { taskQueue });
}

export async function requestCheck(mesh: Mesh, key: Check): Promise<void> {
  await mesh.store.bucket(MESH_BUCKET).write(key, encode({}));
}

/** Runs `check` if one is owed. It stays owed if `check` resolves to false, or if a request comes meanwhile. */
export async function withCheckOwed(
  mesh: Mesh,
  key: Check,
  check: () => Promise<boolean>,
): Promise<'not owed' | 'done' | 'unfinished'> {
  const bucket = mesh.store.bucket(MESH_BUCKET);
  const request = await bucket.read(key);
  if (!request) return 'not owed';
  if (!(await check())) return 'unfinished';
  await bucket.purge(key, request.revision);
  return 'done';
}
