import { checkMessageId } from '../checks';
import { namespaceToken } from '../names';
import { type AppendLog, type AppendLogSurvey, DUPLICATE_WINDOW_MS, type LogLimits, type LogOptions } from '../store';
import { defaultMaxBytes } from './account';
import { hasApiCode, STREAM_NOT_FOUND } from './errors';
import { refuseLastStream, replicasOn } from './last-stream';
import { checkLeader } from './provision';
import { NatsStream, type Site, type StreamInfo, streamName } from './stream';

/** Unless it `isErasable`, a stream from which the server lets nobody delete or purge a message. */
export class NatsAppendLog extends NatsStream implements AppendLog {
  constructor(site: Site, name: string, { maxAgeMs, maxBytes, isErasable }: LogOptions) {
    const { namespace, link } = site;
    // A stream reserves its `max_bytes`, so in a small account it takes no more than any other stream's share.
    const share = defaultMaxBytes(link.account ?? {}, replicasOn(link));
    super(site, streamName(namespace, name), `jetmesh.${namespaceToken(namespace)}.${name}.`, {
      discard: 'old',
      deny_delete: !isErasable,
      deny_purge: !isErasable,
      duplicate_window: Math.min(DUPLICATE_WINDOW_MS, maxAgeMs) * 1e6,
      max_age: maxAgeMs * 1e6,
      max_bytes: Math.min(maxBytes, share),
    });
  }

  append(key: string, value: Uint8Array, id: string): Promise<void> {
    return this.publish(key, value, 'stored', () => {
      checkMessageId(id);
      return `Nats-Msg-Id: ${id}\r\n`;
    });
  }

  async survey(): Promise<AppendLogSurvey | undefined> {
    const info = await this.link
      .api<StreamInfo>(`STREAM.INFO.${this.name}`)
      .catch((error: unknown) => (hasApiCode(error, STREAM_NOT_FOUND) ? undefined : Promise.reject(error)));
    if (!info) return undefined;
    const { state, config } = checkLeader(info, `Stream ${this.name}`);
    return {
      firstRevision: state.first_seq,
      lastRevision: state.last_seq,
      bytes: state.bytes,
      maxAgeMs: Number(config?.max_age) / 1e6 || Infinity,
      maxBytes: config?.max_bytes !== undefined && config.max_bytes > 0 ? config.max_bytes : Infinity,
    };
  }

  async setLimits({ maxAgeMs, maxBytes }: Partial<LogLimits>): Promise<void> {
    const config = { ...(await this.info()).config };
    if (maxBytes !== undefined) config.max_bytes = maxBytes;
    if (maxAgeMs !== undefined) {
      config.max_age = maxAgeMs * 1e6;
      // The server refuses a window that is longer than the retention.
      config.duplicate_window = Math.min(config.duplicate_window ?? 0, maxAgeMs * 1e6);
    }
    await this.link.api(`STREAM.UPDATE.${this.name}`, config);
  }

  protected override create(): Promise<StreamInfo> {
    return refuseLastStream(this.link, this.name).then(() => super.create());
  }
}
