// What the readers of a key index do to keep it right.
import { isAbandoned } from './key-index';
import type { Mesh } from './mesh';
import { encode } from './records';
import { type StoreRetryPolicy, withRetries } from './retries';
import { MESH_BUCKET } from './settings';
import { type Bucket, type Entry, isDenial, isStoreError } from './store';

/** Processes of older releases write no index keys, and share only namespaces in a format before this one. */
const FIRST_INDEXED_FORMAT = 2;

/** Removes an entry that its record does not bear out, if it is abandoned. No answer depends on it, so it never rejects. */
export async function removeIfAbandoned(
  { clock, failures }: Mesh,
  bucket: Bucket,
  entry: Entry,
  recordRevision: number | undefined,
): Promise<void> {
  if (!isAbandoned(entry, recordRevision, clock.now())) return;
  await bucket.purge(entry.key, entry.revision).catch(failures.report('remove an outdated index key'));
}

/**
 * Whether the index lists every record. If it may lack those of an older release, `build` is first called to add them,
 * once for the namespace. False means that the caller must read the records instead.
 */
export async function ensureIndex(
  mesh: Mesh,
  name: string,
  storeRetry: StoreRetryPolicy,
  build: () => Promise<void>,
): Promise<boolean> {
  // Only releases that write indexes note when they create a namespace.
  if (mesh.settings.createdAtMs !== undefined) return true;
  if (mesh.format.current < FIRST_INDEXED_FORMAT) return false;
  const [bucket, key] = [mesh.store.bucket(MESH_BUCKET), `indexed.${name}`];
  if (await withRetries(storeRetry, () => bucket.read(key))) return true;
  try {
    await build();
    await withRetries(storeRetry, () => bucket.write(key, encode({})));
    return true;
  } catch (error) {
    // Lists must work for a login that may only read, and while the store is full.
    if (!isDenial(error) && !isStoreError(error, 'full')) throw error;
    mesh.failures.report('index the records of an older release')(error);
    return false;
  }
}
