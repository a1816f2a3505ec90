import { createHash } from 'node:crypto';
import { checkKey, checkPattern, checkSize } from '../checks';
import { namespaceToken } from '../names';
import { isDenial, StoreError, type Entry, type Log } from '../store';
import { type AccountInfo, firstConfig, nextConfig, type StreamSettings } from './account';
import { CallOrder, type Call } from './calls';
import { hasApiCode, NoRespondersError, NO_MESSAGE_FOUND } from './errors';
import { STREAM_NAME_IN_USE, STREAM_NOT_FOUND, WRONG_LAST_SEQUENCE } from './errors';
import { CALL_TIMEOUT_MS, parseReply, type Link } from './link';
import type { MeshStream } from './mesh-stream';
import { checkLeader, provision, type ClusterPlacement } from './provision';
import type { SplitCheck } from './split';
import type { StoredMessage } from './stored-message';
import { inDomain } from './subjects';
import type { Message } from './wire';

/**
 * How often a publish that gets "no responders" is sent again. A new leader's subscriptions take a moment to spread
 * across a cluster. The pauses between the resends add up to about a call's timeout.
 */
export const MAX_RESENDS = 10;
const MAX_RESEND_PAUSE_MS = 500;
const MAX_SCAN_WINDOW = 64;
export const MAX_SCAN_BYTES = 8 << 20;
const PURGE_TIMEOUT_MS = 10_000;

/**
 * Returns `jetmesh_<namespace>_<name>`. The name is escaped to hold no `_`, so no two pairs give the same result. The
 * server keeps each stream in a directory, and some file systems ignore case, so a result with capital letters also
 * gets a hash.
 */
export function streamName(namespace: string, name: string): string {
  const escapes: Record<string, string> = { '-': '--', _: '-u', '=': '-e' };
  const plain = `jetmesh_${namespaceToken(namespace)}_${name.replace(/[-_=]/g, (character) => escapes[character])}`;
  return /[A-Z]/.test(plain) ? `${plain}-h${createHash('sha256').update(plain).digest('hex').slice(0, 8)}` : plain;
}

/**
 * Reads the sequence from a plain publish ack, `{"stream":"s","seq":12}`, without parsing the JSON. Returns 0 for any
 * other reply.
 */
function plainSequence(ack: Uint8Array): number {
  let at = ack.length - 1;
  if (ack[2] !== 0x73 /* s */ || ack[at] !== 0x7d /* } */) return 0;
  let sequence = 0;
  for (let scale = 1; ack[--at] >= 0x30 && ack[at] <= 0x39; scale *= 10) sequence += (ack[at] - 0x30) * scale;
  return ack[at - 2] === 0x71 /* q */ ? sequence : 0;
}

/** A namespace on a connection. */
export interface Site {
  link: Link;
  namespace: string;
  split: SplitCheck;
  meshStream: MeshStream;
}

export interface StreamInfo extends ClusterPlacement {
  /** How many subjects match the filter. */
  total?: number;
  created: string;
  /** The server's time. */
  ts?: string;
  config?: StreamSettings;
  state: {
    messages: number;
    bytes: number;
    first_seq: number;
    last_seq: number;
    last_ts: string;
    subjects?: Record<string, number>;
  };
}

/**
 * What a publish resolves to. `revision` gives the stream sequence, and `stored` gives nothing. `stored-or-present` is
 * like `stored`, but also succeeds if the subject's expected last sequence did not match.
 */
export type Outcome = 'revision' | 'stored' | 'stored-or-present';

class Publish implements Call {
  readonly timeoutMs = CALL_TIMEOUT_MS;
  sinceMs = -1;
  resends = 0;

  constructor(
    private readonly stream: NatsStream,
    readonly order: CallOrder,
    readonly subject: string,
    public body: Uint8Array,
    readonly headers: string,
    private readonly outcome: Outcome,
    private readonly resolve: (revision?: number) => void,
    readonly reject: (error: unknown) => void,
  ) {}

