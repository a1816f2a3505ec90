import { nextSerial } from '../../base/churn-map';
import type { Cancel } from '../../base/clock';
import type { Consumer, Delivery, Lane } from '../store';
import type { LaneData, Receiver } from './lane-data';
import { copyOf, type Stored } from './log-data';
import type { QueueData } from './queue-data';
import type { Session } from './session';

export class MemoryConsumer implements Consumer {
  outstanding = 0;
  private joined: LaneData | undefined;
  private isClosed = false;
  private readonly leave: Cancel;
  private readonly receiver: Receiver = {
    demand: 0,
    take: (entry, deliveryCount) => this.send(entry, deliveryCount, true),
  };

  constructor(
    private readonly session: Session,
    private readonly queue: () => QueueData,
    private readonly lane: Lane,
    private readonly onDelivery: (delivery: Delivery) => void,
  ) {
    this.leave = session.own(() => {
      this.isClosed = true;
      this.dropDemand();
    });
  }

  ready(): Promise<void> {
    return this.session.call(() => void this.join());
  }

  request(count: number): void {
    if (this.isClosed || !(count >= 1)) return;
    this.outstanding += Math.floor(count);
    this.receiver.demand += Math.floor(count);
    const lane = this.tryJoin();
    lane?.receivers.add(this.receiver);
    lane?.dispatch();
  }

  withdraw(): Promise<void> {
    this.dropDemand();
    return this.session.roundTrip();
  }

  fetch(count: number): Promise<number> {
    const lane = this.isClosed ? undefined : this.tryJoin();
    const fetcher = { take: (entry: Stored, deliveryCount: number) => this.send(entry, deliveryCount, false) };
    let delivered = 0;
    while (delivered + 1 <= count && lane?.deliverTo(fetcher)) delivered++;
    return this.session.roundTrip().then(() => delivered);
  }

  close(): Promise<void> {
    this.leave();
    return this.session.roundTrip();
  }

  private join(): LaneData {
    const lane = this.queue().lane(this.lane);
    // The latest consumer to join sets the lease.
    if (lane !== this.joined) lane.leaseMs = this.lane.leaseMs;
    return (this.joined = lane);
  }

  /** Ignores a lane that cannot be created. As in the NATS store, only `ready` reports that error. */
  private tryJoin(): LaneData | undefined {
    try {
      return this.join();
    } catch {
      return undefined;
    }
  }

  private dropDemand(): void {
    this.outstanding = this.receiver.demand = 0;
    this.joined?.receivers.delete(this.receiver);
  }

  private send(entry: Stored, deliveryCount: number, meetsDemand: boolean): void {
    const { session } = this;
    const { clock } = session.host;
    const lane = this.joined!;
    const sentAtMs = clock.elapsed();
    const ifOpen = (act: () => void): void => (session.isClosed ? undefined : act());
    session.host.transmit(() => {
      if (session.isClosed) return;
      if (meetsDemand && this.outstanding > this.receiver.demand) this.outstanding--;
      this.onDelivery({
        ...copyOf(entry),
        serial: nextSerial(),
        storedAtMs: entry.storedAtMs,
        deliveryCount,
        late: clock.elapsed() - sentAtMs >= lane.leaseMs / 2,
        ack: () => ifOpen(() => this.queue().remove(entry)),
        retry: (delayMs = 0) => ifOpen(() => lane.retry(entry, delayMs)),
        extend: () => ifOpen(() => lane.extend(entry)),
      });
    });
  }
}
