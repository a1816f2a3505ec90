import { ChurnMap } from '../base/churn-map';
import type { Cancel, Clock } from '../base/clock';
import { everyDespiteStalls } from '../base/stalls';
import type { Delivery } from './store';

/** Extends the leases (JetStream's ack wait) of deliveries while they are being worked on. */
export class HeldDeliveries {
  private readonly held = new ChurnMap<number, { delivery: Delivery; sinceMs: number }>();
  private readonly stopTimer: Cancel;

  constructor(
    private readonly clock: Clock,
    private readonly leaseMs: number,
  ) {
    this.stopTimer = everyDespiteStalls(clock, leaseMs / 4, () => {
      const before = clock.elapsed() - leaseMs / 8;
      for (const { delivery, sinceMs } of this.held.values()) {
        if (sinceMs > before) return;
        delivery.extend();
      }
    });
  }

  get size(): number {
    return this.held.size;
  }

  add(delivery: Delivery): void {
    this.held.set(delivery.serial, { delivery, sinceMs: this.clock.elapsed() });
  }

  /**
   * Whether this is the message's first delivery and its lease cannot have expired, so that no other consumer can have
   * received the message.
   */
  isExclusive(delivery: Delivery): boolean {
    const heldMs = this.clock.elapsed() - (this.held.get(delivery.serial)?.sinceMs ?? -Infinity);
    return delivery.deliveryCount === 1 && !delivery.mayBeUncounted && !delivery.late && heldMs < this.leaseMs / 2;
  }

  ack(delivery: Delivery): void {
    if (this.held.take(delivery.serial)) delivery.ack();
  }

  retry(delivery: Delivery, delayMs?: number): void {
    if (this.held.take(delivery.serial)) delivery.retry(delayMs);
  }

  /**
   * Stops extending a delivery without an ack or a nak. The message comes again when its lease expires, unless another
   * consumer acknowledges it.
   */
  drop(delivery: Delivery): void {
    this.held.take(delivery.serial);
  }

  /** Stops extending, and naks every delivery that is still held. */
  close(): void {
    this.stopTimer();
    for (const { delivery } of this.held.values()) this.retry(delivery);
  }
}