  answer(message: Message): void {
    let sequence = plainSequence(message.body);
    this.stream.isKnownToExist = message.body.length > 0;
    if (sequence === 0) {
      const reply = parseReply<{ seq: number }>(message, this.subject);
      // No stream received the message, so sending it again cannot store it twice.
      if (reply instanceof NoRespondersError && this.resends++ < MAX_RESENDS) return this.stream.resend(this);
      if (!(reply instanceof StoreError)) sequence = reply.seq;
      else if (this.outcome !== 'stored-or-present' || !hasApiCode(reply, WRONG_LAST_SEQUENCE))
        return this.refuse(reply);
    }
    this.resolve(this.outcome === 'revision' ? sequence : undefined);
  }

  fail(error: StoreError): void {
    // If another client subscribes to the subject, a missing stream causes a timeout instead of "no responders".
    if (error.code === 'unavailable') this.stream.ensureQuietly();
    this.refuse(error);
  }

  private refuse(error: StoreError): void {
    if (error.code === 'unavailable') this.stream.link.noteFailure(`STREAM.INFO.${this.stream.name}`, error);
    this.reject(error);
  }
}

const MISSING_STREAM: StreamInfo = {
  created: '',
  state: { messages: 0, bytes: 0, first_seq: 0, last_seq: 0, last_ts: '' },
};

/**
 * A JetStream stream as a `Log`. Calls assume that the stream exists, and create it if the server says it is missing.
 */
export class NatsStream implements Log {
  private readonly order = new CallOrder();
  private ensuring: Promise<void> | undefined;
  /** Publishes that wait until the stream exists, in order. New publishes queue behind them. */
  private awaitingResend: Publish[] | undefined;
  private finding: Promise<void> | undefined;
  /** If set, a call that writes nothing takes a missing stream for an empty one, and does not create it. */
  protected isCreatedByWrites = false;
  isKnownToExist = false;
  readonly link: Link;
  /** What comes before a key in the subject that it is published to. */
  protected readonly publishPrefix: string;

  constructor(
    protected readonly site: Site,
    readonly name: string,
    /** What comes before a key in its subject. */
    readonly prefix: string,
    private readonly config: StreamSettings,
  ) {
    this.link = site.link;
    this.publishPrefix = inDomain(prefix, site.link.options.domain);
  }

  ensure(): Promise<void> {
    return (this.ensuring ??= this.awaitLeader(() => this.create()).finally(() => (this.ensuring = undefined)));
  }

  /** Like `ensure`, but rejects if the stream is missing. */
  private find(): Promise<void> {
    return (this.finding ??= this.awaitLeader().finally(() => (this.finding = undefined)));
  }

  private async awaitLeader(create?: () => Promise<StreamInfo>): Promise<void> {
    const info = await provision(this.link, {
      name: `Stream ${this.name}`,
      notFoundCode: STREAM_NOT_FOUND,
      inspect: (timeoutMs) => this.inspect(timeoutMs),
      create,
    });
    this.isKnownToExist = true;
    if (info?.config) this.learn(info.config);
  }

  /** Is given the stream's configuration as it is on the server, which an account or an operator may have changed. */
  protected learn(_config: StreamSettings): void {}

  ensureQuietly(): void {
    if (!this.isKnownToExist && this.link.wire.connected) this.ensure().catch(() => {});
  }

  async destroy(): Promise<void> {
    this.isKnownToExist = false;
    await this.link.api(`STREAM.DELETE.${this.name}`, undefined, PURGE_TIMEOUT_MS).catch((error: unknown) => {
      if (!hasApiCode(error, STREAM_NOT_FOUND)) throw error;
    });
  }

  async read(key: string): Promise<Entry | undefined> {
    checkKey(key);
    return this.get({ last_by_subj: this.prefix + key });
  }

