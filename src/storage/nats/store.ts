import type { Cancel } from '../../base/clock';
import { checkKey, checkName } from '../checks';
import { MESH_BUCKET } from '../settings';
import type { Bucket, Bus, Delivery, Queue, QueueOptions, SecondConnection, Store, StoreError } from '../store';
import type { AppendLog, LogOptions } from '../store';
import { NatsAppendLog } from './append-log';
import { NatsArchive } from './archive';
import { NatsBucket } from './bucket';
import { NatsBus } from './bus';
import { leaseOf } from './delivery';
import { NatsInspector } from './inspector';
import type { Link } from './link';
import { MeshStream } from './mesh-stream';
import { planSecondConnection } from './options';
import { NatsQueue } from './queue';
import { Replicas } from './replicas';
import { SplitCheck } from './split';
import { type Site, streamName } from './stream';
import { NatsUserStream } from './user-stream';

export class NatsStore implements Store {
  readonly bus: Bus;
  readonly inspector: NatsInspector;
  private readonly site: Site;
  private readonly buckets = new Map<string, Bucket>();
  private readonly queues = new Map<string, Queue>();
  private readonly appendLogs = new Map<string, { log: AppendLog; options: LogOptions }>();

  constructor(
    private readonly link: Link,
    readonly namespace: string,
  ) {
    this.bus = new NatsBus(link, namespace);
    const meshStream = new MeshStream(link, namespace, `KV_${streamName(namespace, MESH_BUCKET)}`);
    this.site = {
      link,
      namespace,
      meshStream,
      split: new SplitCheck(link, namespace, streamName(namespace, 'starts')),
    };
    this.inspector = new NatsInspector(link);
  }

  get maxValueBytes(): number {
    return this.link.maxValueBytes;
  }

  get isConnected(): boolean {
    return !this.link.isClosed && this.link.wire.connected;
  }

  bucket(name: string): Bucket {
    let bucket = this.buckets.get(name);
    if (!bucket) {
      checkName(name);
      this.buckets.set(name, (bucket = new NatsBucket(this.site, name)));
    }
    return bucket;
  }

  queue(name: string, options: QueueOptions = {}): Queue {
    const id = `${name} ${options.schedules ?? false} ${options.publicPrefix ?? ''} ${options.publicKey ?? ''}`;
    let queue = this.queues.get(id);
    if (!queue) {
      checkName(name);
      if (options.publicPrefix !== undefined) checkKey(options.publicPrefix);
      this.queues.set(id, (queue = new NatsQueue(this.site, name, options)));
    }
    return queue;
  }

  appendLog(name: string, options: LogOptions): AppendLog {
    const known = this.appendLogs.get(name);
    if (known?.options.maxAgeMs === options.maxAgeMs && known.options.maxBytes === options.maxBytes) return known.log;
    checkName(name);
    const log = new NatsAppendLog(this.site, name, options);
    this.appendLogs.set(name, { log, options });
    return log;
  }

  userStream(name: string): NatsUserStream {
    return new NatsUserStream(this.site, name);
  }

  archive(): NatsArchive {
    return new NatsArchive(this.site);
  }

  replicas(): Replicas {
    return new Replicas(this.link, this.archive(), this.site.meshStream.name);
  }

  expectNamespace(): void {
    this.site.meshStream.mustExist = true;
  }

  secondConnection(): SecondConnection {
    return planSecondConnection(this.link.options, this.link.wire.info.connect_urls ?? []);
  }

  leaseOf(ackSubject: string): Pick<Delivery, 'extend' | 'retry'> {
    return leaseOf(this.link.wire, ackSubject);
  }

  onReconnect(callback: () => void): Cancel {
    return this.link.watch((event) => {
      if (event === 'up') callback();
    });
  }

  onError(callback: (error: StoreError) => void): Cancel {
    this.link.errorListeners.add(callback);
    return () => void this.link.errorListeners.delete(callback);
  }

  flush(): Promise<void> {
    return this.link.flush();
  }
}
