import { checkLane, checkMessageId, checkSchedule } from '../checks';
import { belongsToTaskQueue, namespaceToken } from '../names';
import { DUPLICATE_WINDOW_MS, StoreError } from '../store';
import type { Consumer, Delivery, Entry, Lane, OnRetriedFailure, Queue, QueueOptions, QueueSurvey } from '../store';
import { requiresMaxBytes, type StreamSettings } from './account';
import { NatsConsumer } from './consumer';
import { hasApiCode, STREAM_NOT_FOUND } from './errors';
import { Headroom } from './headroom';
import { NatsLane } from './lane';
import { refuseLastStream } from './last-stream';
import { provision } from './provision';
import { headersOf, type StoredMessage } from './stored-message';
import { NatsStream, type Outcome, type Site, type StreamInfo, streamName } from './stream';

/** With more keys than this, the messages of a lane that does not exist are counted as one for each key. */
const MAX_KEYS_LISTED = 1_000;

/** A work-queue stream. */
export class NatsQueue extends NatsStream implements Queue {
  duplicateWindowMs: number | undefined;
  private readonly isPublic: boolean;
  private readonly hasOneKey: boolean;
  private readonly headroom: Headroom | undefined;
  /** The headroom applies to the keys that begin with this. */
  private readonly limitedPrefix: string;

  constructor(site: Site, name: string, { schedules, publicPrefix, publicKey, movedFrom }: QueueOptions) {
    const { namespace, link } = site;
    const prefix = `jetmesh.${namespaceToken(namespace)}.${publicKey ? '' : `${publicPrefix ?? `q.${name}`}.`}`;
    super(site, streamName(namespace, name), prefix, {
      ...(publicKey && { subjects: [prefix + publicKey] }),
      retention: 'workqueue',
      duplicate_window: DUPLICATE_WINDOW_MS * 1e6,
      // If an operator sets limits on the stream, refusing new work is better than dropping old work. But the server
      // does not allow `discard: 'new'` on a stream with schedules.
      ...(schedules ? { allow_msg_schedules: true, allow_rollup_hdrs: true } : { discard: 'new' }),
    });
    this.isPublic = publicPrefix !== undefined;
    this.hasOneKey = publicKey !== undefined;
    this.isCreatedByWrites = this.hasOneKey || belongsToTaskQueue(name);
    this.limitedPrefix = movedFrom === undefined ? '' : `${movedFrom}.`;
    const readSize = (): Promise<StreamInfo> => this.readSize();
    if (schedules) {
      const mayHaveLimit = !link.account || requiresMaxBytes(link.account);
      this.headroom = new Headroom(this.name, 'NATS would drop old messages at the limit', readSize, mayHaveLimit);
    } else if (movedFrom !== undefined)
      this.headroom = new Headroom(this.name, 'its waiting tasks need the rest to be released', readSize, true);
  }

  override ensure(): Promise<void> {
    // A node ensures the public queue before it takes any work.
    return this.isPublic ? super.ensure().then(() => this.site.split.beforeServing()) : super.ensure();
  }

  async survey(): Promise<QueueSurvey> {
    const { created, state } = await this.info();
    return { epoch: created, lastRevision: state.last_seq, lastStoredAtMs: Date.parse(state.last_ts) || 0 };
  }

  send(key: string, body: Uint8Array, options?: { id?: string; ifAbsent?: boolean }): Promise<void> {
    return this.store('message', key, body, options?.ifAbsent ? 'stored-or-present' : 'stored', () => {
      const headers = options?.ifAbsent ? 'Nats-Expected-Last-Subject-Sequence: 0\r\n' : '';
      if (options?.id === undefined) return headers;
      checkMessageId(options.id);
      return `${headers}Nats-Msg-Id: ${options.id}\r\n`;
    });
  }

  append(key: string, body: Uint8Array, id: string): Promise<number> {
    return this.store('message', key, body, 'revision', () => {
      checkMessageId(id);
      return `Nats-Msg-Id: ${id}\r\n`;
    });
  }

