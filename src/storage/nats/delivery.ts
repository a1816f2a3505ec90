import { nextSerial } from '../../base/churn-map';
import type { Delivery } from '../store';
import { EMPTY, type Message, type Wire } from './wire';

const NAK = Buffer.from('-NAK');
const IN_PROGRESS = Buffer.from('+WPI');
/** A century, which keeps a delay within the server's 64-bit count of nanoseconds. */
const MAX_DELAY_MS = 100 * 365 * 86_400_000;

/** Acts on the lease of a message that another connection has received. NATS lets any connection do so. */
export function leaseOf(wire: Wire, ackSubject: string): Pick<Delivery, 'extend' | 'retry'> {
  return { extend: () => wire.publish(ackSubject, IN_PROGRESS), retry: () => wire.publish(ackSubject, NAK) };
}

export class NatsDelivery implements Delivery {
  readonly serial = nextSerial();
  readonly key: string;
  readonly value: Uint8Array;
  readonly headers: string;
  mayBeUncounted = false;
  readonly ackSubject: string;
  private tokens: string[] | undefined;

  constructor(
    private readonly wire: Wire,
    message: Message,
    ackSubject: string,
    prefixLength: number,
    readonly late: boolean,
  ) {
    this.key = message.subject.slice(prefixLength);
    this.value = message.body;
    this.headers = message.headers;
    this.ackSubject = ackSubject;
  }

  get deliveryCount(): number {
    return Number(this.field(0));
  }

  get revision(): number {
    return Number(this.field(1));
  }

  get storedAtMs(): number {
    return Number(this.field(3).slice(0, -6));
  }

  ack(): void {
    this.wire.publish(this.ackSubject, EMPTY);
  }

  retry(delayMs = 0): void {
    const delayNs = Math.ceil(Math.min(delayMs, MAX_DELAY_MS)) * 1e6;
    this.wire.publish(this.ackSubject, delayNs > 0 ? Buffer.from(`-NAK {"delay":${delayNs}}`) : NAK);
  }

  extend(): void {
    this.wire.publish(this.ackSubject, IN_PROGRESS);
  }

  /**
   * Reads a token of the ack subject, counting from `<count>`:
   * `$JS.ACK.[<domain>.<account>.]<stream>.<consumer>.<count>.<sequence>.<consumer sequence>.<ns>.<pending>`
   */
  private field(index: number): string {
    const tokens = (this.tokens ??= this.ackSubject.split('.'));
    return tokens[(tokens.length === 9 ? 4 : 6) + index];
  }
}
