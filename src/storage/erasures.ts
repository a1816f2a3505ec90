import { hash } from '../base/hash';
import type { Mesh } from './mesh';
import { decode, encode } from './records';
import { type StoreRetryPolicy, withRetries } from './retries';
import { scanAll } from './scan';
import { MESH_BUCKET } from './settings';

// Tells search indexes, which may be on machines that are down, that workflow ids have been erased. A notice holds only
// 32-bit hashes. An index checks each row that has such a hash against NATS, so a collision does no harm.

/** An index that has not looked for this long may have missed a notice, and must start over. */
export const ERASURES_KNOWN_MS = 30 * 24 * 3_600_000;
const NOTICE_TTL_MS = ERASURES_KNOWN_MS + 2 * 24 * 3_600_000;
const HASHES_PER_NOTICE = 2_000;

/** Call it once the runs' records are gone. */
export async function announceErasure(mesh: Mesh, storeRetry: StoreRetryPolicy, workflowIds: string[]): Promise<void> {
  const bucket = mesh.store.bucket(MESH_BUCKET);
  for (let from = 0; from < workflowIds.length; from += HASHES_PER_NOTICE) {
    const notice = encode({ hashes: workflowIds.slice(from, from + HASHES_PER_NOTICE).map((id) => hash(id)) });
    const key = `erased.${mesh.random.token()}`;
    await withRetries(storeRetry, () => bucket.write(key, notice, { ttlMs: NOTICE_TTL_MS }));
  }
}

/** The hashes in the notices after a revision, and the revision of the last of those. */
export async function readErasures(mesh: Mesh, revision: number): Promise<{ hashes: Set<number>; revision: number }> {
  const hashes = new Set<number>();
  for await (const entry of scanAll(mesh.store.bucket(MESH_BUCKET), 'erased.*', revision)) {
    for (const each of decode<{ hashes: number[] }>(entry.value, `The record ${entry.key}`).hashes) hashes.add(each);
    ({ revision } = entry);
  }
  return { hashes, revision };
}
