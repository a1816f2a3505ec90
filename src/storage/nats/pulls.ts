import type { Cancel } from '../../base/clock';
import type { Delivery } from '../store';
import { systemClock } from '../system';
import { NatsDelivery } from './delivery';
import type { NatsLane } from './lane';
import { statusOf, type Message, type Subscription } from './wire';

const MAX_EXPIRY_MS = 2_500;
/** Under half, so that a message which comes just before a pull expires is not yet late. */
const EXPIRY_SHARE_OF_LEASE = 0.4;
/** With no expiry at all, the server answers from a count that may miss a message it has just acknowledged. */
const READY_NOW_MS = 10;
const CHECK_MS = 250;
/** Counted in checks, not time, so that answers which came during a stall of ours are read first. */
const OVERDUE_CHECKS = 4;
/** A bound in bytes costs a status message, and so few messages need none. */
const FEW = 4;
/** Above the largest message that a server can be set to take. */
const MOST_PULL_BYTES = 65 << 20;
const NO_MESSAGES = 404;
const EXPIRED = 408;
const FULFILLED = /^NATS\/1.0 409 Batch Completed/i;
const OUT_OF_BYTES = /^NATS\/1.0 409 Message Size Exceeds MaxBytes/i;

type Mode = 'wait' | 'ready-now';

interface Pull {
  id: number;
  mode: Mode;
  count: number;
  remaining: number;
  sentAtMs: number;
  /** Monotonic time stands still while a machine sleeps; the calendar does not. */
  sentAtDateMs: number;
  expiryMs: number;
}

export interface PullEvents {
  onDelivery(delivery: Delivery): void;
  /** The server has given back part of what was asked for. */
  onExpiry(): void;
  /** The count of open pulls can no longer be trusted. */
  onTrouble(): void;
}

/**
 * The pulls that share one inbox. A delivery does not say which pull it answers, but deliveries come in order, and the
 * server cannot have sent the nth before n were asked for. So charging each to the oldest open pull gives a time
 * before which it was not sent. After trouble the inbox is given up, so that stragglers cannot spoil a new count.
 */
export class Pulls {
  /** Asked for, and neither delivered nor given back. */
  open = 0;
  private queue: Pull[] = [];
  private lastId = 0;
  private readonly inbox: string;
  private readonly subscription: Subscription;
  private cancelCheck: Cancel | undefined;
  private overdueChecks = 0;
  private isEnded = false;

  constructor(
    private readonly lane: NatsLane,
    private readonly events: PullEvents,
  ) {
    this.inbox = `${lane.link.newInbox()}.`;
    this.subscription = lane.link.wire.subscribe(`${this.inbox}*`, (message) => this.receive(message));
  }

  pull(count: number, mode: Mode): void {
    const { maxBatch } = this.lane;
    for (let left = count; left > 0; left -= maxBatch) this.send(Math.min(left, maxBatch), mode);
    this.cancelCheck ??= systemClock.after(CHECK_MS, this.check);
  }

  /** Cancels the open pulls, and delivers what is already on its way. */
  drain(): Promise<void> {
    this.isEnded = true;
    this.cancelCheck?.();
    if (this.open > 0) return this.subscription.drain();
    this.subscription.cancel();
    return Promise.resolve();
  }

  private send(count: number, mode: Mode): void {
    const { link, leaseMs, maxPullBytes, pullSubject } = this.lane;
    const id = ++this.lastId;
    const expiryMs =
      mode === 'wait' ? Math.ceil(Math.min(MAX_EXPIRY_MS, leaseMs * EXPIRY_SHARE_OF_LEASE)) : READY_NOW_MS;
    const [sentAtMs, sentAtDateMs] = [systemClock.elapsed(), Date.now()];
    this.queue.push({ id, mode, count, remaining: count, sentAtMs, sentAtDateMs, expiryMs });
    this.open += count;
    const bounds = `"batch":${count},"max_bytes":${count > FEW ? maxPullBytes : 0}`;
    const request = `{${bounds},"expires":${expiryMs * 1e6},"no_wait":${mode === 'ready-now'}}`;
    link.wire.publish(pullSubject, Buffer.from(request), this.inbox + id);
  }

  private receive(message: Message): void {
    this.overdueChecks = 0;
    const { reply } = message;
    if (reply === '') return this.receiveStatus(message);
    const pull = this.queue[0] as Pull | undefined;
    const ageMs = pull ? Math.max(systemClock.elapsed() - pull.sentAtMs, Date.now() - pull.sentAtDateMs) : Infinity;
    this.charge(0, 1);
    const { link, stream, leaseMs } = this.lane;
    this.events.onDelivery(new NatsDelivery(link.wire, message, reply, stream.prefix.length, ageMs >= leaseMs / 2));
  }

  private receiveStatus(message: Message): void {
    const { headers } = message;
    if (this.isEnded || FULFILLED.test(headers)) return;
    const [status, isOutOfBytes] = [statusOf(message), OUT_OF_BYTES.test(headers)];
    if (status !== EXPIRED && status !== NO_MESSAGES && !isOutOfBytes) return this.writeOff();
    const id = Number(message.subject.slice(this.inbox.length));
    const index = this.queue.findIndex((pull) => pull.id === id);
    const stated = /Nats-Pending-Messages: (\d+)/.exec(headers);
    const pull = this.queue[index] as Pull | undefined;
    const unmet = stated ? Number(stated[1]) : (pull?.remaining ?? 0);
    let returned = unmet;
    if (index >= 0) returned -= this.charge(index, returned);
    // The server takes turns among pulls, so this one may have been charged with deliveries to later ones.
    while (returned > 0 && this.queue.length > 0) returned -= this.charge(0, returned);
    // One message alone was over the bound.
    if (isOutOfBytes && unmet === pull?.count)
      this.lane.maxPullBytes = Math.min(2 * this.lane.maxPullBytes + 1, MOST_PULL_BYTES);
    if (isOutOfBytes && pull?.mode === 'ready-now') this.pull(unmet, pull.mode);
    else this.events.onExpiry();
  }

  private charge(index: number, most: number): number {
    const pull = this.queue[index] as Pull | undefined;
    if (!pull) return 0;
    const count = Math.min(pull.remaining, most);
    this.open -= count;
    pull.remaining -= count;
    if (pull.remaining > 0) return count;
    if (index === 0) this.queue.shift();
    else this.queue.splice(index, 1);
    return count;
  }

  private readonly check = (): void => {
    this.cancelCheck = undefined;
    const oldest = this.queue[0] as Pull | undefined;
    if (!oldest) return;
    const isOverdue = systemClock.elapsed() > oldest.sentAtMs + oldest.expiryMs;
    this.overdueChecks = isOverdue ? this.overdueChecks + 1 : 0;
    if (this.overdueChecks > OVERDUE_CHECKS) this.writeOff();
    else this.cancelCheck = systemClock.after(CHECK_MS, this.check);
  };

  /** Whatever still comes is unaccounted for, and so late. */
  private writeOff(): void {
    this.queue = [];
    this.events.onTrouble();
  }
}
