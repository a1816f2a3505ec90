import { type Breaker, CLOSED } from '../model/breaker';
import { compareAndSet } from './compare-and-set';
import type { Mesh } from './mesh';
import { idToken } from './names';
import { type StoreRetryPolicy, withRetries } from './retries';
import { decodeIfSound, encode } from './records';
import { MESH_BUCKET } from './settings';

/** A breaker that nothing has written to for this long, once it may be tried again, is forgotten. */
const IDLE_MS = 7 * 86_400_000;

/**
 * Stores what `change` makes of a circuit breaker, and resolves to the record as it then stands. If `change` gives
 * undefined, this is one read. A missing or damaged record is a closed breaker.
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
