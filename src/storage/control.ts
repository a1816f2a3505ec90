import { ValueError } from '../base/errors';
import type { Route } from '../engine/routing';
import { type StoreRetryPolicy, withRetries } from './retries';
import { CorruptRecordError, decode, decodeIfSound, encode } from './records';
import { MESH_BUCKET, RESTORING, type Settings, SETTINGS_KEY } from './settings';
import { type Bucket, type Entry, isStoreError, type Store } from './store';

export const CONTROL_KEY = 'control';
const MAX_BYTES = 256 * 1024;

/** What a throttle applies to. Each field narrows the target, and with no fields it is the whole mesh. */
export interface ThrottleTarget {
  taskQueue?: string;
  /** An activity type. */
  activity?: string;
  /** A node's id, or its identity. */
  node?: string;
  /** A fairness key. */
  key?: string;
  /** The limits apply to each fairness key by itself. Activities without a key are not limited. */
  perKey?: boolean;
}

export interface Throttle extends ThrottleTarget {
  pause?: true;
  /** The ms that each node leaves between the starts of two activities. */
  delay?: number;
  /** Starts per second, on all nodes together. */
  rate?: number;
  /** Activities running at once, on all nodes together. */
  concurrency?: number;
  expiresAtMs?: number;
}

/**
 * The control record: the throttles and version routes that operators have set. They share one record, so that every
 * change is a single atomic write.
 */
export interface Orders {
  throttles: Throttle[];
  routes: Route[];
  /** Versions that are being removed, and so may not be activated. */
  removing: string[];
}

const NO_ORDERS: Orders = { throttles: [], routes: [], removing: [] };

/** Reads and updates the control record, and caches the latest revision that this process has read. */
export class Control {
  orders: Orders = NO_ORDERS;
  private cached: Entry | undefined;

  constructor(
    private readonly store: Store,
    /** Is told why a read that differs from the cached record could not be confirmed. */
    private readonly onUnconfirmed: (error: unknown) => void,
  ) {}

  get revision(): number {
    return this.cached?.revision ?? 0;
  }

  /**
   * Reads the record. One that is no newer than the cached one, yet differs, comes from a deposed stream leader or from
   * a restore, which counts revisions anew. It is taken only from a leader that has its quorum.
   */
  async refresh(): Promise<Orders> {
    const bucket = this.store.bucket(MESH_BUCKET);
    const { cached } = this;
    let entry = await bucket.read(CONTROL_KEY);
    let isRestored = false;
    if (cached && !isSameOrNewer(entry, cached)) {
      try {
        // Until a restore is over the record may be yet to come, and a pause must not be lifted meanwhile.
        if (!(await isWhole(bucket))) return this.orders;
        if (await bucket.confirmLeader?.()) entry = await bucket.read(CONTROL_KEY);
      } catch (error) {
        if (!isStoreError(error, 'unavailable')) throw error;
        this.onUnconfirmed(error);
        return this.orders;
      }
      // If another refresh has ended meanwhile, its read may be the later one.
      isRestored = this.cached === cached && !isSameOrNewer(entry, cached);
    }
    if (isRestored || (entry?.revision ?? 0) > this.revision) {
      this.orders = entry ? parse(entry) : NO_ORDERS;
      this.cached = entry;
    }
    return this.orders;
  }

  /**
   * Changes the record by compare-and-set, and resolves to the new revision. `change` is called again after a conflict
   * or a lost reply.
   */
  update(storeRetry: StoreRetryPolicy, change: (orders: Orders) => Orders | Promise<Orders>): Promise<number> {
    const bucket = this.store.bucket(MESH_BUCKET);
    return withRetries(storeRetry, async () => {
      for (;;) {
        const entry = await bucket.read(CONTROL_KEY);
        const value = encode(await change(parseOrReplace(entry)));
        if (value.length > MAX_BYTES) {
          throw new ValueError(`Throttles and active versions may take ${MAX_BYTES} bytes in all. Remove some first.`);
        }
        try {
          return await bucket.write(CONTROL_KEY, value, { revision: entry?.revision ?? 0 });
        } catch (error) {
          if (!isStoreError(error, 'conflict')) throw error;
        }
      }
    });
  }
}

async function isWhole(mesh: Bucket): Promise<boolean> {
  const entry = await mesh.read(SETTINGS_KEY);
  const settings = entry && decodeIfSound<Settings>(entry.value, `The record ${SETTINGS_KEY}`);
  return settings !== undefined && !(RESTORING in settings);
}

function isSameOrNewer(entry: Entry | undefined, cached: Entry): boolean {
  if (entry?.revision === cached.revision) return Buffer.compare(entry.value, cached.value) === 0;
  return (entry?.revision ?? 0) > cached.revision;
}

function parse({ value }: Entry): Orders {
  const what = 'The record of throttles and active versions';
  const orders = decode<Orders>(value, what);
  if ([orders?.throttles, orders?.routes, orders?.removing].every(Array.isArray)) return orders;
  throw new CorruptRecordError(`${what} is damaged`);
}

/** Treats a damaged record as empty, so that it does not lock operators out. Their next change replaces it. */
function parseOrReplace(entry: Entry | undefined): Orders {
  try {
    return entry ? parse(entry) : NO_ORDERS;
  } catch (error) {
    if (error instanceof CorruptRecordError) return NO_ORDERS;
    throw error;
  }
}
