import type { Connection } from '../../src/access/connection';
import { audited } from '../../src/storage/audit/audited';
import type { Actor } from '../../src/storage/audit/records';
import type { StreamReplicas } from '../../src/storage/nats/replicas';
import { OUTAGE_MS, retryStoreFor } from '../../src/storage/retries';
import { openStreams } from './streams';

export async function listReplicas(connection: Connection, namespace: string): Promise<StreamReplicas[]> {
  const { store } = await openStreams(connection, namespace);
  const release = connection.backend.hold();
  return store.replicas().list().finally(release);
}

export async function setReplicas(
  connection: Connection,
  namespace: string,
  replicas: number,
  timeoutMs: number,
  actor: Actor,
): Promise<StreamReplicas[]> {
  const { store } = await openStreams(connection, namespace);
  const release = connection.backend.hold();
  try {
    // This comes first, since opening a namespace that is missing would create it.
    await store.replicas().names();
    const mesh = await connection.openMesh(namespace);
    const acting = { mesh, storeRetry: retryStoreFor(mesh.clock, OUTAGE_MS), actor };
    return await audited(acting, { action: 'replicas', details: { replicas } }, () =>
      store.replicas().set(replicas, timeoutMs),
    );
  } finally {
    release();
  }
}
