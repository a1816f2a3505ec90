import { ChurnMap } from '../base/churn-map';
import type { Cancel, Clock } from '../base/clock';
import { everyDespiteStalls } from '../base/stalls';
import type { Delivery } from './store';

/** Keeps the leases of deliveries alive while they are being worked on. */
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

  /** Whether its first lease cannot have lapsed, so that nobody else can have been given the message. */
  isExclusive(delivery: Delivery): boolean {
    const heldMs = this.clock.elapsed() - (this.held.get(delivery.serial)?.sinceMs ?? -Infinity);
    return delivery.deliveryCount === 1 && !delivery.late && heldMs < this.leaseMs / 2;
  }

  ack(delivery: Delivery): void {
    if (this.held.take(delivery.serial)) delivery.ack();
  }

  retry(delivery: Delivery, delayMs?: number): void {
    if (this.held.take(delivery.serial)) delivery.retry(delayMs);
  }

  /** Lets go without settling: the lease, or whoever else has the message, decides what happens to it. */
  drop(delivery: Delivery): void {
    this.held.take(delivery.serial);
  }

  /** Hands back whatever is left. */
  close(): void {
    this.stopTimer();
    for (const { delivery } of this.held.values()) this.retry(delivery);
  }
}
