import { type Lane, StoreError } from '../store';
import { systemClock } from '../system';
import { CONSUMER_NOT_FOUND, DeniedError, hasApiCode, STREAM_NOT_FOUND } from './errors';
import type { Link } from './link';
import { provision, type Asset, type ClusterPlacement } from './provision';
import type { NatsStream } from './stream';

const CONSUMER_LIMIT = 10026;
const MAX_OPEN_PULLS = 100_000;
/**
 * The initial `max_bytes` of a pull. The server ends a pull without a status message when its messages add up to
 * exactly `max_bytes`, so this is a prime, which messages of equal size cannot add up to.
 */
const FIRST_PULL_BYTES = 1_000_003;

interface ConsumerInfo extends ClusterPlacement {
  config: { ack_wait: number; max_batch?: number };
  num_pending: number;
  num_ack_pending: number;
}

/** A durable pull consumer on the server. */
export class NatsLane implements Asset<ConsumerInfo> {
  readonly name: string;
  readonly durableName: string;
  readonly notFoundCode = CONSUMER_NOT_FOUND;
  readonly link: Link;
  readonly pullSubject: string;
  /** The most that one pull may ask for. The server's `max_request_batch` sets it. */
  maxBatch: number = Infinity;
  /** The `max_bytes` of a pull. Pulls need a limit, since the server drops a connection that is 64 MB behind. */
  maxPullBytes: number = FIRST_PULL_BYTES;
  private readonly path: string;
  private ensuring: Promise<void> | undefined;
  private hasJoined = false;
  private ackWaitMs = Infinity;
  /** When the consumer that was last joined was created. */
  private created: string | undefined;
  private forgotten: { beforeMs: number; noticedAtMs: number } | undefined;

  constructor(
    readonly stream: NatsStream,
    private readonly lane: Lane,
  ) {
    this.link = stream.link;
    this.name = `Consumer ${lane.name} of ${stream.name}`;
    this.durableName = lane.name;
    this.path = `${stream.name}.${lane.name}`;
    this.pullSubject = `${this.link.apiPrefix}CONSUMER.MSG.NEXT.${this.path}`;
  }

  /** The lease that we ask for, or the consumer's `ack_wait` if that was shorter when we last joined. */
  get leaseMs(): number {
    return Math.min(this.lane.leaseMs, this.ackWaitMs);
  }

  ensure(): Promise<void> {
    return (this.ensuring ??= this.join().finally(() => (this.ensuring = undefined)));
  }

  /** Says that the server may have forgotten deliveries of the messages that it had stored by then. */
  noteForgotten(beforeMs: number): void {
    this.forgotten = { beforeMs, noticedAtMs: systemClock.elapsed() };
  }

  /**
   * Forgotten deliveries are the first to come again, and an attempt that outlasts a lease has a progress record. So
   * the doubt ends after a lease, and does not slow a whole backlog.
   */
  mayHaveForgotten(delivery: { storedAtMs: number }): boolean {
    if (this.forgotten && systemClock.elapsed() - this.forgotten.noticedAtMs > this.leaseMs) this.forgotten = undefined;
    return this.forgotten !== undefined && delivery.storedAtMs <= this.forgotten.beforeMs;
  }

  /** Undefined if the consumer does not exist. */
  describe(): Promise<ConsumerInfo | undefined> {
    const inspect = (timeoutMs?: number): Promise<ConsumerInfo> =>
      this.link.api(`CONSUMER.INFO.${this.path}`, undefined, timeoutMs);
    return provision(this.link, { name: this.name, notFoundCode: this.notFoundCode, inspect })
      .then((info) => info ?? inspect())
      .catch(ignoreMissing);
  }

  async remove(): Promise<void> {
    await this.link.api(`CONSUMER.DELETE.${this.path}`).catch(ignoreMissing);
  }

  /** Whether it is too early to create the consumer. This asks in a way that an activity worker's login may. */
  async isUnused(): Promise<boolean> {
    return this.lane.isOnDemand === true && !this.hasJoined && (await this.stream.countKeys(this.lane.pattern)) === 0;
  }

  inspect(timeoutMs?: number): Promise<ConsumerInfo> {
    const ask = (): Promise<ConsumerInfo> => this.link.api(`CONSUMER.INFO.${this.path}`, undefined, timeoutMs);
    return ask().catch((error: unknown) =>
      hasApiCode(error, STREAM_NOT_FOUND) ? this.stream.ensure().then(ask) : Promise.reject(error),
    );
  }

  create(existing?: object): Promise<ConsumerInfo> {
    const config = existing ?? {
      durable_name: this.lane.name,
      filter_subject: this.stream.prefix + this.lane.pattern,
      ack_policy: 'explicit',
      // A message that waits out a retry delay counts as pending, so any limit would let retries block fresh work.
      max_ack_pending: -1,
      max_waiting: MAX_OPEN_PULLS,
    };
    const request = { stream_name: this.stream.name, config: { ...config, ack_wait: this.leaseNs() } };
    return this.link.api<ConsumerInfo>(`CONSUMER.CREATE.${this.path}`, request).catch((error: unknown) => {
      if (!hasApiCode(error, CONSUMER_LIMIT)) throw error;
      const message = `${this.name} cannot be created: maximum consumers limit reached (${CONSUMER_LIMIT}).`;
      const remedy = 'Raise max_consumers of the account or the stream.';
      throw new StoreError('full', `${message} ${remedy}`, { cause: (error as Error).cause });
    });
  }

  private leaseNs(): number {
    return Math.round(this.lane.leaseMs * 1e6);
  }

  /**
   * Creates the consumer if it is missing. On the first join it also sets the consumer's `ack_wait` to our lease: all
   * processes share that setting, and it could never be changed unless the latest to join set it.
   */
  private async join(): Promise<void> {
    let info = await provision(this.link, this);
    if (info && !this.hasJoined && info.config.ack_wait !== this.leaseNs()) {
      info = await this.create(info.config).catch((error: unknown) =>
        error instanceof DeniedError ? info : Promise.reject(error),
      );
    }
    this.hasJoined = true;
    if (!info) return;
    if (this.created && info.created && info.created !== this.created) this.noteForgotten(Date.parse(info.created));
    this.created = info.created;
    this.ackWaitMs = info.config.ack_wait / 1e6;
    this.maxBatch = info.config.max_batch || Infinity;
  }
}

function ignoreMissing(error: unknown): undefined {
  if (!hasApiCode(error, CONSUMER_NOT_FOUND) && !hasApiCode(error, STREAM_NOT_FOUND)) throw error;
}
