import type { Cancel } from '../../../src/base/clock';
import type { MemoryStore } from '../../../src/storage/memory/store';
import { StoreError } from '../../../src/storage/store';
import type { Bucket, Bus, BusMessage, Log, Queue, QueueOptions, Store } from '../../../src/storage/store';
import type { AppendLog, LogLimits } from '../../../src/storage/store';
import { FaultyConsumer } from './faulty-consumer';
import { Link, UNNOTICED, UNSTORED } from './link';
import type { SimProcess } from './process';
import { NAMESPACE } from './server';

const CALL_TIMEOUT_MS = 2_000;

/** State that the server keeps for a connection, and that the client sets up again after a reconnect. */
interface Interest {
  suspend(): void;
  resume(): void;
}

/** The store as one process sees it: the in-memory one, at the far end of a link that can fail. */
export class FaultyStore implements Store {
  readonly namespace = NAMESPACE;
  readonly maxValueBytes: number;
  readonly isConnected = true;
  readonly link: Link;
  private readonly remote: MemoryStore;
  private readonly interests = new Set<Interest>();
  private readonly reconnectListeners = new Set<() => void>();

  readonly bus: Bus = {
    publish: (subject, body) => {
      const arrive = (): void => {
        this.note(`tells ${subject}`, body);
        this.remote.bus.publish(subject, body);
      };
      this.link.toServer(subject, arrive, UNSTORED);
    },
    subscribe: (pattern, onMessage, group) => this.subscribe(pattern, onMessage, group),
    request: (subject, body, timeoutMs) =>
      new Promise((resolve) => {
        const stopTimer = this.process.clock.after(timeoutMs, () => resolve('timeout'));
        const ask = async (): Promise<void> => {
          this.note(`asks ${subject}`, body);
          const answer = await this.remote.bus.request(subject, body, timeoutMs);
          const arrive = (): void => {
            stopTimer();
            resolve(answer);
          };
          if (answer !== 'timeout') this.link.toProcess(`answer from ${subject}`, arrive, UNNOTICED);
        };
        this.process.countCall();
        this.link.toServer(subject, ask, UNSTORED);
      }),
  };

  constructor(private readonly process: SimProcess) {
    this.remote = process.world.server.connect(NAMESPACE);
    this.maxValueBytes = this.remote.maxValueBytes;
    this.link = new Link(process);
  }

  bucket(name: string): Bucket {
    const remote = this.remote.bucket(name);
    const write: Bucket['write'] = async (key, value, options) => {
      const revision = await remote.write(key, value, options);
      this.process.world.ledger.noteWrite(this.process, key, value);
      return revision;
    };
    return {
      ...this.log(name, remote),
      survey: () => this.call(`survey ${name}`, () => remote.survey()),
      keys: (pattern) => this.call(`keys ${name} ${pattern}`, () => remote.keys(pattern)),
      write: (key, value, options) => this.call(`write ${name} ${key}`, () => write(key, value, options)),
    };
  }

  queue(name: string, options?: QueueOptions): Queue {
    const remote = this.remote.queue(name, options);
    return {
      ...this.log(name, remote),
      send: (key, body, how) => this.call(`send ${name} ${key}`, () => remote.send(key, body, how), body),
      survey: () => this.call(`survey ${name}`, () => remote.survey()),
      append: (key, body, id) => this.call(`send ${name} ${key}`, () => remote.append(key, body, id), body),
      countKeys: (pattern) => this.call(`count ${name} ${pattern}`, () => remote.countKeys(pattern)),
      schedule: (key, atMs, targetKey, body) =>
        this.call(`schedule ${name} ${key}`, async () => {
          await remote.schedule(key, atMs, targetKey, body);
          this.process.world.server.takeOverSchedule(name, key, atMs, targetKey);
        }),
      setLeases: (leaseMs) => this.call(`setLeases ${name}`, () => remote.setLeases(leaseMs)),
      remove: (revision) => this.call(`remove ${name} ${revision}`, () => remote.remove(revision)),
      ensureLane: (lane) => this.call(`ensure ${name} ${lane.name}`, () => remote.ensureLane(lane)),
      removeLane: (lane) => this.call(`remove ${name} ${lane.name}`, () => remote.removeLane(lane)),
      depth: (lane) => this.call(`depth ${name} ${lane.name}`, () => remote.depth(lane)),
      consume: (lane, onDelivery) => {
        const consumer = new FaultyConsumer(this.process, this.link, { name, remote }, lane, onDelivery);
        this.interests.add(consumer);
        return consumer;
      },
    };
  }