  schedule(key: string, atMs: number, targetKey: string, body: Uint8Array): Promise<void> {
    return this.store('schedule', key, body, 'stored', () => {
      checkSchedule(key, atMs, targetKey);
      const at = new Date(Math.max(1_000, Math.ceil(atMs))).toISOString();
      return `Nats-Schedule: @at ${at}\r\nNats-Schedule-Target: ${this.prefix}${targetKey}\r\n`;
    });
  }

  async setLeases(leaseMs: number): Promise<void> {
    type Page = {
      total: number;
      consumers: { name: string; config: { ack_wait: number } }[] | null;
      missing?: string[];
    };
    const ackWait = Math.round(leaseMs * 1e6);
    for (let [offset, total] = [0, 1]; offset < total;) {
      const page = await this.link.api<Page>(`CONSUMER.LIST.${this.name}`, { offset }).catch((error: unknown) => {
        if (!hasApiCode(error, STREAM_NOT_FOUND)) throw error;
      });
      if (page?.missing?.length)
        throw new StoreError('unavailable', `Consumer ${page.missing[0]} of ${this.name} does not answer.`);
      if (!page?.consumers?.length) return;
      for (const { name, config } of page.consumers) {
        const request = { stream_name: this.name, config: { ...config, ack_wait: ackWait } };
        if (config.ack_wait !== ackWait) await this.link.api(`CONSUMER.CREATE.${this.name}.${name}`, request);
      }
      [offset, total] = [offset + page.consumers.length, page.total];
    }
  }

  consume(lane: Lane, onDelivery: (delivery: Delivery) => void, onFailure?: OnRetriedFailure): Consumer {
    checkLane(lane);
    return new NatsConsumer(new NatsLane(this, lane), onDelivery, onFailure);
  }

  async ensureLane(lane: Lane): Promise<void> {
    checkLane(lane);
    await provision(this.link, new NatsLane(this, lane));
  }

  async removeLane(lane: Lane): Promise<void> {
    checkLane(lane);
    await new NatsLane(this, lane).remove();
  }

  async depth(lane: Lane): Promise<{ waiting: number; unacknowledged: number }> {
    checkLane(lane);
    const info = await new NatsLane(this, lane).describe();
    if (info) return { waiting: info.num_pending, unacknowledged: info.num_ack_pending };
    const keys = await this.countKeys(lane.pattern);
    return { waiting: keys === 0 || keys > MAX_KEYS_LISTED ? keys : await this.count(lane.pattern), unacknowledged: 0 };
  }

  protected override toEntry(message: StoredMessage): Entry {
    const entry = super.toEntry(message);
    if (!this.isPublic && !this.hasOneKey) return entry;
    return { ...entry, storedAtMs: Date.parse(message.time), headers: headersOf(message) };
  }

  protected override create(): Promise<StreamInfo> {
    return this.hasOneKey ? refuseLastStream(this.link, this.name).then(() => super.create()) : super.create();
  }

  protected override learn({ duplicate_window: windowNs = 0, max_bytes: maxBytes = 0 }: StreamSettings): void {
    this.duplicateWindowMs = windowNs / 1e6;
    if (this.headroom && maxBytes > 0) this.headroom.isNeeded = true;
  }

  /** A write is about to follow, so the stream is created if it is missing. */
  private async readSize(): Promise<StreamInfo> {
    const info = await this.info();
    return info.config ? info : this.ensure().then(() => this.info());
  }

  private store<Result>(
    kind: 'message' | 'schedule',
    key: string,
    body: Uint8Array,
    outcome: Outcome,
    headers: () => string,
  ): Promise<Result> {
    if (!this.headroom?.isNeeded || !key.startsWith(this.limitedPrefix))
      return this.publish(key, body, outcome, headers);
    const kept = Buffer.from(body);
    return this.headroom.admit(kind, kept.length, () => this.publish(key, kept, outcome, headers));
  }
}
