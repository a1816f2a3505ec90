import { nextSerial } from '../base/churn-map';
import type { Delivery } from './store';

const NO_BYTES = new Uint8Array();
const IGNORE = (): void => {};

/**
 * A stand-in `Delivery` for a task that did not come through a consumer, such as an eager activity. There is no lease,
 * so `ack`, `retry` and `extend` do nothing.
 */
export function unqueuedDelivery(key: string, storedAtMs: number): Delivery {
  const [serial, value] = [nextSerial(), NO_BYTES];
  return {
    serial,
    key,
    value,
    revision: 0,
    storedAtMs,
    deliveryCount: 1,
    late: false,
    ack: IGNORE,
    retry: IGNORE,
    extend: IGNORE,
  };
}
