import { Connection } from '../../access/connection';
import { MemoryBackend } from '../../storage/memory/backend';
import { MemoryServer } from '../../storage/memory/server';
import type { MemoryStore } from '../../storage/memory/store';
import { agreeOnSettings } from '../../storage/settings';
import { systemClock, systemRandom } from '../../storage/system';
import { SkippingClock } from './skipping-clock';

/** Closed runs are kept for as long as a result can skip, so that none vanishes while a test skips a month. */
const LIFETIME_MS = 60 * 365 * 24 * 3_600_000;

/** An in-memory stand-in for NATS, on a clock that skips. */
export class SkippingServer {
  readonly clock = new SkippingClock(systemClock.now() + LIFETIME_MS);
  private readonly server = new MemoryServer(this.clock);
  private readonly prepared = new Map<string, Promise<unknown>>();

  constructor() {
    this.clock.revision = () => this.server.messageCount;
  }

  connect(): Connection {
    const backend = new MemoryBackend(this.server, { random: systemRandom });
    return new Connection({
      clock: backend.clock,
      random: backend.random,
      open: async (namespace) => this.prepare(await backend.open(namespace)),
      hold: () => backend.hold(),
      close: () => backend.close(),
    });
  }

  private async prepare(store: MemoryStore): Promise<MemoryStore> {
    const { namespace } = store;
    if (!this.prepared.has(namespace))
      this.prepared.set(namespace, agreeOnSettings(store, { retentionMs: LIFETIME_MS }, this.clock.now()));
    await this.prepared.get(namespace);
    return store;
  }
}
