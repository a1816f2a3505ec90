import { type Entry, StoreError } from '../store';
import { CallOrder } from './calls';
import { NoRespondersError } from './errors';
import { type Link, parseReply } from './link';
import { checkLeader, type ClusterPlacement } from './provision';
import { MAX_RESENDS, MAX_SCAN_BYTES, NatsStream, type StoredMessage } from './stream';
import type { Message } from './wire';

const PAGE = 512;
const WRITE_TIMEOUT_MS = 30_000;

/** An entry with all that is needed to store it again. */
export interface ArchivedEntry extends Entry {
  storedAtMs: number;
  ttlMs?: number;
  /** Set on a message that the server is to send later. */
  schedule?: { when: string; target: string };
}

type NewEntry = Omit<ArchivedEntry, 'revision' | 'storedAtMs'>;

/** A stream's configuration, as the server gives it. */
export interface StreamConfig {
  name: string;
  subjects: string[];
  [setting: string]: unknown;
}

export interface StreamSummary {
  config: StreamConfig;
  state: { messages: number; last_seq: number };
}

/** Gives backup and restore direct access to all the JetStream streams of a namespace, whatever they are used for. */
export class NatsArchive {
  constructor(
    private readonly link: Link,
    private readonly namespace: string,
  ) {}

  /**
   * Whether a stream belongs to this namespace. Our stream names have no `_` after the one that ends the namespace, so
   * the namespace `shop` does not claim the streams of `shop_eu`.
   */
  owns(name: string): boolean {
    return new RegExp(`^(KV_)?jetmesh_${this.namespace}_[A-Za-z\\d-]+$`).test(name);
  }

  async list(): Promise<string[]> {
    const names: string[] = [];
    for (;;) {
      const page = await this.link.api<{ streams: string[] | null; total: number }>('STREAM.NAMES', {
        offset: names.length,
      });
      names.push(...(page.streams ?? []));
      if (!page.streams?.length || names.length >= page.total) return names.filter((name) => this.owns(name));
    }
  }

  async describe(name: string): Promise<StreamSummary> {
    return checkLeader(await this.link.api<StreamSummary & ClusterPlacement>(`STREAM.INFO.${name}`), `Stream ${name}`);
  }

  /** Drops the configuration's replicas and placement, so that a restored stream suits the server it is created on. */
  open({ num_replicas: _replicas, placement: _placement, ...config }: StreamConfig): ArchivedStream {
    return new ArchivedStream(this.link, config.name, config.subjects[0].slice(0, -1), config);
  }
}

export class ArchivedStream extends NatsStream {
  private readonly writes = new CallOrder();
  private firstPut: Promise<number> | undefined;

  /** Reads the next entries. If `isLast` is true, there was an instant at which the stream had no later entries. */
  async page(afterRevision: number): Promise<{ entries: ArchivedEntry[]; isLast: boolean }> {
    const entries = (await this.scan('>', afterRevision, PAGE)) as ArchivedEntry[];
    const bytes = entries.reduce((sum, { value }) => sum + value.length, 0);
    return { entries, isLast: entries.length < PAGE && bytes < MAX_SCAN_BYTES };
  }

  /**
   * Stores an entry. Entries are stored in the order of the calls, so they are not resent: a resent entry could replace
   * a later one. The first entry is the exception, because a new stream may not be listening yet, and the others wait
   * until it is stored.
   */
  put(entry: NewEntry): Promise<number> {
    return this.firstPut?.then(() => this.send(entry)) ?? (this.firstPut = this.sendUntilHeard(entry));
  }

  private async sendUntilHeard(entry: NewEntry): Promise<number> {
    for (let resends = 1; ; resends++) {
      try {
        return await this.send(entry);
      } catch (error) {
        if (!(error instanceof NoRespondersError) || resends > MAX_RESENDS) throw error;
      }
      await this.prepareResend(resends);
    }
  }

  private send({ key, value, ttlMs, schedule }: NewEntry): Promise<number> {
    const subject = this.prefix + key;
    let headers = ttlMs === undefined ? '' : `Nats-TTL: ${Math.max(1, Math.ceil(ttlMs / 1_000))}s\r\n`;
    if (schedule) headers += `Nats-Schedule: ${schedule.when}\r\nNats-Schedule-Target: ${schedule.target}\r\n`;
    return new Promise((resolve, reject) => {
      const sendError = this.link.sendError();
      if (sendError) throw sendError;
      const headerBytes = headers ? Buffer.byteLength(headers) + 16 : 0;
      if (value.length + headerBytes > this.link.wire.info.max_payload)
        throw new StoreError('refused', `${subject} has ${value.length} bytes. Raise max_payload on the server.`);
      const answer = (message: Message): void => {
        const reply = parseReply<{ seq: number }>(message, subject);
        if (reply instanceof StoreError) reject(reply);
        else resolve(reply.seq);
      };
      const call = { subject, timeoutMs: WRITE_TIMEOUT_MS, order: this.writes, sinceMs: -1, answer, fail: reject };
      this.link.call(call, value, headers);
    });
  }

  protected override toEntry(message: StoredMessage): ArchivedEntry {
    const entry: ArchivedEntry = { ...super.toEntry(message), storedAtMs: Date.parse(message.time) };
    const headers = Buffer.from(message.hdrs ?? '', 'base64').toString();
    const header = (name: string): string | undefined => new RegExp(`^${name}: *(.+)`, 'm').exec(headers)?.[1];
    const seconds = Number.parseInt(header('Nats-TTL') ?? '');
    const [when, target] = [header('Nats-Schedule'), header('Nats-Schedule-Target')];
    if (seconds > 0 && this.name.startsWith('KV_')) entry.ttlMs = seconds * 1_000;
    if (when && target) entry.schedule = { when, target };
    return entry;
  }
}
