import type { Clock } from '../base/clock';
import { OUTAGE_MS, retryStoreFor, type StoreRetryPolicy } from '../storage/retries';

/** For work that can take long. It waits out each outage for as long as one client call would. */
export function retryEachOutage(clock: Clock): StoreRetryPolicy {
  let outage = retryStoreFor(clock, OUTAGE_MS);
  return (error, failures) => {
    if (failures === 1) outage = retryStoreFor(clock, OUTAGE_MS);
    return outage(error, failures);
  };
}
