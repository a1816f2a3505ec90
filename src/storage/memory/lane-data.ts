import type { Cancel, Clock } from '../../base/clock';
import type { Lane } from '../store';
import type { LogData, Stored } from './log-data';
import { matcher } from './patterns';

/** A consumer, as its lane sees it. */
export interface Taker {
  /** Asked for and not yet sent. */
  demand: number;
  take(entry: Stored, deliveryCount: number): void;
}

interface Lease {
  deliveryCount: number;
  cancelTimer?: Cancel;
}

/** The server's side of a lane: what has been handed out, and who waits for more. */
export class LaneData {
  readonly pattern: string;
  leaseMs: number;
  /** In turn order. */
  readonly takers = new Set<Taker>();
  readonly matches: (key: string) => boolean;
  /** Everything up to this revision has been delivered at least once. */
  private cursor = 0;
  private readonly leases = new Map<Stored, Lease>();
  private readonly handedBack = new Set<Stored>();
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

  /** Deliveries in someone's hands, leaving out those handed back. */
  get leased(): number {
    return this.leases.size - this.handedBack.size;
  }

  dispatch(): void {
    // A taker that is put back comes round again, after the others.
    for (const taker of this.takers) {
      if (!this.deliverTo(taker)) return;
      this.takers.delete(taker);
      if (--taker.demand > 0) this.takers.add(taker);
    }
  }

  /** Returns whether there was anything to deliver. */
  deliverTo(taker: Pick<Taker, 'take'>): boolean {
    const entry = this.dueAgain.values().next().value ?? this.nextFresh();
    if (!entry) return false;
    this.dueAgain.delete(entry);
    const lease = this.leases.get(entry) ?? { deliveryCount: 0 };
    this.leases.set(entry, lease);
    this.extend(entry);
    taker.take(entry, ++lease.deliveryCount);
    return true;
  }

  extend(entry: Stored): void {
    const lease = this.leases.get(entry);
    if (!lease || this.dueAgain.has(entry)) return;
    this.handedBack.delete(entry);
    lease.cancelTimer?.();
    lease.cancelTimer = this.clock.after(this.leaseMs, () => this.offerAgain(entry));
  }

  retry(entry: Stored, delayMs: number): void {
    const lease = this.leases.get(entry);
    if (!lease) return;
    lease.cancelTimer?.();
    if (!(delayMs > 0)) return this.offerAgain(entry);
    this.dueAgain.delete(entry);
    this.handedBack.add(entry);
    lease.cancelTimer = this.clock.at(this.clock.now() + delayMs, () => this.offerAgain(entry));
  }

  forget(entry: Stored): void {
    this.leases.get(entry)?.cancelTimer?.();
    this.leases.delete(entry);
    this.dueAgain.delete(entry);
    this.handedBack.delete(entry);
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
    this.handedBack.add(entry);
    this.dueAgain.add(entry);
    this.dispatch();
  }
}
