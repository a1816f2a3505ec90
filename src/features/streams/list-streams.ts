import type { Call } from '../../access/core';
import { inParallel } from '../../base/parallel';
import type { RunEvent } from '../../engine/events';
import type { Run } from '../../engine/head';
import { idToken } from '../../storage/names';
import { decode } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import { type Claim, outputBucket, streamsPrefix } from './stream-log';

const MAX_LISTED = 100;
const READS_AT_ONCE = 16;

/**
 * The names of up to 100 of a run's output streams. A key holds only the digest of a name that is not plain, so such a
 * name comes from the journal, or from the claim of an activity.
 */
export async function listStreams(
  { mesh, storeRetry }: Call,
  { taskQueue, runId, streamSeq }: Run,
  readEvents: () => Promise<RunEvent[]>,
): Promise<string[]> {
  const bucket = mesh.store.bucket(outputBucket(taskQueue));
  const prefix = streamsPrefix(runId);
  const written = new Map<string, string>();
  for (const event of streamSeq ? await readEvents() : [])
    if (event.type === 'streamWritten' && event.seq) written.set(idToken(event.name), event.name);

  const firstPages = await withRetries(storeRetry, () => bucket.keys(`${prefix}.*.0`));
  const tokens = new Set([...written.keys(), ...firstPages.map((key) => key.split('.')[2])]);
  const names = await inParallel([...tokens].sort().slice(0, MAX_LISTED), READS_AT_ONCE, async (token) => {
    if (written.has(token) || idToken(token) === token) return written.get(token) ?? token;
    const [claim] = await withRetries(storeRetry, () => bucket.scan(`${prefix}.${token}.claim.*`, 0, 1));
    return (claim && decode<Claim>(claim.value, "An activity's claim to a stream").name) ?? [];
  });
  return names.flat().sort();
}