  /**
   * Reads with `STREAM.MSG.GET`, because only the leader is sure to be current. That returns one message per call, so
   * several calls are made at once, at sequences guessed from the gap between the last two matches.
   */
  async scan(pattern: string, afterRevision: number, limit: number): Promise<Entry[]> {
    checkPattern(pattern);
    const entries: Entry[] = [];
    let [cursor, window, stride, bytes] = [afterRevision, 1, 1, 0];
    while (entries.length < limit && bytes < MAX_SCAN_BYTES) {
      const [from, before] = [cursor, entries.length];
      const starts = Array.from({ length: Math.min(window, limit - before) }, (_, index) => from + 1 + index * stride);
      const found = await Promise.all(starts.map((seq) => this.get({ seq, next_by_subj: this.prefix + pattern })));
      for (const [index, entry] of found.entries()) {
        // A search that began beyond the cursor may have passed over a match.
        if (starts[index] > cursor + 1) break;
        if (!entry) return entries;
        if (entry.revision <= cursor) continue;
        entries.push(entry);
        cursor = entry.revision;
        bytes += entry.value.length;
      }
      const gained = entries.length - before;
      const gap = cursor - (entries.at(-2)?.revision ?? cursor - 1);
      const affordable = Math.ceil(MAX_SCAN_BYTES / 4 / (bytes / entries.length + 1));
      window = Math.min(gained === starts.length ? 2 * gained : gained, MAX_SCAN_WINDOW, affordable);
      stride = gap;
    }
    return entries;
  }

  async count(pattern: string): Promise<number> {
    checkPattern(pattern);
    // A bucket has one message per subject, so the number of subjects is the count.
    if ('max_msgs_per_subject' in this.config) return this.countKeys(pattern);
    const { state } = await this.info({ subjects_filter: this.prefix + pattern, offset: 0 });
    return Object.values(state.subjects ?? {}).reduce((sum, each) => sum + each, 0);
  }

  async countKeys(pattern: string): Promise<number> {
    checkPattern(pattern);
    // An offset past the end keeps the server from listing them.
    return (await this.info({ subjects_filter: this.prefix + pattern, offset: 2 ** 30 })).total ?? 0;
  }

  async purge(pattern: string, upToRevision?: number): Promise<void> {
    checkPattern(pattern);
    // A revision of 0 would be sent as `seq: 1`, which the server reads as no bound at all.
    if (upToRevision !== undefined && upToRevision < 1) return;
    const request = { filter: this.prefix + pattern, seq: upToRevision === undefined ? undefined : upToRevision + 1 };
    await this.api(`STREAM.PURGE.${this.name}`, request, PURGE_TIMEOUT_MS);
  }

  async remove(revision: number): Promise<void> {
    // The server's overwriting of a message is slow, and would not reach the copies that other removals leave.
    await this.link
      .api(`STREAM.MSG.DELETE.${this.name}`, { seq: revision, no_erase: true })
      .catch(async (error: unknown) => {
        // A message that is gone has several error codes, some of which also stand for real failures.
        if (isDenial(error) || (await this.get({ seq: revision }))) throw error;
      });
  }

  resend(publish: Publish): void {
    publish.body = Buffer.from(publish.body);
    if (this.awaitingResend) return void this.awaitingResend.push(publish);
    const awaitingResend = (this.awaitingResend = [publish]);
    const release = (each: (waiting: Publish) => void): void => {
      this.awaitingResend = undefined;
      awaitingResend.forEach(each);
    };
    this.prepareResend(publish.resends).then(
      () => release((waiting) => this.transmit(waiting)),
      (error: unknown) => release((waiting) => waiting.reject(error)),
    );
  }

  /**
   * Waits before resend number `count`, and creates the stream if it is missing. The first resend has no pause, since a
   * missing stream is the usual cause.
   */
  protected prepareResend(count: number): Promise<void> {
    if (count === 1) return this.ensure();
    return this.link.pause(Math.min(25 * 2 ** (count - 2), MAX_RESEND_PAUSE_MS)).then(() => this.ensure());
  }

  /** `headers` is a function so that it runs inside the promise, where anything that it throws becomes a rejection. */
  protected publish<Result>(key: string, body: Uint8Array, outcome: Outcome, headers: () => string): Promise<Result> {
    return new Promise<unknown>((resolve, reject) => {
      checkKey(key);
      checkSize(body, this.link.maxValueBytes);
      // Until the stream is known to exist a resend is likely, so the body is copied: the caller may reuse its buffer.
      const kept = this.isKnownToExist && !this.awaitingResend ? body : Buffer.from(body);
      const publish = new Publish(
        this,
        this.order,
        this.publishPrefix + key,
        kept,
        headers(),
        outcome,
        resolve,
        reject,
      );
      if (this.awaitingResend) this.awaitingResend.push(publish);
      else this.transmit(publish);
    }) as Promise<Result>;
  }

