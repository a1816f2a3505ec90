import { isStoreError, StoreError } from '../store';
import { systemClock } from '../system';
import { DeniedError, hasApiCode } from './errors';
import { CALL_TIMEOUT_MS, type Link } from './link';

/** Creating takes an election on a cluster. If that splits, the next comes up to 9 s later. */
const CREATION_TIMEOUT_MS = 20_000;

/** What has no leader yet does not answer at all, so the first looks are short. */
const FIRST_LOOK_MS = 400;

export interface Placed {
  created?: string;
  cluster?: { leader?: string; leader_since?: string; replicas?: unknown[] };
}

/** A stream or a consumer. */
export interface Asset<Info extends Placed> {
  name: string;
  notFoundCode: number;
  inspect(timeoutMs: number): Promise<Info>;
  create(): Promise<Info>;
}

/**
 * With no leader, a cluster gives the info of a replica that may be behind. So does the winner of an election until it
 * has caught up: it is named as leader, but has no `leader_since`, takes no writes and ignores reads.
 */
export function checkLeader<Info extends Placed>(info: Info, name: string): Info {
  const { cluster } = info;
  if (!cluster || (cluster.leader && (cluster.leader_since || !cluster.replicas?.length))) return info;
  throw new StoreError('unavailable', `${name} has no leader. Check that most of the NATS cluster is up.`);
}

/**
 * Resolves once an asset exists and has a leader. It looks before it creates, so that an existing one is left as it
 * is. A login that may not even look is trusted to have been given one, and gets no info.
 */
export async function provision<Info extends Placed>(link: Link, asset: Asset<Info>): Promise<Info | undefined> {
  const startMs = systemClock.elapsed();
  let isNew = false;
  let lookMs = link.wire.info.cluster ? FIRST_LOOK_MS : CALL_TIMEOUT_MS;
  for (let pauseMs = 20; ; pauseMs = Math.min(2 * pauseMs, 250)) {
    try {
      const info = await asset.inspect(lookMs).catch((error: unknown) => {
        if (error instanceof DeniedError) return undefined;
        if (!hasApiCode(error, asset.notFoundCode)) throw error;
        isNew = true;
        return asset.create();
      });
      // A rival may have created it a moment ago.
      isNew ||= systemClock.now() - Date.parse(info?.created ?? '') < CREATION_TIMEOUT_MS;
      return info && checkLeader(info, asset.name);
    } catch (error) {
      const isOverdue = systemClock.elapsed() - startMs > (isNew ? CREATION_TIMEOUT_MS : 2 * CALL_TIMEOUT_MS);
      if (isOverdue || !isStoreError(error, 'unavailable') || !link.wire.connected) throw error;
    }
    lookMs = Math.min(2 * lookMs, CALL_TIMEOUT_MS);
    await link.pause(pauseMs);
  }
}
