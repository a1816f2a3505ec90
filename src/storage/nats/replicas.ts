import { ValueError } from '../../base/errors';
import { inParallel } from '../../base/parallel';
import { throughOutage } from '../retries';
import { StoreError } from '../store';
import { systemClock } from '../system';
import type { NatsArchive } from './archive';
import { hasApiCode, REPLICAS_NEED_CLUSTER, STREAM_NAME_IN_USE, STREAM_NOT_FOUND } from './errors';
import { hasLeader } from './leader';
import type { Link } from './link';
import { REPLICAS_METADATA } from './mesh-stream';

const STREAMS_AT_ONCE = 8;
const LOOK_EVERY_MS = 250;

interface Replicated {
  config: { num_replicas: number; metadata?: Record<string, string> };
  cluster?: { leader?: string; leader_since?: string; replicas?: { current?: boolean; offline?: boolean }[] };
}

type ConsumerInfo = Replicated & { name: string };

export interface StreamReplicas {
  name: string;
  replicas: number;
  consumers: number;
  /** Whether it and all its consumers have that many replicas, with a leader, and none of them behind. */
  isCurrent: boolean;
}

/** Reads and changes the number of replicas of a namespace's streams and consumers. */
export class Replicas {
  constructor(
    private readonly link: Link,
    private readonly archive: NatsArchive,
    private readonly meshStream: string,
  ) {}

  async list(): Promise<StreamReplicas[]> {
    return (await inParallel(await this.names(), STREAMS_AT_ONCE, (name) => this.visit(name))).flat();
  }

  /**
   * Resolves once every stream and consumer has `replicas` current copies. The mesh bucket goes first and notes the
   * number, so that streams made from then on get it too. Safe to repeat, and to run while the mesh works.
   */
  async set(replicas: number, timeoutMs: number): Promise<StreamReplicas[]> {
    const giveUpAt = systemClock.elapsed() + timeoutMs;
    const done = new Map<string, StreamReplicas>();
    const settle = async (name: string): Promise<void> => {
      for (; ; await this.link.pause(LOOK_EVERY_MS)) {
        const [stream] = await this.visit(name, replicas);
        if (!stream) return;
        if (stream.isCurrent && stream.replicas === replicas) return void done.set(name, stream);
        if (systemClock.elapsed() < giveUpAt) continue;
        throw new StoreError(
          'unavailable',
          `The replicas of ${name} have not caught up yet. Check that every server is up, and run this again.`,
        );
      }
    };
    // The list is read until it has nothing new, since a stream may have been on its way with the old number.
    for (let names = await this.names(); names.length > 0;) {
      if (names.includes(this.meshStream)) await settle(this.meshStream);
      await inParallel(
        names.filter((name) => !done.has(name)),
        STREAMS_AT_ONCE,
        settle,
      );
      names = (await this.names()).filter((name) => !done.has(name));
    }
    return [...done.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** The namespace's streams. Throws if the server does not have it. */
  async names(): Promise<string[]> {
    const names = await throughOutage(systemClock, () => this.archive.list());
    if (names.includes(this.meshStream)) return names.sort();
    throw new ValueError('The server does not have the namespace. Check the address and the namespace.');
  }

  /** Describes a stream, unless it has been deleted. With `wanted`, it also asks for that many replicas. */
  private visit(name: string, wanted?: number): Promise<StreamReplicas[]> {
    return throughOutage(systemClock, async () => {
      try {
        const info = await this.link.api<Replicated>(`STREAM.INFO.${name}`);
        const isChanged = wanted !== undefined && (await this.update(name, info, wanted));
        const consumers = isChanged ? [] : await this.consumersOf(name);
        if (wanted !== undefined) for (const consumer of consumers) await this.followStream(name, consumer);
        const replicas = info.config.num_replicas;
        const isCurrent = !isChanged && [info, ...consumers].every((each) => each && hasCurrent(each, replicas));
        return [{ name, replicas, consumers: consumers.length, isCurrent }];
      } catch (error) {
        if (hasApiCode(error, STREAM_NOT_FOUND)) return [];
        throw error;
      }
    });
  }

  private async update(name: string, { config }: Replicated, replicas: number): Promise<boolean> {
    const noted = name === this.meshStream ? String(replicas) : undefined;
    if (config.num_replicas === replicas && config.metadata?.[REPLICAS_METADATA] === noted) return false;
    const changed = { ...config, num_replicas: replicas, metadata: { ...config.metadata, [REPLICAS_METADATA]: noted } };
    if (replicas > 1 && noted) await this.checkClustered(name, changed);
    await this.link.api(`STREAM.UPDATE.${name}`, changed);
    return true;
  }

  /**
   * A single server accepts an update to any number of replicas, and keeps one. It does refuse to create such a stream,
   * so it is asked to. A cluster answers that the name is taken.
   */
  private async checkClustered(name: string, config: object): Promise<void> {
    await this.link.api(`STREAM.CREATE.${name}`, config).catch((error: unknown) => {
      if (hasApiCode(error, STREAM_NAME_IN_USE)) return;
      if (!hasApiCode(error, REPLICAS_NEED_CLUSTER)) throw error;
      throw new ValueError(
        'NATS is a single server, and keeps one replica. Do not add it to a cluster as it is, which loses its ' +
          'streams. Back the namespace up, and restore it to the cluster.',
      );
    });
  }

  /** A consumer has its stream's replicas, unless someone has given it a number of its own. */
  private async followStream(stream: string, consumer: ConsumerInfo | undefined): Promise<void> {
    if (!consumer?.config.num_replicas) return;
    const request = { stream_name: stream, config: { ...consumer.config, num_replicas: 0 }, action: 'update' };
    await this.link.api(`CONSUMER.CREATE.${stream}.${consumer.name}`, request);
  }

  /** A consumer that does not answer, as in an election, is undefined. */
  private async consumersOf(stream: string): Promise<(ConsumerInfo | undefined)[]> {
    type Page = { total: number; consumers: ConsumerInfo[] | null; missing?: string[] };
    const found: (ConsumerInfo | undefined)[] = [];
    for (;;) {
      const page = await this.link.api<Page>(`CONSUMER.LIST.${stream}`, { offset: found.length });
      const items = [...(page.consumers ?? []), ...(page.missing ?? []).map(() => undefined)];
      if (found.push(...items) >= page.total || items.length === 0) return found;
    }
  }
}

function hasCurrent(info: Replicated, replicas: number): boolean {
  const followers = info.cluster?.replicas ?? [];
  return hasLeader(info) && followers.length === replicas - 1 && followers.every((one) => one.current && !one.offline);
}