  appendLog(name: string, limits: LogLimits): AppendLog {
    const remote = this.remote.appendLog(name, limits);
    return {
      ensure: () => this.call(`ensure ${name}`, () => remote.ensure()),
      append: (key, value, id) => this.call(`append ${name} ${key}`, () => remote.append(key, value, id)),
      scan: (pattern, ...rest) => this.call(`scan ${name} ${pattern}`, () => remote.scan(pattern, ...rest)),
      remove: (revision) => this.call(`remove ${name} ${revision}`, () => remote.remove(revision)),
      survey: () => this.call(`survey ${name}`, () => remote.survey()),
      setLimits: (wanted) => this.call(`limit ${name}`, () => remote.setLimits(wanted)),
    };
  }

  onReconnect(callback: () => void): Cancel {
    const listener = (): void => callback();
    this.reconnectListeners.add(listener);
    return () => this.reconnectListeners.delete(listener);
  }

  flush(): Promise<void> {
    return new Promise((resolve) => this.link.toServer('flush', () => this.link.toProcess('flush', resolve)));
  }

  disconnect(): void {
    this.link.cut();
    for (const interest of this.interests) interest.suspend();
  }

  reconnect(): void {
    this.process.enter(() => {
      if (!this.link.isDown) return;
      this.note('reconnects');
      this.link.isDown = false;
      this.process.troubledAtMs = this.process.world.time.elapsed();
      for (const interest of this.interests) interest.resume();
      for (const listener of Array.from(this.reconnectListeners)) listener();
    });
  }

  /** Writes that are on their way still land, however late. */
  hangUp(unnoticedMs: number): void {
    const { time, config } = this.process.world;
    time.after(unnoticedMs + config.maxLatencyMs + 1, () => {
      for (const interest of this.interests) interest.suspend();
      this.link.isDown = true;
    });
  }

  /** Either leg can be lost or late. So a call can fail with no effect, with effect, or with an effect yet to come. */
  call<T>(what: string, act: () => Promise<T>, body?: Uint8Array): Promise<T> {
    const { process, link } = this;
    return new Promise((resolve, reject) => {
      const onLost = (): void => {
        const error = new StoreError('unavailable', `No answer to "${what}".`);
        process.clock.after(process.world.dice.scale(2, CALL_TIMEOUT_MS), () => reject(error));
      };
      const passage = { onLost, onDelay: onLost };
      const serve = (): void => {
        this.note(what, body);
        act().then(
          (result) => link.toProcess(what, () => resolve(result), passage),
          (error: StoreError) => {
            this.note(`is told: ${error.code}`);
            link.toProcess(what, () => reject(error), passage);
          },
        );
      };
      process.countCall();
      link.toServer(what, serve, passage);
    });
  }

  private log(name: string, remote: Log): Log {
    return {
      ensure: () => this.call(`ensure ${name}`, () => remote.ensure()),
      destroy: () => this.call(`destroy ${name}`, () => remote.destroy()),
      read: (key) => this.call(`read ${name} ${key}`, () => remote.read(key)),
      scan: (pattern, ...rest) => this.call(`scan ${name} ${pattern}`, () => remote.scan(pattern, ...rest)),
      count: (pattern) => this.call(`count ${name} ${pattern}`, () => remote.count(pattern)),
      purge: (pattern, ...rest) => this.call(`purge ${name} ${pattern}`, () => remote.purge(pattern, ...rest)),
    };
  }

  private subscribe(pattern: string, onMessage: (message: BusMessage) => void, group?: string): Cancel {
    const { link, interests } = this;
    let unsubscribe: Cancel | undefined;
    const hear = ({ subject, body, respond }: BusMessage): void => {
      const answer = (reply: Uint8Array): void =>
        link.toServer(`answer on ${subject}`, () => respond(reply), UNNOTICED);
      link.toProcess(subject, () => interests.has(interest) && onMessage({ subject, body, respond: answer }), UNSTORED);
    };
    const interest: Interest = {
      suspend: () => unsubscribe?.(),
      resume: () =>
        link.toServer('subscribe', () => {
          interest.suspend();
          if (!link.isDown) unsubscribe = this.remote.bus.subscribe(pattern, hear, group);
        }),
    };
    interests.add(interest);
    interest.resume();
    return () => {
      if (interests.delete(interest)) link.toServer('unsubscribe', interest.suspend);
      if (this.process.isDead) interest.suspend();
    };
  }

  private note(what: string, body?: Uint8Array): void {
    this.process.world.trace.add(this.process.name, what, body);
  }
}
