import { type Breaker, CLOSED } from '../model/breaker';
import { compareAndSet } from './compare-and-set';
import type { Mesh } from './mesh';
import { idToken } from './names';
import { type StoreRetryPolicy, withRetries } from './retries';
import { decodeIfSound, encode } from './records';
import { MESH_BUCKET } from './settings';

/** A breaker's record expires this long after its last write or, if the breaker is open, after its open time ends. */
const IDLE_MS = 7 * 86_400_000;

/**
 * Applies `change` to a circuit breaker's record by compare-and-set, and resolves to the resulting state. If `change`
 * returns undefined, nothing is written. A missing or damaged record counts as a closed breaker.
 */
export async function updateBreaker(
  { mesh, storeRetry }: { mesh: Mesh; storeRetry: StoreRetryPolicy },
  name: string,
  change: (breaker: Breaker, nowMs: number) => Breaker | undefined,
): Promise<Breaker> {
  const bucket = mesh.store.bucket(MESH_BUCKET);
  const key = `breaker.${idToken(name)}`;
  for (;;) {
    const entry = await withRetries(storeRetry, () => bucket.read(key));
    const stored = entry && decodeIfSound<Breaker>(entry.value, `The circuit breaker ${JSON.stringify(name)}`);
    const current = stored && Number.isFinite(stored.failures) ? stored : CLOSED;
    const nowMs = mesh.clock.now();
    const next = change(current, nowMs);
    if (!next) return current;
    const value = encode({ ...next, writeId: mesh.random.token() });
    const options = { revision: entry?.revision ?? 0, ttlMs: (next.openUntilMs ?? nowMs) - nowMs + IDLE_MS };
    if ((await compareAndSet(bucket, key, value, options, storeRetry)) !== undefined) return next;
  }
}
