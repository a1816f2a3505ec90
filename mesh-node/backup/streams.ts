import type { Connection } from '../../src/access/connection';
import type { NatsArchive } from '../../src/storage/nats/archive';
import { NatsStore } from '../../src/storage/nats/store';
import { streamName } from '../../src/storage/nats/stream';
import { MESH_BUCKET } from '../../src/storage/settings';

export interface NamespaceStreams {
  store: NatsStore;
  archive: NatsArchive;
}

/** Opens a namespace's streams. Unlike a client's first call, this stores no settings. */
export async function openStreams(connection: Connection, namespace: string): Promise<NamespaceStreams> {
  const store = await connection.backend.open(namespace);
  if (store instanceof NatsStore) return { store, archive: store.archive() };
  throw new TypeError('Only a namespace on a NATS server has streams to back up, restore or replicate.');
}

export function isBucket(stream: string): boolean {
  return stream.startsWith('KV_');
}

/** Whether the stream is one of the buckets that hold workflows' records. */
export function isState(stream: string): boolean {
  return /^KV_.*_state-u\d+(-h\w+)?$/.test(stream);
}

export function meshStream(namespace: string): string {
  return `KV_${streamName(namespace, MESH_BUCKET)}`;
}
