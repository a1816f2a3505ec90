import { type AccountLimits, clockLead, type StreamFacts } from '../server-facts';
import type { AppendLog, Inspector, Log } from '../store';
import { systemClock, systemRandom } from '../system';
import { type ApiError, hasApiCode, STREAM_NOT_FOUND } from './errors';
import { USABLE_SHARE } from './headroom';
import { type Follower, isOffline } from './leader';
import type { Link } from './link';
import { checkLeader } from './provision';
import type { NatsStream } from './stream';

/** The `server_name` of the server that `startServer()` runs. */
export const EMBEDDED_SERVER_NAME = 'jetmesh-embedded';

/** The server's code for an error of a stream's own store. */
const STREAM_GENERAL_ERROR = 10051;

interface Tier {
  storage: number;
  streams: number;
  limits: { max_storage: number; max_streams: number; max_consumers: number; max_ack_pending: number };
}

interface StreamInfo {
  ts?: string;
  config: {
    num_replicas: number;
    storage: string;
    discard: string;
    max_age: number;
    max_bytes: number;
    max_msgs: number;
    allow_msg_schedules?: boolean;
    metadata?: Record<string, string>;
  };
  state: { messages: number; bytes: number; subjects?: Record<string, number> };
  cluster?: { name?: string; leader?: string; leader_since?: string; replicas?: (Follower & { name: string })[] };
}

export class NatsInspector implements Inspector {
  constructor(private readonly link: Link) {}

  get server(): Inspector['server'] {
    const { server_name: name, version } = this.link.wire.info;
    return { name, version, isEmbedded: name === EMBEDDED_SERVER_NAME, isClustered: this.link.isClustered };
  }

  async account(): Promise<AccountLimits[]> {
    const info = await this.link.api<Tier & { tiers?: Record<string, Tier> }>('INFO');
    const tiers = Object.entries(info.tiers ?? {});
    return tiers.length > 0 ? tiers.map(([tier, usage]) => ({ tier, ...limitsOf(usage) })) : [limitsOf(info)];
  }

  nameOf(log: Log | AppendLog): string {
    return (log as NatsStream).name;
  }

  concerns(error: Error, log: Log): boolean {
    return error.message.includes((log as NatsStream).prefix);
  }

  async stream(log: Log | AppendLog, pattern?: string): Promise<StreamFacts | undefined> {
    const { name, prefix } = log as NatsStream;
    const askedAtMs = systemClock.now();
    const info = await this.link
      .api<StreamInfo>(`STREAM.INFO.${name}`, pattern === undefined ? undefined : { subjects_filter: prefix + pattern })
      .catch((error: unknown) => (hasApiCode(error, STREAM_NOT_FOUND) ? undefined : Promise.reject(error)));
    if (!info) return undefined;
    const { ts, config, state, cluster } = checkLeader(info, `Stream ${name}`);
    const limits = config.discard === 'old' ? (['max_age', 'max_msgs'] as const) : (['max_age'] as const);
    return {
      name,
      leader: {
        name: cluster?.leader ?? this.server.name,
        // The server that answers writes its own version there.
        version: config.metadata?.['_nats.ver'],
        clock: ts === undefined ? undefined : clockLead(Date.parse(ts), askedAtMs, systemClock.now()),
      },
      isClustered: Boolean(cluster?.name),
      replicas: config.num_replicas,
      offline: (cluster?.replicas ?? [])
        .filter((replica) => isOffline(replica, cluster?.leader_since, ts))
        .map((replica) => replica.name),
      isInMemory: config.storage === 'memory',
      messages: state.messages,
      bytes: state.bytes,
      maxBytes: limitOf(config.max_bytes),
      usableBytes: config.allow_msg_schedules
        ? Math.floor(USABLE_SHARE.message * limitOf(config.max_bytes))
        : undefined,
      dropsBy: limits.filter((setting) => config[setting] > 0),
      keys: Object.fromEntries(
        Object.entries(state.subjects ?? {}).map(([subject, count]) => [subject.slice(prefix.length), count]),
      ),
    };
  }

  /** Only a purge is answered with the error that disabled the stream. This one names a key that nothing has. */
  async whyDisabled(log: Log): Promise<string | undefined> {
    const { name, prefix } = log as NatsStream;
    try {
      await this.link.api(`STREAM.PURGE.${name}`, { filter: `${prefix}probe.${systemRandom.uuid()}` });
    } catch (error) {
      if (hasApiCode(error, STREAM_GENERAL_ERROR)) return ((error as Error).cause as ApiError).description ?? '';
      if (!hasApiCode(error, STREAM_NOT_FOUND)) throw error;
    }
    return undefined;
  }
}

function limitsOf({ storage, streams, limits }: Tier): AccountLimits {
  return {
    bytes: storage,
    maxBytes: limitOf(limits.max_storage),
    streams,
    maxStreams: limitOf(limits.max_streams),
    maxConsumers: limitOf(limits.max_consumers),
    maxAckPending: limitOf(limits.max_ack_pending),
  };
}

function limitOf(value: number): number {
  return value > 0 ? value : Infinity;
}
