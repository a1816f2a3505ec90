import { checkPattern } from '../checks';
import { scanAll } from '../scan';
import type { Bucket, Survey } from '../store';
import type { Link } from './link';
import { NatsStream, streamName } from './stream';

/** A century, which keeps a TTL within the server's 64-bit count of nanoseconds. */
const MAX_TTL_SECONDS = 100 * 365 * 86_400;
/** The most subjects that the server lists in one stream info reply. */
const MAX_LISTED_KEYS = 100_000;
/** An upper bound on the bytes that one of our keys takes in that reply, with its message count. */
const LISTED_KEY_BYTES = 200;

/** A standard JetStream key-value bucket, with a history of one. */
export class NatsBucket extends NatsStream implements Bucket {
  constructor(link: Link, namespace: string, name: string) {
    const bucket = streamName(namespace, name);
    super(link, `KV_${bucket}`, `$KV.${bucket}.`, {
      max_msgs_per_subject: 1,
      discard: 'new',
      deny_delete: true,
      allow_direct: true,
      allow_rollup_hdrs: true,
      allow_msg_ttl: true,
    });
  }

  async survey(): Promise<Survey> {
    const { created, state } = await this.info();
    return { epoch: created, lastRevision: state.last_seq, lastWrite: state.last_ts, size: state.messages };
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

  write(key: string, value: Uint8Array, options?: { revision?: number; ttlMs?: number }): Promise<number> {
    return this.publish(key, value, 'revision', () => {
      const headers =
        options?.revision === undefined ? '' : `Nats-Expected-Last-Subject-Sequence: ${options.revision}\r\n`;
      if (options?.ttlMs === undefined) return headers;
      return `${headers}Nats-TTL: ${Math.min(Math.max(1, Math.ceil(options.ttlMs / 1000)), MAX_TTL_SECONDS)}s\r\n`;
    });
  }

  /**
   * Whether keys must be scanned for instead of listed. The list comes in one reply, and a leaf node drops its whole
   * connection when a reply exceeds `max_payload`. We are behind a leaf node if our server has no JetStream itself.
   */
  private async isListTooLong(pattern: string): Promise<boolean> {
    if (this.link.wire.info.jetstream) return false;
    return (await this.count(pattern)) * (this.prefix.length + LISTED_KEY_BYTES) > this.link.maxValueBytes;
  }
}
