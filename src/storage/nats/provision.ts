import { isStoreError, StoreError } from '../store';
import { systemClock } from '../system';
import { DeniedError, hasApiCode, isNotFound } from './errors';
import { type ClusterPlacement, hasLeader } from './leader';
import { CALL_TIMEOUT_MS, type Link } from './link';

/**
 * On a cluster, a new stream or consumer must elect a leader. After a split vote, the next election may be 9 s later.
 */
const CREATION_TIMEOUT_MS = 20_000;

/** A stream or consumer with no leader yet does not answer at all, so the first info requests have short timeouts. */
const FIRST_INSPECT_MS = 400;

export type { ClusterPlacement };

/** A stream or a consumer. */
export interface Asset<Info extends ClusterPlacement> {
  name: string;
  notFoundCode: number;
  inspect(timeoutMs: number): Promise<Info>;
  /** Without this, a missing asset is an error. */
  create?(): Promise<Info>;
}

/** Returns `info` if it came from a working leader, and otherwise throws an `unavailable` error. */
export function checkLeader<Info extends ClusterPlacement>(info: Info, name: string): Info {
  if (hasLeader(info)) return info;
  throw new StoreError('unavailable', `${name} has no leader. Check that most of the NATS cluster is up.`);
}

/**
 * Resolves once a stream or consumer exists and has a leader. It asks for the info before it creates anything, so that
 * an existing configuration is left alone. If the login may not even ask, the asset is assumed to exist and the result
 * is undefined.
 */
export async function provision<Info extends ClusterPlacement>(
  link: Link,
  asset: Asset<Info>,
): Promise<Info | undefined> {
  const startMs = systemClock.elapsed();
  let isNew = false;
  let inspectMs = link.isClustered ? FIRST_INSPECT_MS : CALL_TIMEOUT_MS;
  for (let pauseMs = 20; ; pauseMs = Math.min(2 * pauseMs, 250)) {
    try {
      const info = await asset.inspect(inspectMs).catch((error: unknown) => {
        if (error instanceof DeniedError) return undefined;
        if (!hasApiCode(error, asset.notFoundCode) || !asset.create) throw error;
        isNew = true;
        return asset.create();
      });
      // An asset that another process has just created may still be electing a leader, so it gets the longer timeout too.
      isNew ||= systemClock.now() - Date.parse(info?.created ?? '') < CREATION_TIMEOUT_MS;
      return info && checkLeader(info, asset.name);
    } catch (error) {
      if (!asset.create && isNotFound(error)) throw error;
      const isOverdue = systemClock.elapsed() - startMs > (isNew ? CREATION_TIMEOUT_MS : 2 * CALL_TIMEOUT_MS);
      if (isOverdue || !isStoreError(error, 'unavailable') || !link.wire.connected) throw error;
    }
    inspectMs = Math.min(2 * inspectMs, CALL_TIMEOUT_MS);
    await link.pause(pauseMs);
  }
}
