import { type Clock, delay } from '../base/clock';
import { type Bucket, type Entry, type Log, type Queue, type QueueOptions, type Store, StoreError } from './store';

/** A large entry counts as one more read for each this many bytes. */
const BYTES_PER_READ = 16 * 1024;
/** Reads may run this far ahead of their rate, so that a high rate does not need a timer for each. */
const SLACK_MS = 50;

/** What a read of a closed `PacedStore` fails with. */
export class StoppedWorkError extends StoreError {
  constructor() {
    super('refused', 'The work that this read was for has been stopped.');
  }
}

/**
 * A view of a store whose reads are held to a rate, for work in the background. Each entry of a scan counts as a read.
 * Writes are not held back, since that work writes only where its reads have found something.
 */
export class PacedStore implements Store {
  private freeAtMs = -Infinity;
  private isClosed = false;

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly readsPerSecond: number,
  ) {}

  get namespace(): string {
    return this.store.namespace;
  }

  get maxValueBytes(): number {
    return this.store.maxValueBytes;
  }

  get bus(): Store['bus'] {
    return this.store.bus;
  }

  get isConnected(): boolean {
    return this.store.isConnected;
  }

  onReconnect: Store['onReconnect'] = (callback) => this.store.onReconnect(callback);
  appendLog: Store['appendLog'] = (name, limits) => this.store.appendLog(name, limits);
  flush: Store['flush'] = () => this.store.flush();

  bucket(name: string): Bucket {
    return this.pace(this.store.bucket(name));
  }

  queue(name: string, options?: QueueOptions): Queue {
    return this.pace(this.store.queue(name, options));
  }

  /** Makes every further read fail, which ends the work that uses this view. */
  close(): void {
    this.isClosed = true;
  }

  private pace<L extends Log>(log: L): L {
    const paced: Pick<Log, 'read' | 'scan'> = {
      read: async (key) => {
        await this.waitForTurn();
        const entry = await log.read(key);
        if (entry) this.charge([entry]);
        return entry;
      },
      scan: async (pattern, afterRevision, limit) => {
        await this.waitForTurn();
        const entries = await log.scan(pattern, afterRevision, Math.min(limit, this.readsPerSecond));
        if (entries.length > 0) this.charge(entries);
        return entries;
      },
    };
    return new Proxy(log, {
      get(target, name) {
        const member: unknown = name === 'read' || name === 'scan' ? paced[name] : Reflect.get(target, name);
        return typeof member === 'function' ? member.bind(target) : member;
      },
    });
  }

  private async waitForTurn(): Promise<void> {
    const nowMs = this.clock.elapsed();
    const waitMs = this.freeAtMs - nowMs;
    this.freeAtMs = Math.max(this.freeAtMs, nowMs) + 1_000 / this.readsPerSecond;
    if (waitMs > SLACK_MS && !this.isClosed) await delay(this.clock, waitMs);
    if (this.isClosed) throw new StoppedWorkError();
  }

  /** Adds what a call has cost beyond the one read that it waited for. */
  private charge(entries: Entry[]): void {
    const reads = entries.reduce((sum, { value }) => sum + 1 + Math.floor(value.length / BYTES_PER_READ), -1);
    this.freeAtMs += (reads * 1_000) / this.readsPerSecond;
  }
}
