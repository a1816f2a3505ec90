import { ChurnMap } from '../base/churn-map';
import type { Cancel, Clock } from '../base/clock';
import { everyDespiteStalls } from '../base/stalls';
import type { Delivery } from './store';

/** Extends the leases (JetStream's ack wait) of deliveries while they are being worked on. */
export class HeldDeliveries {
  private readonly held = new ChurnMap<number, { delivery: Delivery; sinceMs: number }>();
  private stopTimer: Cancel;
  private isClosed = false;

  constructor(
    private readonly clock: Clock,
    private leaseMs: number,
  ) {
    this.stopTimer = this.startTimer();
  }

  /** Follows a lease that has become shorter. A longer one needs nothing, and may not apply to the consumer yet. */
  shorten(leaseMs: number): void {
    if (leaseMs >= this.leaseMs || this.isClosed) return;
    this.leaseMs = leaseMs;
    this.extendOld();
    this.stopTimer();
    this.stopTimer = this.startTimer();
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
    this.isClosed = true;
    this.stopTimer();
    for (const { delivery } of this.held.values()) this.retry(delivery);
  }

  private startTimer(): Cancel {
    return everyDespiteStalls(this.clock, this.leaseMs / 4, () => this.extendOld());
  }

  private extendOld(): void {
    const before = this.clock.elapsed() - this.leaseMs / 8;
    for (const { delivery, sinceMs } of this.held.values()) {
      if (sinceMs > before) return;
      delivery.extend();
    }
  }
}
