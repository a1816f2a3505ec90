import type { Cancel } from '../../base/clock';
import { checkKey, checkName } from '../checks';
import type { AppendLog, Bucket, Bus, LogOptions, Queue, QueueOptions, Store } from '../store';
import { type AppendLogData, MemoryAppendLog } from './append-log';
import { MemoryBus, type Subscriptions } from './bus';
import { LogData } from './log-data';
import { MemoryBucket, MemoryQueue } from './logs';
import { QueueData } from './queue-data';
import { Session, type Host } from './session';

export interface NamespaceData {
  buckets: Map<string, LogData>;
  queues: Map<string, QueueData>;
  appendLogs: Map<string, AppendLogData>;
  subscriptions: Subscriptions;
}

export function getOrAdd<Value>(map: Map<string, Value>, key: string, create: () => Value): Value {
  let value = map.get(key);
  if (value === undefined) map.set(key, (value = create()));
  return value;
}

/** One process's view of one namespace. */
export class MemoryStore implements Store {
  readonly maxValueBytes: number;
  readonly bus: Bus;
  readonly isConnected = true;
  private readonly session: Session;

  constructor(
    private readonly host: Host,
    readonly namespace: string,
    private readonly data: NamespaceData,
  ) {
    this.maxValueBytes = host.maxValueBytes;
    this.session = new Session(host);
    this.bus = new MemoryBus(this.session, data.subscriptions);
  }

  bucket(name: string): Bucket {
    checkName(name);
    return new MemoryBucket(this.session, () => getOrAdd(this.data.buckets, name, () => new LogData(this.host.clock)));
  }

  queue(name: string, options: QueueOptions = {}): Queue {
    checkName(name);
    if (options.publicPrefix !== undefined) checkKey(options.publicPrefix);
    return new MemoryQueue(this.session, () => {
      const queue = getOrAdd(this.data.queues, name, () => new QueueData(this.host.clock));
      queue.options ??= options;
      return queue;
    });
  }

  appendLog(name: string, options: LogOptions): AppendLog {
    checkName(name);
    return new MemoryAppendLog(this.session, this.data.appendLogs, name, options);
  }

  /** Never calls back, since the in-memory store has no connection to lose. */
  onReconnect(_callback: () => void): Cancel {
    return () => {};
  }

  flush(): Promise<void> {
    return this.session.roundTrip();
  }

  /** Cancels the store's subscriptions and requests. Deliveries that it holds come again when their leases expire. */
  close(): void {
    this.session.close();
  }
}
