import { delay, type Cancel } from '../../base/clock';
import type { Consumer, Delivery, OnRetriedFailure, RetriedCall } from '../store';
import { systemClock } from '../system';
import type { NatsLane } from './lane';
import type { Link, LinkEvent } from './link';
import { Pulls } from './pulls';

const MAX_RECOVERY_PAUSE_MS = 500;

/**
 * Turns requests for deliveries into short JetStream pull requests, and renews those through expiries, reconnects and
 * leader elections.
 */
export class NatsConsumer implements Consumer {
  outstanding = 0;
  isDormant = false;
  private readonly link: Link;
  private pulls: Pulls | undefined;
  /** Fetches and cancelled pulls that may still deliver messages. */
  private readonly unfinished = new Set<Promise<unknown>>();
  private isLaneKnown = false;
  private isRecovering = false;
  private failures = 0;
  /** Set from a failure until the server next answers a pull. */
  private retried: RetriedCall | undefined;
  private isPumpScheduled = false;
  private isClosed = false;
  private readonly stopWatching: Cancel;

  constructor(
    private readonly lane: NatsLane,
    private readonly onDelivery: (delivery: Delivery) => void,
    private readonly onFailure?: OnRetriedFailure,
  ) {
    this.link = lane.link;
    this.stopWatching = this.link.watch((event) => this.onLinkEvent(event));
  }

  async ready(): Promise<void> {
    try {
      this.isDormant = this.outstanding === 0 && (await this.lane.isUnused());
      if (this.isDormant) return this.endFailures();
      await this.lane.ensure();
    } catch (error) {
      this.noteFailure(error);
      throw error;
    }
    this.isLaneKnown = true;
  }

  request(count: number): void {
    if (this.isClosed || !(count >= 1)) return;
    this.outstanding += Math.floor(count);
    this.schedulePump();
  }

  async withdraw(): Promise<void> {
    this.outstanding = 0;
    this.abandonPulls();
    await this.link.keepAlive.during(Promise.all(this.unfinished));
  }

  fetch(count: number): Promise<number> {
    return this.track(this.link.keepAlive.during(this.fetchReady(Math.floor(count))));
  }

  close(): Promise<void> {
    this.isClosed = true;
    this.stopWatching();
    this.endFailures();
    return this.withdraw();
  }

  private async fetchReady(count: number): Promise<number> {
    if (this.isClosed || !(count >= 1)) return 0;
    if (!this.isLaneKnown) await this.tryToJoin();
    if (this.isClosed || !this.isLaneKnown || !this.link.wire.connected) return 0;
    let delivered = 0;
    let finish!: () => void;
    const finished = new Promise<void>((resolve) => (finish = resolve));
    const pulls = new Pulls(this.lane, {
      onDelivery: (delivery) => {
        this.endFailures();
        if (++delivered === count) finish();
        this.onDelivery(delivery);
      },
      onExpiry: () => {
        this.endFailures();
        finish();
      },
      onTrouble: (error) => {
        this.noteFailure(error);
        this.isLaneKnown = false;
        finish();
      },
    });
    const stopWatching = this.link.watch(finish);
    pulls.pull(count, 'ready-now');
    await finished;
    stopWatching();
    await pulls.drain();
    return delivered;
  }

  private track<T>(work: Promise<T>): Promise<T> {
    this.unfinished.add(work);
    void work.then(() => this.unfinished.delete(work));
    return work;
  }

  private schedulePump(): void {
    if (this.isPumpScheduled) return;
    this.isPumpScheduled = true;
    this.link.wire.beforeSend(this.pump);
  }

  private readonly pump = (): void => {
    this.isPumpScheduled = false;
    const unasked = this.outstanding - (this.pulls?.open ?? 0);
    if (unasked <= 0 || !this.link.wire.connected) return;
    if (this.isLaneKnown) (this.pulls ??= this.openPulls()).pull(unasked, 'wait');
    else if (!this.isRecovering) void this.recover();
  };

  private openPulls(): Pulls {
    const pulls: Pulls = new Pulls(this.lane, {
      onDelivery: (delivery) => {
        this.endFailures();
        // A delivery from a cancelled pull also counts against `outstanding`, unless newer pulls already cover all of
        // it.
        if (this.outstanding > (this.pulls?.open ?? 0)) this.outstanding--;
        if (this.outstanding > (this.pulls?.open ?? 0)) this.schedulePump();
        this.onDelivery(delivery);
      },
      onExpiry: () => {
        this.endFailures();
        // A busy period leaves many small pulls open. Waiting until all have expired merges them into one, whereas
        // renewing each would keep them all for as long as the lane is idle.
        if (pulls.open === 0) this.schedulePump();
      },
      onTrouble: (error) => {
        if (this.pulls !== pulls) return;
        this.noteFailure(error);
        this.abandonPulls();
        this.isLaneKnown = false;
        this.schedulePump();
      },
    });
    return pulls;
  }

  private abandonPulls(): void {
    if (this.pulls) void this.track(this.pulls.drain());
    this.pulls = undefined;
  }

  /** Waits until the JetStream consumer exists and has a leader, creating it if necessary, and then pulls again. */
  private async recover(): Promise<void> {
    this.isRecovering = true;
    // The first attempt is immediate, and later ones back off. The wait does not keep the process alive.
    if (this.failures++ > 0) await delay(systemClock, Math.min(25 * 2 ** this.failures, MAX_RECOVERY_PAUSE_MS));
    if (this.outstanding > 0) await this.tryToJoin();
    this.isRecovering = false;
    this.schedulePump();
  }

  /** `ready` has reported the failure, and the next pull tries again. */
  private tryToJoin(): Promise<void> {
    return this.ready().catch(() => {});
  }

  private noteFailure(error: unknown): void {
    if (!this.isClosed) this.onFailure?.(error, (this.retried ??= { isOver: false, lane: this.lane.durableName }));
  }

  private endFailures(): void {
    this.failures = 0;
    if (this.retried) this.retried.isOver = true;
    this.retried = undefined;
  }

  private onLinkEvent(event: LinkEvent): void {
    if (event === 'closed') void this.close();
    else if (event === 'down') this.abandonPulls();
    else {
      // The connection may have been lost because the server was killed.
      this.lane.noteForgotten(systemClock.now());
      this.schedulePump();
    }
  }
}
