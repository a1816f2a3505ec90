import type { Cancel } from '../../base/clock';
import { type Delivery, StoreError } from '../store';
import { systemClock } from '../system';
import { NatsDelivery } from './delivery';
import type { NatsLane } from './lane';
import { statusOf, type Message, type Subscription } from './wire';

const MAX_EXPIRY_MS = 2_500;
/**
 * A pull expires in under half a lease, so that a message delivered just before the expiry does not count as `late`.
 */
const EXPIRY_SHARE_OF_LEASE = 0.4;
/**
 * The expiry of a `no_wait` pull. With no expiry, the server answers from a count of pending messages that may miss one
 * whose publish it has just acknowledged.
 */
const READY_NOW_MS = 10;
const CHECK_MS = 250;
/**
 * A pull is given up after being overdue at this many checks. Checks are counted instead of time, so that replies which
 * arrived while our event loop was blocked are read first.
 */
const OVERDUE_CHECKS = 4;
/**
 * Pulls of up to this many messages set no `max_bytes`. They bring little, and a limit costs a status message.
 */
const MAX_UNBOUNDED_BATCH = 4;
/** Above the largest message that a server can be set to take. */
const MOST_PULL_BYTES = 65 << 20;
const NO_MESSAGES = 404;
const EXPIRED = 408;
const FULFILLED = /^NATS\/1.0 409 Batch Completed/i;
const OUT_OF_BYTES = /^NATS\/1.0 409 Message Size Exceeds MaxBytes/i;
/** The statuses that come from the consumer's configuration, and so will come again. */
const REFUSED = /^(400|409 (Exceeded|Consumer is push based))/i;

type Mode = 'wait' | 'ready-now';

interface Pull {
  id: number;
  mode: Mode;
  count: number;
  remaining: number;
  sentAtMs: number;
  /** The calendar time of sending. Monotonic time stands still while a machine sleeps, but calendar time does not. */
  sentAtDateMs: number;
  expiryMs: number;
}

export interface PullEvents {
  onDelivery(delivery: Delivery): void;
  /** A pull has ended before all the messages that it asked for were delivered. */
  onExpiry(): void;
  /** The count of open pulls can no longer be trusted. */
  onTrouble(error: StoreError): void;
}

/**
 * Tracks the JetStream pull requests that share one reply inbox, and works out whether each delivery is `late`.
 *
 * A delivery does not say which pull it answers. But deliveries arrive in order, and the server cannot have sent the
 * nth before n were asked for. So each delivery is counted against the oldest open pull, and cannot have been sent
 * before that pull was. If the count goes wrong, the consumer moves to a new `Pulls` with a new inbox, so that
 * deliveries for old pulls cannot spoil the new count.
 */
export class Pulls {
  /** How many messages were asked for by pulls that have neither delivered them nor expired. */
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
    const bounds = `"batch":${count},"max_bytes":${count > MAX_UNBOUNDED_BATCH ? maxPullBytes : 0}`;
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
    const delivery = new NatsDelivery(link.wire, message, reply, stream.prefix.length, ageMs >= leaseMs / 2);
    delivery.mayBeUncounted = this.lane.mayHaveForgotten(delivery);
    this.events.onDelivery(delivery);
  }

  private receiveStatus(message: Message): void {
    const { headers } = message;
    if (this.isEnded || FULFILLED.test(headers)) return;
    const [status, isOutOfBytes] = [statusOf(message), OUT_OF_BYTES.test(headers)];
    if (status !== EXPIRED && status !== NO_MESSAGES && !isOutOfBytes) return this.abandonCount(this.explain(headers));
    const id = Number(message.subject.slice(this.inbox.length));
    const index = this.queue.findIndex((pull) => pull.id === id);
    const stated = /Nats-Pending-Messages: (\d+)/.exec(headers);
    const pull = this.queue[index] as Pull | undefined;
    const unmet = stated ? Number(stated[1]) : (pull?.remaining ?? 0);
    let returned = unmet;
    if (index >= 0) returned -= this.charge(index, returned);
    // The server serves pulls in turn, so deliveries for later pulls may have been counted against this one. The
    // difference is taken from the other pulls.
    while (returned > 0 && this.queue.length > 0) returned -= this.charge(0, returned);
    // The pull delivered nothing, so a single message is larger than `max_bytes`.
    if (isOutOfBytes && unmet === pull?.count)
      this.lane.maxPullBytes = Math.min(2 * this.lane.maxPullBytes + 1, MOST_PULL_BYTES);
    if (isOutOfBytes && pull?.mode === 'ready-now') this.pull(unmet, pull.mode);
    else this.events.onExpiry();
  }

  /** Takes up to `most` messages off the open count of the pull at `index`, and returns how many it took. */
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
    if (this.overdueChecks > OVERDUE_CHECKS) this.abandonCount(this.explainSilence());
    else this.cancelCheck = systemClock.after(CHECK_MS, this.check);
  };

  /** Forgets the open pulls. The age of any message that still arrives is unknown, so it counts as `late`. */
  private abandonCount(error: StoreError): void {
    this.queue = [];
    this.events.onTrouble(error);
  }

  private explain(headers: string): StoreError {
    const [status] = headers.slice('NATS/1.0 '.length).split('\r\n', 1);
    const answer = `${this.lane.name} answered a pull with "${status}".`;
    return REFUSED.test(status)
      ? new StoreError('refused', `${answer} Raise that limit, or delete the consumer so that it is made anew.`)
      : new StoreError('unavailable', `${answer} Check that it exists, and that most of the NATS cluster is up.`);
  }

  private explainSilence(): StoreError {
    const { name, pullSubject } = this.lane;
    const remedy = `Check that most of the NATS cluster is up, and that this login may publish to ${pullSubject}.`;
    return new StoreError('unavailable', `${name} does not answer pulls. ${remedy}`);
  }
}
