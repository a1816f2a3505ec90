import { compareAndSet } from './compare-and-set';
import { queueToken } from './names';
import { decodeIfSound, encode } from './records';
import type { StoreRetryPolicy } from './retries';
import { scanAll } from './scan';
import { MESH_BUCKET } from './settings';
import type { Bucket, Store } from './store';

/** A removal deletes no stream later than this after it began. */
export const REMOVAL_MS = 30_000;
/** A removal that has been seen under way for this long has lost its process. */
export const ABANDONED_REMOVAL_MS = REMOVAL_MS + 15_000;
/** For so long, senders and nodes allow for a removal that may have come between two of their steps. */
const REMEMBERED_MS = 3_600_000;

/** Stored under `removal.<queue token>` in the mesh bucket, while a task queue is being removed and for a while after. */
export interface Removal {
  taskQueue: string;
  isUnderWay: boolean;
  revision: number;
}

export class Removals {
  constructor(private readonly store: Store) {}

  async read(taskQueue: string): Promise<Removal | undefined> {
    const entry = await this.bucket.read(keyOf(taskQueue));
    if (!entry) return undefined;
    const isUnderWay = decodeIfSound<Removal>(entry.value, `The record ${entry.key}`)?.isUnderWay === true;
    return { taskQueue, isUnderWay, revision: entry.revision };
  }

  async *underWay(): AsyncGenerator<Removal> {
    for await (const { key, value, revision } of scanAll(this.bucket, 'removal.*')) {
      const { taskQueue, isUnderWay } = decodeIfSound<Removal>(value, `The record ${key}`) ?? {};
      if (isUnderWay && typeof taskQueue === 'string') yield { taskQueue, isUnderWay, revision };
    }
  }

  /** Resolves to false if the record has moved past `revision`. `token` tells this removal's write from another's. */
  async begin(taskQueue: string, token: string, revision: number, storeRetry: StoreRetryPolicy): Promise<boolean> {
    const value = encode({ taskQueue, isUnderWay: true, token });
    return (await compareAndSet(this.bucket, keyOf(taskQueue), value, { revision }, storeRetry)) !== undefined;
  }

  async end(taskQueue: string): Promise<void> {
    await this.bucket.write(keyOf(taskQueue), encode({ taskQueue, isUnderWay: false }), { ttlMs: REMEMBERED_MS });
  }

  private get bucket(): Bucket {
    return this.store.bucket(MESH_BUCKET);
  }
}

function keyOf(taskQueue: string): string {
  return `removal.${queueToken(taskQueue)}`;
}
