import type { Consumer, Delivery, Lane, Queue } from '../../../src/storage/store';
import { type Link, UNNOTICED, UNSTORED } from './link';
import type { SimProcess } from './process';

/** A consumer at the far end of a link. A lost delivery or ack makes the message come again, as it does in NATS. */
export class FaultyConsumer implements Consumer {
  outstanding = 0;
  private readonly remote: Consumer;
  private isClosed = false;
  private isFetching = false;
  /** When the last delivery that was held up arrives. */
  private clearAtMs = 0;

  constructor(
    private readonly process: SimProcess,
    private readonly link: Link,
    private readonly queue: { name: string; remote: Queue },
    private readonly lane: Lane,
    private readonly onDelivery: (delivery: Delivery) => void,
  ) {
    this.remote = queue.remote.consume(lane, (delivery) => this.forward(delivery));
  }

  ready(): Promise<void> {
    return this.process.store.call(`join ${this.lane.name}`, () => this.remote.ready());
  }

  request(count: number): void {
    if (this.isClosed || !(count >= 1)) return;
    this.outstanding += count;
    this.link.toServer('pull', () => this.link.isDown || this.remote.request(count));
  }

  withdraw(): Promise<void> {
    this.outstanding = 0;
    return this.exchange(() => this.remote.withdraw());
  }

  fetch(count: number): Promise<number> {
    // Nodes look at every lane every second, and carrying those looks would be most of the work.
    const isEmpty = this.process.world.server.entriesOf(this.queue.name, this.lane.pattern).length === 0;
    if (isEmpty || this.isClosed || this.link.isDown) return Promise.resolve(0);
    return this.exchange(() => {
      this.isFetching = true;
      const fetched = this.remote.fetch(count);
      this.isFetching = false;
      return fetched;
    });
  }

  close(): Promise<void> {
    this.isClosed = true;
    this.outstanding = 0;
    return this.exchange(() => this.remote.close());
  }

  /** The server forgets the demand of a lost connection. */
  suspend(): void {
    void this.remote.withdraw();
  }

  resume(): void {
    const count = this.outstanding;
    this.link.toServer('pull', () => {
      this.suspend();
      this.remote.request(count);
    });
  }

  /** Its answer comes after every delivery that is on its way. */
  private exchange<T>(act: () => Promise<T>): Promise<T> {
    const { link, process } = this;
    const { time } = process.world;
    return new Promise((resolve) =>
      link.toServer('pull', async () => {
        const result = await act();
        time.after(Math.max(0, this.clearAtMs - time.elapsed()), () => link.toProcess('pull', () => resolve(result)));
      }),
    );
  }

  private forward(delivery: Delivery): void {
    const { process, link, lane } = this;
    const { time, trace, ledger } = process.world;
    const meetsDemand = !this.isFetching;
    const sentAtMs = time.elapsed();
    const sentAtStep = time.steps;
    const what = `${this.queue.name} ${delivery.key} #${delivery.revision}`;
    const settle = (verb: string, act: () => void): void => {
      process.countCall();
      const arrive = (): void => {
        trace.add(process.name, `${verb} ${what}`);
        act();
      };
      link.toServer(`${verb} ${what}`, arrive, verb === 'ack' ? UNSTORED : UNNOTICED);
    };
    const arrive = (): void => {
      if (meetsDemand && this.outstanding > 0) this.outstanding--;
      trace.add(process.name, `gets ${what}, delivery ${delivery.deliveryCount}`, delivery.value);
      ledger.noteDelivery(process, delivery.key, { step: sentAtStep, elapsedMs: sentAtMs });
      this.onDelivery({
        ...delivery,
        late: time.elapsed() - sentAtMs >= lane.leaseMs / 2,
        ack: () => settle('ack', delivery.ack),
        retry: (delayMs) => settle('retry', () => delivery.retry(delayMs)),
        extend: () => settle('extend', delivery.extend),
      });
    };
    link.toProcess(`delivery of ${what}`, arrive, {
      onLost: () => meetsDemand && process.clock.after(50, () => link.isDown || this.resume()),
      onDelay: (delayMs) => (this.clearAtMs = Math.max(this.clearAtMs, sentAtMs + delayMs)),
    });
  }
}
