import type { Clock } from '../../base/clock';
import { checkNamespace } from '../checks';
import type { Entry } from '../store';
import { Subscriptions } from './bus';
import { copyOf, type LogData } from './log-data';
import type { Host } from './session';
import { getOrAdd, MemoryStore, type NamespaceData } from './store';

/** What the NATS store offers on a server with default settings. */
const DEFAULT_MAX_VALUE_BYTES = 1024 * 1024 - 4096;

export interface ListedEntry extends Entry {
  namespace: string;
  kind: 'bucket' | 'queue';
  name: string;
}

/**
 * An in-memory stand-in for NATS. All its timing and ordering come from the clock, so with a deterministic clock the
 * server is deterministic too.
 */
export class MemoryServer implements Host {
  readonly maxValueBytes: number;
  private readonly namespaces = new Map<string, NamespaceData>();
  private inTransit = 0;

  constructor(
    readonly clock: Clock,
    options: { maxValueBytes?: number } = {},
  ) {
    this.maxValueBytes = options.maxValueBytes ?? DEFAULT_MAX_VALUE_BYTES;
  }

  connect(namespace: string): MemoryStore {
    checkNamespace(namespace);
    const create = (): NamespaceData => ({
      buckets: new Map(),
      queues: new Map(),
      appendLogs: new Map(),
      subscriptions: new Subscriptions(),
    });
    return new MemoryStore(this, namespace, getOrAdd(this.namespaces, namespace, create));
  }

  /**
   * Whether a reply, a bus message or a delivery is on its way. A queued message that a consumer has asked for is sent
   * at once, so it counts too.
   */
  get busy(): boolean {
    return this.inTransit > 0;
  }

  /** How many deliveries consumers hold now: not acknowledged, not nak'd, and with a lease that has not expired. */
  get leased(): number {
    let count = 0;
    for (const { queues } of this.namespaces.values()) {
      for (const { lanes } of queues.values()) for (const lane of lanes.values()) count += lane.leased;
    }
    return count;
  }

  /** How many messages all the queues have ever stored. */
  get messageCount(): number {
    let count = 0;
    for (const { queues } of this.namespaces.values()) for (const queue of queues.values()) count += queue.lastRevision;
    return count;
  }

  /** Copies of everything stored, pending schedules included. */
  list(): ListedEntry[] {
    return [...this.namespaces].flatMap(([namespace, { buckets, queues }]) => {
      const listLogs = (kind: ListedEntry['kind'], logs: Map<string, LogData>): ListedEntry[] =>
        [...logs].flatMap(([name, log]) => log.find('>').map((entry) => ({ namespace, kind, name, ...copyOf(entry) })));
      return [...listLogs('bucket', buckets), ...listLogs('queue', queues)];
    });
  }

  transmit(arrive: () => void): void {
    this.inTransit++;
    this.clock.defer(() => {
      this.inTransit--;
      arrive();
    });
  }
}
