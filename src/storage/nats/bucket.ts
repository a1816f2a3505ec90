import { checkPattern } from '../checks';
import { belongsToTaskQueue } from '../names';
import { scanAll } from '../scan';
import { type Bucket, type Entry, isDenial, MAX_LISTED_KEYS, StoreError, type Survey } from '../store';
import { systemClock } from '../system';
import { hasApiCode, WRONG_LAST_SEQUENCE } from './errors';
import { Expiries } from './expiries';
import { hasQuorum, mayHaveRival } from './leader';
import { MarkerCounts } from './markers';
import { NatsStream, type Site, streamName } from './stream';
import { isMarker, type StoredMessage, ttlMsOf } from './stored-message';

/** A century, which keeps a TTL within the server's 64-bit count of nanoseconds. */
const MAX_TTL_SECONDS = 100 * 365 * 86_400;
/** An upper bound on the bytes that one of our keys takes in that reply, with its message count. */
const LISTED_KEY_BYTES = 200;
const TWO_HEARTBEATS_MS = 2_000;

type WriteOptions = { revision?: number; ttlMs?: number };

/**
 * A standard JetStream key-value bucket, with a history of one. jetmesh removes a key by purging it, but other NATS
 * clients replace its value with a delete marker, so a key with a marker counts as absent.
 */
export class NatsBucket extends NatsStream implements Bucket {
  private readonly expiries: Expiries = new Expiries(this);
  private readonly markers = new MarkerCounts(this);
  private hasWarnedOfDenial = false;

  constructor(site: Site, name: string) {
    const bucket = streamName(site.namespace, name);
    super(site, `KV_${bucket}`, `$KV.${bucket}.`, {
      max_msgs_per_subject: 1,
      discard: 'new',
      deny_delete: true,
      allow_direct: true,
      allow_rollup_hdrs: true,
      allow_msg_ttl: true,
    });
    this.isCreatedByWrites = belongsToTaskQueue(name);
  }

  override async read(key: string): Promise<Entry | undefined> {
    const entry = await this.readLast(key);
    return entry?.isDeleted ? undefined : entry;
  }

  override async scan(pattern: string, afterRevision: number, limit: number): Promise<Entry[]> {
    for (let after = afterRevision; ;) {
      const changes = await this.changes(pattern, after, limit);
      const entries = changes.filter(({ isDeleted }) => !isDeleted);
      // An empty result would mean the end.
      if (entries.length > 0 || changes.length === 0) return entries;
      after = changes.at(-1)!.revision;
    }
  }

  changes(pattern: string, afterRevision: number, limit: number): Promise<Entry[]> {
    return super.scan(pattern, afterRevision, limit);
  }

  override async count(pattern: string, { withMarkers = false } = {}): Promise<number> {
    const subjects = await super.count(pattern);
    return subjects === 0 || withMarkers ? subjects : Math.max(0, subjects - (await this.markers.count(pattern)));
  }

  /** The key's entry, even if that is a delete marker. */
  readLast(key: string): Promise<Entry | undefined> {
    return super.read(key);
  }

  async survey(): Promise<Survey> {
    const { created, state } = await this.info();
    return { epoch: created, lastRevision: state.last_seq, lastWrite: state.last_ts, size: state.messages };
  }

  async confirmLeader(): Promise<boolean> {
    const { link, name } = this;
    if (!link.isClustered && !link.isRemote) return false;
    const info = await this.info().catch((error: unknown) =>
      isDenial(error) ? this.warnOfDenial() : Promise.reject(error),
    );
    if (!info?.cluster?.replicas?.length) return false;
    // When a partition heals, the old leader and the new one both answer, and only the first reply arrives. So the new
    // one may show its quorum, and the old one answer the read that follows. That ends at the new one's next heartbeat.
    const mustWait = hasQuorum(info) && mayHaveRival(info);
    if (mustWait) await link.pause(TWO_HEARTBEATS_MS);
    if (hasQuorum(mustWait ? await this.info() : info)) return true;
    const error = new StoreError(
      'unavailable',
      `The leader of stream ${name} has lost its quorum. Check that most of the NATS cluster is up and connected.`,
    );
    link.noteFailure(`STREAM.INFO.${name}`, error);
    throw error;
  }

