import type { Cancel, Clock } from '../../base/clock';
import type { Lane } from '../store';
import type { LogData, Stored } from './log-data';
import { matcher } from './patterns';

/** A consumer, as its lane sees it. */
export interface Receiver {
  /** How many deliveries the consumer has asked for and not yet been sent. */
  demand: number;
  take(entry: Stored, deliveryCount: number): void;
}

interface Lease {
  deliveryCount: number;
  cancelTimer?: Cancel;
}

/** The server's side of a lane: which messages are delivered but unacknowledged, and which consumers want more. */
export class LaneData {
  readonly pattern: string;
  leaseMs: number;
  /** The consumers that want messages, in the order in which they are served. */
  readonly receivers = new Set<Receiver>();
  readonly matches: (key: string) => boolean;
  /** Everything up to this revision has been delivered at least once. */
  private cursor = 0;
  private readonly leases = new Map<Stored, Lease>();
  private readonly returned = new Set<Stored>();
  private readonly dueAgain = new Set<Stored>();

  constructor(
    private readonly log: LogData,
    private readonly clock: Clock,
    lane: Lane,
  ) {
    this.pattern = lane.pattern;
    this.leaseMs = lane.leaseMs;
    this.matches = matcher(lane.pattern);
  }

  depth(): { waiting: number; unacknowledged: number } {
    return { waiting: this.log.find(this.pattern, this.cursor).length, unacknowledged: this.leases.size };
  }

  /** How many deliveries consumers hold now. Messages that were nak'd or whose lease expired are not counted. */
  get leased(): number {
    return this.leases.size - this.returned.size;
  }

  dispatch(): void {
    // A receiver that is added back to the set is visited again by this loop, after the others.
    for (const receiver of this.receivers) {
      if (!this.deliverTo(receiver)) return;
      this.receivers.delete(receiver);
      if (--receiver.demand > 0) this.receivers.add(receiver);
    }
  }

  /** Returns whether there was anything to deliver. */
  deliverTo(receiver: Pick<Receiver, 'take'>): boolean {
    const entry = this.dueAgain.values().next().value ?? this.nextFresh();
    if (!entry) return false;
    this.dueAgain.delete(entry);
    const lease = this.leases.get(entry) ?? { deliveryCount: 0 };
    this.leases.set(entry, lease);
    this.extend(entry);
    receiver.take(entry, ++lease.deliveryCount);
    return true;
  }

  extend(entry: Stored): void {
    const lease = this.leases.get(entry);
    if (!lease || this.dueAgain.has(entry)) return;
    this.returned.delete(entry);
    lease.cancelTimer?.();
    lease.cancelTimer = this.clock.after(this.leaseMs, () => this.offerAgain(entry));
  }

  retry(entry: Stored, delayMs: number): void {
    const lease = this.leases.get(entry);
    if (!lease) return;
    lease.cancelTimer?.();
    if (!(delayMs > 0)) return this.offerAgain(entry);
    this.dueAgain.delete(entry);
    this.returned.add(entry);
    lease.cancelTimer = this.clock.at(this.clock.now() + delayMs, () => this.offerAgain(entry));
  }

  forget(entry: Stored): void {
    this.leases.get(entry)?.cancelTimer?.();
    this.leases.delete(entry);
    this.dueAgain.delete(entry);
    this.returned.delete(entry);
  }

  rewind(): void {
    this.cursor = 0;
  }

  private nextFresh(): Stored | undefined {
    const entry = this.log.find(this.pattern, this.cursor, 1, this.matches).at(0);
    this.cursor = entry?.revision ?? this.log.lastRevision;
    return entry;
  }

  private offerAgain(entry: Stored): void {
    this.returned.add(entry);
    this.dueAgain.add(entry);
    this.dispatch();
  }
}
