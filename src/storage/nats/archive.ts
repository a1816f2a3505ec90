import { namespaceToken } from '../names';
import { type Entry, StoreError } from '../store';
import { systemClock } from '../system';
import type { StreamSettings } from './account';
import { CallOrder } from './calls';
import { NoRespondersError } from './errors';
import { Expiries } from './expiries';
import { type Link, parseReply } from './link';
import { REPLICAS_METADATA } from './mesh-stream';
import { checkLeader, type ClusterPlacement } from './provision';
import { headerOf, headersOf, isMarker, type StoredMessage, ttlMsOf } from './stored-message';
import { MAX_RESENDS, MAX_SCAN_BYTES, NatsStream, type Site } from './stream';
import type { Message } from './wire';

const PAGE = 512;
const PUBLIC_SUBJECT = /^jetmesh\.[^.]+\.(start\.|signal$)/;
const WRITE_TIMEOUT_MS = 30_000;

/** An entry with all that is needed to store it again. */
export interface ArchivedEntry extends Entry {
  storedAtMs: number;
  ttlMs?: number;
  /** Set on a message that the server is to send later. */
  schedule?: { when: string; target: string };
  /** The header block of a message that any NATS client may have published. It is not stored again as it is. */
  publicHeaders?: string;
  /** Header lines to store with the entry, each ending in CRLF. */
  restoredHeaders?: string;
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
  private readonly link: Link;

  constructor(private readonly site: Site) {
    this.link = site.link;
  }

  /**
   * Whether a stream belongs to this namespace. Our stream names have no `_` after the one that ends the namespace, so
   * the namespace `shop` does not claim the streams of `shop_eu`.
   */
  owns(name: string): boolean {
    return new RegExp(`^(KV_)?jetmesh_${namespaceToken(this.site.namespace)}_[A-Za-z\\d-]+$`).test(name);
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
    config.metadata &&= { ...(config.metadata as object), [REPLICAS_METADATA]: undefined };
    // The last token is a wildcard, or the stream's only key.
    return new ArchivedStream(this.site, config.name, config.subjects[0].replace(/[^.]*$/, ''), config);
  }
}

export class ArchivedStream extends NatsStream {
  private readonly writes = new CallOrder();
  private readonly expiries: Expiries = new Expiries(this);
  /** Resolves when the next entry may be sent. */
  private turn: Promise<unknown> | undefined;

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
    if (!this.turn) return (this.turn = this.sendUntilHeard(entry));
    // An earlier version of the entry may have been stored with little of its TTL left.
    this.turn = this.turn.then(() => this.expiries.beforeWrite(entry.key));
    return this.turn.then(() => this.send(entry));
  }

  /** A restore makes a namespace that is gone, so it must not be refused for that. */
  protected override async inherit(): Promise<StreamSettings> {
    return {};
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

  private send({ key, value, ttlMs, schedule, isDeleted, restoredHeaders: lines = '' }: NewEntry): Promise<number> {
    const subject = this.publishPrefix + key;
    const seconds = ttlMs === undefined ? undefined : Math.max(1, Math.ceil(ttlMs / 1_000));
    let headers = seconds ? `Nats-TTL: ${seconds}s\r\n` : '';
    // A marker is restored too, since it may replace an earlier version of its key in the same backup.
    if (isDeleted) headers += 'KV-Operation: DEL\r\n';
    if (schedule) headers += `Nats-Schedule: ${schedule.when}\r\nNats-Schedule-Target: ${schedule.target}\r\n`;
    // A message that was as large as the server allows has no room for them, and matters more than they do.
    if (value.length + Buffer.byteLength(lines) + 16 <= this.link.wire.info.max_payload) headers += lines;
    return new Promise((resolve, reject) => {
      const sendError = this.link.sendError();
      if (sendError) throw sendError;
      const headerBytes = headers ? Buffer.byteLength(headers) + 16 : 0;
      if (value.length + headerBytes > this.link.wire.info.max_payload)
        throw new StoreError('refused', `${subject} has ${value.length} bytes. Raise max_payload on the server.`);
      const answer = (message: Message): void => {
        const reply = parseReply<{ seq: number }>(message, subject);
        if (reply instanceof StoreError) return reject(reply);
        if (seconds) this.expiries.note(key, reply.seq, systemClock.elapsed() + seconds * 1_000);
        resolve(reply.seq);
      };
      const call = { subject, timeoutMs: WRITE_TIMEOUT_MS, order: this.writes, sinceMs: -1, answer, fail: reject };
      this.link.call(call, value, headers);
    });
  }

  protected override toEntry(message: StoredMessage): ArchivedEntry {
    const entry: ArchivedEntry = { ...super.toEntry(message), storedAtMs: Date.parse(message.time) };
    if (this.name.startsWith('KV_')) {
      const ttlMs = ttlMsOf(message);
      if (ttlMs !== undefined) entry.ttlMs = ttlMs;
      if (isMarker(message)) entry.isDeleted = true;
    } else if (message.hdrs && PUBLIC_SUBJECT.test(message.subject)) {
      entry.publicHeaders = headersOf(message);
    }
    const [when, target] = [headerOf(message, 'Nats-Schedule'), headerOf(message, 'Nats-Schedule-Target')];
    if (when && target) entry.schedule = { when, target };
    return entry;
  }
}