  private warnOfDenial(): undefined {
    if (this.hasWarnedOfDenial) return;
    this.hasWarnedOfDenial = true;
    process.emitWarning(
      `This login may not ask who leads stream ${this.name}, so an answer such as "not found" may come from a leader ` +
        `that is cut off. Let it publish to $JS.API.STREAM.INFO.${this.name}.`,
      { code: 'JETMESH_UNCONFIRMED_READ' },
    );
  }

  async keys(pattern: string): Promise<string[]> {
    checkPattern(pattern);
    if (await this.isListTooLong(pattern)) {
      const keys = new Set<string>();
      for await (const { key } of scanAll(this, pattern)) if (keys.add(key).size >= MAX_LISTED_KEYS) break;
      return [...keys];
    }
    const { state } = await this.info({ subjects_filter: this.prefix + pattern });
    return Object.keys(state.subjects ?? {}).map((subject) => subject.slice(this.prefix.length));
  }

  write(key: string, value: Uint8Array, options: WriteOptions = {}): Promise<number> {
    const wait = this.expiries.beforeWrite(key);
    if (wait) {
      const kept = Buffer.from(value);
      return wait.then(() => this.write(key, kept, options));
    }
    const written = this.put(key, value, options);
    if (options.revision !== 0) return written;
    return written.catch((error: unknown) => this.replaceMarker(key, value, options, error));
  }

  protected override toEntry(message: StoredMessage): Entry {
    const entry = super.toEntry(message);
    if (message.hdrs === undefined) return entry;
    if (isMarker(message)) entry.isDeleted = true;
    const ttlMs = ttlMsOf(message);
    if (ttlMs !== undefined) this.expiries.noteRead(entry.key, entry.revision, Date.parse(message.time) + ttlMs);
    return entry;
  }

  private put(key: string, value: Uint8Array, { revision, ttlMs }: WriteOptions): Promise<number> {
    const expected = revision === undefined ? '' : `Nats-Expected-Last-Subject-Sequence: ${revision}\r\n`;
    if (ttlMs === undefined) return this.publish(key, value, 'revision', () => expected);
    const seconds = Math.min(Math.max(1, Math.ceil(ttlMs / 1000)), MAX_TTL_SECONDS);
    const written = this.publish<number>(key, value, 'revision', () => `${expected}Nats-TTL: ${seconds}s\r\n`);
    if (!this.expiries.concerns(seconds * 1_000)) return written;
    const expiresAtMs = systemClock.elapsed() + seconds * 1_000;
    return written.then((stored) => {
      this.expiries.note(key, stored, expiresAtMs);
      return stored;
    });
  }

  /** After a write that expected an absent key has failed: to the server, a key with a delete marker is present. */
  private async replaceMarker(
    key: string,
    value: Uint8Array,
    options: WriteOptions,
    failure: unknown,
  ): Promise<number> {
    if (!hasApiCode(failure, WRONG_LAST_SEQUENCE)) throw failure;
    const last = await this.readLast(key).catch((error: unknown) => Promise.reject(isDenial(error) ? failure : error));
    if (!last?.isDeleted) throw failure;
    return this.write(key, value, { ...options, revision: last.revision });
  }

  /**
   * Whether keys must be scanned for instead of listed. The list comes in one reply, and a leaf node drops its whole
   * connection when a reply exceeds `max_payload`.
   */
  private async isListTooLong(pattern: string): Promise<boolean> {
    if (!this.link.isRemote) return false;
    return (await super.count(pattern)) * (this.prefix.length + LISTED_KEY_BYTES) > this.link.maxValueBytes;
  }
}
