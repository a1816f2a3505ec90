import type { Clock } from '../base/clock';
import { inParallel } from '../base/parallel';
import { messageOf } from '../base/show';
import { CODE_BUCKET } from '../quorum/deployments';
import type { StreamFacts } from '../storage/server-facts';
import type { Mesh } from '../storage/mesh';
import { workBucket } from '../storage/names';
import { retryStoreFor, withRetries } from '../storage/retries';
import { stateBucket } from '../storage/runs';
import { MESH_BUCKET } from '../storage/settings';
import { type AppendLog, type Inspector, isStoreError, type Log } from '../storage/store';
import { listed, type Notes } from './report';
import { MAKE_ROOM } from './server-rules';

const STREAMS_AT_ONCE = 16;
/** Longer than an ordinary election. */
const ELECTION_MS = 10_000;

export const RESTART_SERVER = 'Read the log of the NATS server that leads it, and restart that server.';

/** By task queue, the buckets that features keep. */
export type FeatureBuckets = (taskQueue: string) => string[];

/** The buckets and queues that the work of these task queues uses. */
export function logsOf(mesh: Mesh, taskQueues: string[], featureBuckets: FeatureBuckets): Log[] {
  const buckets = new Set([
    MESH_BUCKET,
    ...Array.from({ length: mesh.settings.shards }, (_, shard) => stateBucket(shard)),
    ...taskQueues.flatMap((taskQueue) => [workBucket(taskQueue), ...featureBuckets(taskQueue)]),
  ]);
  return [
    ...[...buckets].map((name) => mesh.store.bucket(name)),
    mesh.deadLetters.bucket,
    mesh.starts,
    mesh.signals,
    ...taskQueues.flatMap((taskQueue) => [mesh.inboxes.queue(taskQueue), mesh.tasks.queue(taskQueue)]),
  ];
}

export function describeDisabled(stream: string, why: string): string {
  return `NATS has disabled the stream ${stream} after a write error (${why}), and it takes no writes.`;
}

/** Repeats a call through an election. */
function patiently<T>(clock: Clock, call: () => Promise<T>): Promise<T> {
  return withRetries(retryStoreFor(clock, ELECTION_MS), call);
}

/** Resolves to the streams that exist and answer. One that does not answer is a fault. */
export async function readStreams<L extends Log | AppendLog>(
  notes: Notes,
  clock: Clock,
  inspector: Inspector,
  logs: L[],
): Promise<Map<L, StreamFacts>> {
  const streams = new Map<L, StreamFacts>();
  const silent = new Map<string, unknown>();
  // The streams share one wait, or an outage would cost it once for each.
  const storeRetry = retryStoreFor(clock, ELECTION_MS);
  await inParallel(logs, STREAMS_AT_ONCE, (log) =>
    notes.attempt(['streams', 'replicas', 'room'], async () => {
      try {
        const facts = await withRetries(storeRetry, () => inspector.stream(log));
        if (facts) streams.set(log, facts);
      } catch (error) {
        if (isStoreError(error, 'unavailable')) silent.set(inspector.nameOf(log), error);
        throw error;
      }
    }),
  );
  if (silent.size > 0) {
    const message = `These streams do not answer: ${listed(silent.keys())}. ${messageOf([...silent.values()][0])}`;
    notes.fault('streams', message, 'Bring most of the NATS servers up, and check the routes between them.');
  }
  return streams;
}

/** An append log drops its oldest entries by design, so its limits of age and size are no finding. */
export function withoutLimits(facts: StreamFacts): StreamFacts {
  return { ...facts, dropsBy: [], maxBytes: Infinity };
}

/** Finds the streams that can be read but not written. Resolves to those that are disabled. */
export async function checkWrites(notes: Notes, mesh: Mesh, inspector: Inspector, logs: Log[]): Promise<Set<Log>> {
  const disabled = new Set<Log>();
  const meshBucket = mesh.store.bucket(MESH_BUCKET);
  // A client may purge neither. It makes the write below to the first, and only a deployment writes to the second.
  const closedToClients: Log[] = [meshBucket, mesh.store.bucket(CODE_BUCKET)];
  await inParallel(logs, STREAMS_AT_ONCE, (log) =>
    notes.attempt(closedToClients.includes(log) ? [] : ['streams'], async () => {
      const why = await inspector.whyDisabled(log);
      if (why === undefined) return;
      disabled.add(log);
      notes.fault('streams', describeDisabled(inspector.nameOf(log), why), RESTART_SERVER);
    }),
  );
  if (disabled.has(meshBucket)) return disabled;
  await notes.attempt(['streams', 'room'], () =>
    patiently(mesh.clock, () => mesh.probeRoom()).catch((error: unknown) => {
      if (isStoreError(error, 'full')) return notes.fault('room', `The store is full. ${error.message}`, MAKE_ROOM);
      if (!isStoreError(error, 'unavailable')) throw error;
      const message = `The stream ${inspector.nameOf(meshBucket)} can be read, but takes no writes. ${error.message}`;
      notes.fault('streams', message, RESTART_SERVER);
    }),
  );
  return disabled;
}
