import type { Consumer } from '../storage/store';

export interface WindowLimits {
  messages: number;
  bytes: number;
  /** It asks for more once this many places are free, since each pull is a message to the server. */
  refillAt: number;
}

/**
 * Keeps a consumer pulling for as long as the messages in hand are within a number and a size. The rest wait in NATS.
 * Pulls ask by number, so those that are open when the size is passed are withdrawn.
 */
export class PullWindow {
  private messages = 0;
  private bytes = 0;
  private state: 'pulling' | 'withdrawing' | 'full' = 'pulling';

  constructor(
    private readonly consumer: Consumer,
    private limits: WindowLimits,
  ) {
    consumer.request(limits.messages);
  }

  /** Pulls that are open were made for the old limits, so they are withdrawn. */
  resize(limits: WindowLimits): void {
    this.limits = limits;
    if (this.state === 'pulling') this.withdraw();
  }

  enter(bytes: number): void {
    this.messages++;
    this.bytes += bytes;
    if (this.state === 'pulling' && this.bytes > this.limits.bytes) this.withdraw();
  }

  leave(bytes: number): void {
    this.messages--;
    this.bytes -= bytes;
    this.refill();
  }

  private withdraw(): void {
    this.state = 'withdrawing';
    void this.consumer.withdraw().then(() => {
      this.state = 'full';
      this.refill();
    });
  }

  private refill(): void {
    const { consumer, limits } = this;
    if (this.state === 'full' && this.bytes <= limits.bytes / 2) this.state = 'pulling';
    if (this.state !== 'pulling') return;
    const free = limits.messages - this.messages - consumer.outstanding;
    if (free >= limits.refillAt) consumer.request(free);
  }
}
