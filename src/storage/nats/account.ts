// Hosted NATS limits what an account's streams may ask for. This file fits a new stream's configuration to those limits.
import { StoreError } from '../store';
import { type ApiError, hasApiCode, MAX_BYTES_REQUIRED, REPLICAS_NEED_CLUSTER } from './errors';
import type { NatsOptions } from './options';

/** A namespace has 11 streams and 4 more for each task queue, so this leaves room for five queues. */
const STREAMS_PER_ACCOUNT = 32;
/** For an account that requires `max_bytes` but has no storage limit to take a share of. */
const DEFAULT_MAX_BYTES = 2 ** 30;

interface Limits {
  max_streams?: number;
  max_storage?: number;
  storage_max_stream_bytes?: number;
  max_bytes_required?: boolean;
}

/** The reply to `$JS.API.INFO`. An account has either one set of limits, or a tier for each number of replicas. */
export interface AccountInfo {
  domain?: string;
  streams?: number;
  limits?: Limits;
  tiers?: Record<string, { streams?: number; limits?: Limits }>;
}

export interface StreamSettings {
  num_replicas?: number;
  max_bytes?: number;
  duplicate_window?: number;
  allow_msg_schedules?: boolean;
  [setting: string]: unknown;
}

export function requiresMaxBytes({ limits, tiers = {} }: AccountInfo): boolean {
  return [limits, ...Object.values(tiers).map((tier) => tier.limits)].some((each) => each?.max_bytes_required);
}

/** The `max_bytes` for a stream, if the account requires one and the user has chosen none. */
export function defaultMaxBytes({ limits, tiers }: AccountInfo, replicas: number): number {
  const tier = tiers?.[`R${replicas}`]?.limits;
  const { max_storage: storage = -1, storage_max_stream_bytes: most = -1 } = tier ?? limits ?? {};
  // A tier's limit counts a stream once, and an account's limit counts each replica.
  const share = storage > 0 ? Math.ceil(storage / STREAMS_PER_ACCOUNT / (tier ? 1 : replicas)) : DEFAULT_MAX_BYTES;
  return most > 0 ? Math.min(share, most) : share;
}

/** The configuration to try first. `settings` may come from a backup, and then has the limit of another account. */
export function firstConfig(settings: StreamSettings, options: NatsOptions, isClustered: boolean): StreamSettings {
  const { replicas, maxStreamBytes, placementTags } = options;
  return {
    storage: 'file',
    num_replicas: replicas ?? (isClustered ? 3 : 1),
    placement: placementTags?.length ? { tags: placementTags } : undefined,
    ...settings,
    // A full stream with schedules drops its oldest messages, so it gets a limit only if the account insists.
    max_bytes: settings.allow_msg_schedules ? undefined : (maxStreamBytes ?? settings.max_bytes),
  };
}

/** The configuration to try after the server has refused one, or undefined if no change of ours would help. */
export async function nextConfig(
  config: StreamSettings,
  refusal: unknown,
  options: NatsOptions,
  readAccount: () => Promise<AccountInfo>,
): Promise<StreamSettings | undefined> {
  const { num_replicas: replicas = 1, max_bytes: maxBytes = -1 } = config;
  // A single server may have a cluster name, as leaf nodes do, so the default of 3 replicas falls back to 1.
  if (hasApiCode(refusal, REPLICAS_NEED_CLUSTER) && replicas > 1 && !options.replicas)
    return { ...config, num_replicas: 1 };
  if (hasApiCode(refusal, MAX_BYTES_REQUIRED) && maxBytes <= 0)
    return { ...config, max_bytes: options.maxStreamBytes ?? defaultMaxBytes(await readAccount(), replicas) };
  const reason = refusal instanceof StoreError ? (refusal.cause as ApiError | undefined)?.description : undefined;
  // A stream that asks for no window gets the longest that the server allows.
  if (config.duplicate_window && /duplicates window .* limit/.test(reason ?? ''))
    return { ...config, duplicate_window: undefined };
  return undefined;
}
