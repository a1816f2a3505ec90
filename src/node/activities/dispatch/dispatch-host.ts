import type { Logger } from '../../../base/logger';
import type { ThrottleGate } from '../../../quorum/throttle-gate';
import type { Mesh } from '../../../storage/mesh';
import type { StoreRetryPolicy } from '../../../storage/retries';
import type { Pollers } from '../polled/pollers';

/** How often a dispatcher says that it lives, and a worker says which limited tasks it holds. */
export const BEAT_MS = 1_000;

/** What dispatching needs of a worker. */
export interface DispatchHost {
  readonly mesh: Mesh;
  readonly taskQueue: string;
  readonly logger: Logger;
  readonly storeRetry: StoreRetryPolicy;
  readonly throttleGate: ThrottleGate;
  readonly pollers?: Pollers;
}