  private transmit(publish: Publish): void {
    const sendError = this.link.sendError();
    if (sendError) return publish.reject(sendError);
    const { body, headers } = publish;
    // The server would drop the whole connection for a message over `max_payload`.
    if (headers && body.length + Buffer.byteLength(headers) + 16 > this.link.wire.info.max_payload) {
      return publish.reject(new StoreError('refused', 'The message and its headers exceed max_payload. Send less.'));
    }
    publish.sinceMs = -1;
    this.link.call(publish, body, headers);
  }

  async readTime(): Promise<string | undefined> {
    return (await this.inspect()).ts;
  }

  /** The revision of the key's last message, even if that is a delete marker. */
  async readRevision(key: string): Promise<number | undefined> {
    return (await this.get({ last_by_subj: this.prefix + key }))?.revision;
  }

  protected async info(request?: object): Promise<StreamInfo> {
    const info = await this.api<StreamInfo>(`STREAM.INFO.${this.name}`, request);
    return info ? checkLeader(info, `Stream ${this.name}`) : MISSING_STREAM;
  }

  /** Resolves to undefined if the stream is missing, and is not to be created. */
  private api<Reply>(path: string, request: object | undefined, timeoutMs?: number): Promise<Reply | undefined> {
    const ask = (): Promise<Reply> => this.link.api(path, request, timeoutMs);
    if (this.isCreatedByWrites) return this.askIfPresent(ask);
    // On a cluster, a stream that another process is still creating would not answer, so wait until it has a leader.
    const asked = this.isKnownToExist || !this.link.isClustered ? ask() : this.ensure().then(ask);
    return asked.catch((error: unknown) =>
      hasApiCode(error, STREAM_NOT_FOUND) ? this.ensure().then(ask) : Promise.reject(error),
    );
  }

  private askIfPresent<Reply>(ask: () => Promise<Reply>): Promise<Reply | undefined> {
    const waitsForLeader = !this.isKnownToExist && this.link.isClustered;
    return (waitsForLeader ? this.find().then(ask) : ask()).catch((error: unknown) => {
      if (!hasApiCode(error, STREAM_NOT_FOUND)) throw error;
      this.isKnownToExist = false;
      // A cluster also says so of a stream that it is still creating.
      return this.link.isClustered && !waitsForLeader ? this.askIfPresent(ask) : undefined;
    });
  }

  protected toEntry({ subject, seq, data = '' }: StoredMessage): Entry {
    return { key: subject.slice(this.prefix.length), value: Buffer.from(data, 'base64'), revision: seq };
  }

  protected get(request: object): Promise<Entry | undefined> {
    const ask = (): Promise<{ message: StoredMessage } | undefined> => this.api(`STREAM.MSG.GET.${this.name}`, request);
    return this.link.reads.through(ask).then(
      (reply) => reply && this.toEntry(reply.message),
      (error: unknown) => (hasApiCode(error, NO_MESSAGE_FOUND) ? undefined : Promise.reject(error)),
    );
  }

  private inspect(timeoutMs?: number): Promise<StreamInfo> {
    return this.link.api(`STREAM.INFO.${this.name}`, undefined, timeoutMs);
  }

  /** What a new stream takes from its namespace. Throws if the stream must not be created. */
  protected inherit(): Promise<StreamSettings> {
    return this.site.meshStream.beforeCreating(this.name);
  }

  protected async create(): Promise<StreamInfo> {
    const { link } = this;
    await this.site.split.beforeCreating();
    const settings = { name: this.name, subjects: [`${this.prefix}>`], ...(await this.inherit()), ...this.config };
    // Each change is made at most once, so this ends.
    for (let config = firstConfig(settings, link.options, link.isClustered); ;) {
      try {
        return await link.api(`STREAM.CREATE.${this.name}`, config);
      } catch (error) {
        if (hasApiCode(error, STREAM_NAME_IN_USE)) return this.inspect();
        const next = await nextConfig(config, error, link.options, () => link.api<AccountInfo>('INFO'));
        if (!next) throw error;
        config = next;
      }
    }
  }
}
