import { nextSerial } from '../base/churn-map';
import type { Delivery } from './store';

const NO_BYTES = new Uint8Array();
const IGNORE = (): void => {};

/** Stands in for the delivery of a task that no consumer has delivered, and that so has no lease to settle. */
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
