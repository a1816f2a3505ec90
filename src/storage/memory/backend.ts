import type { Cancel, Clock, Random } from '../../base/clock';
import type { Backend } from '../backend';
import { closedError } from '../checks';
import { KeepAlive } from '../keep-alive';
import type { MemoryServer } from './server';
import { getOrAdd, type MemoryStore } from './store';

export interface MemoryBackendOptions {
  random: Random;
  /** This process's own clock, which may be skewed. Defaults to the server's. */
  clock?: Clock;
  /** False makes `hold` do nothing, for a simulated process that may be abandoned without being closed. */
  holdsProcess?: boolean;
}

/** One process's connection to a `MemoryServer`. */
export class MemoryBackend implements Backend {
  readonly clock: Clock;
  readonly random: Random;
  private readonly stores = new Map<string, MemoryStore>();
  private readonly keepAlive = new KeepAlive();
  private isClosed = false;

  constructor(
    private readonly server: MemoryServer,
    { random, clock = server.clock, holdsProcess = true }: MemoryBackendOptions,
  ) {
    this.clock = clock;
    this.random = random;
    if (!holdsProcess) this.keepAlive.end();
  }

  async open(namespace: string): Promise<MemoryStore> {
    if (this.isClosed) throw closedError();
    return getOrAdd(this.stores, namespace, () => this.server.connect(namespace));
  }

  hold(): Cancel {
    return this.keepAlive.hold();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const store of this.stores.values()) store.close();
    this.keepAlive.end();
  }
}
