import type { RunEvent } from '../../engine/events';
import { earlierRunId, type Head, type Run } from '../../engine/head';
import type { Mesh } from '../../storage/mesh';
import { isDamage } from '../../storage/records';
import { type StoreRetryPolicy, withRetries } from '../../storage/retries';

/**
 * A run and those before it in its chain, newest first, as far back as their records last. The walk ends at a damaged
 * journal.
 */
export async function* runsBackFrom(
  mesh: Mesh,
  storeRetry: StoreRetryPolicy,
  head: Head,
  last: Run | undefined,
): AsyncGenerator<{ run: Run; events: RunEvent[] }> {
  for (let next = last; next;) {
    const run = next;
    const events = await unlessDamaged(withRetries(storeRetry, () => mesh.runs.readEvents(head.workflowId, run)));
    yield { run, events: events ?? [] };
    const earlierId = earlierRunId(run, events ?? []);
    next = earlierId === undefined ? undefined : await findSoundRun(mesh, storeRetry, head, earlierId);
  }
}

export function findSoundRun(
  mesh: Mesh,
  storeRetry: StoreRetryPolicy,
  head: Head,
  runId: string,
): Promise<Run | undefined> {
  return unlessDamaged(withRetries(storeRetry, () => mesh.runs.find(head, runId)));
}

/** One damaged record must not stop the work on all the others. */
export function unlessDamaged<T>(reading: Promise<T>): Promise<T | undefined> {
  return reading.catch((error: unknown) => {
    if (isDamage(error)) return undefined;
    throw error;
  });
}
