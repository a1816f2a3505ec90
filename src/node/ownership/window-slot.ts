import type { Cancel } from '../../base/clock';
import type { HeldDeliveries } from '../../storage/held-deliveries';
import type { Delivery } from '../../storage/store';
import type { PullWindow } from '../pull-window';
import type { WindowExemptions } from './window-exemptions';

/** A delivery's place in its partition's window, which it gives up once: at its end, or on being exempted. */
export class WindowSlot {
  /** Gives back its share of the node's memory, if it has one. */
  releaseBytes: Cancel | undefined;
  private isInWindow = true;
  private endExemption: Cancel | undefined;

  constructor(
    private readonly held: HeldDeliveries,
    private readonly window: PullWindow,
    readonly delivery: Delivery,
  ) {
    held.add(delivery);
    window.enter(delivery.value.length);
  }

  /** Whether no other node can have had the message. */
  get isExclusive(): boolean {
    return this.held.isExclusive(this.delivery);
  }

  exempt(exemptions: WindowExemptions): void {
    if (this.endExemption) return;
    const leave = (): void => this.leaveWindow();
    this.endExemption = () => exemptions.release(leave);
    exemptions.request(leave);
  }

  ack(): void {
    this.held.ack(this.delivery);
    this.end();
  }

  nak(delayMs: number): void {
    this.held.retry(this.delivery, delayMs);
    this.end();
  }

  private end(): void {
    this.endExemption?.();
    this.endExemption = undefined;
    this.releaseBytes?.();
    this.leaveWindow();
  }

  private leaveWindow(): void {
    if (this.isInWindow) this.window.leave(this.delivery.value.length);
    this.isInWindow = false;
  }
}
