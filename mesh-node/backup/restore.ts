import type { Connection } from '../../src/access/connection';
import { Repair, type RepairReport } from '../../src/access/repair/repair';
import { headersOfCopy } from '../../src/access/public-messages';
import { pinStartMessage } from '../../src/access/start-message';
import { messageOf } from '../../src/base/show';
import { FEATURES } from '../../src/features';
import { QUORUM_SUBJECT } from '../../src/quorum/channels';
import { audited } from '../../src/storage/audit/audited';
import type { Actor } from '../../src/storage/audit/records';
import type { Backend } from '../../src/storage/backend';
import { Mesh } from '../../src/storage/mesh';
import { isMarkerOrCanary } from '../../src/storage/names';
import type { ArchivedEntry, ArchivedStream, StreamConfig } from '../../src/storage/nats/archive';
import { streamName } from '../../src/storage/nats/stream';
import { decode, decodeIfSound, encode, refuseIfNewer } from '../../src/storage/records';
import { OUTAGE_MS, retryStoreFor } from '../../src/storage/retries';
import { scanAll } from '../../src/storage/scan';
import { MESH_BUCKET, RESTORING, type Settings, SETTINGS_KEY } from '../../src/storage/settings';
import { type BackupSummary, readBackup } from './file';
import { type Move, reshard } from './reshard';
import { isState, meshStream, openStreams, type NamespaceStreams } from './streams';

const PING_TIMEOUT_MS = 2_000;

export interface Contents {
  summary: BackupSummary;
  configs: StreamConfig[];
  settings: Uint8Array;
  lastRevision: number;
  /** Where an entry goes, and as what, if not to the stream that it came from. */
  move?: Move;
}

export interface RestoreReport extends BackupSummary {
  repair: RepairReport;
}

/** Reads all of a backup, and throws unless it is whole. It needs no server. */
export async function inspectBackup(path: string): Promise<Contents> {
  const configs: StreamConfig[] = [];
  let summary: BackupSummary | undefined;
  let settings: Uint8Array | undefined;
  let [count, lastRevision] = [0, 0];
  for await (const frame of readBackup(path)) {
    if (frame.kind === 'stream') configs.push(frame.config);
    else if (frame.kind === 'end') summary = frame.summary;
    else if (frame.kind === 'entries') {
      count += frame.entries.length;
      lastRevision = Math.max(lastRevision, frame.entries.at(-1)!.revision);
      settings = frame.entries.findLast((entry) => isSettings(frame.stream, entry))?.value ?? settings;
    }
  }
  if (summary?.entries !== count || summary.streams !== configs.length || !settings)
    throw new Error(`${path} is not a whole backup: parts of it are missing.`);
  refuseIfNewer(settings, `The namespace in ${path}`);
  return { summary, configs, settings, lastRevision };
}

/**
 * Fills an empty namespace from a backup, and repairs it. Until that is done, a marker in place of the namespace's
 * settings makes nodes and clients refuse it. So a restore that is cut short is never taken for a working mesh, and can
 * be run again.
 */
export async function restore(
  connection: Connection,
  namespace: string,
  path: string,
  onProgress?: (entries: number) => void,
  actor?: Actor,
  shards?: number,
): Promise<RestoreReport> {
  const inFile = await inspectBackup(path);
  const { summary, configs } = inFile;
  if (summary.namespace !== namespace)
    throw new Error(`${path} holds the namespace "${summary.namespace}", not "${namespace}". Name that one.`);
  const target = await openStreams(connection, namespace);
  const foreign = configs.find(({ name }) => !target.archive.owns(name));
  if (foreign) throw new Error(`${path} holds the stream ${foreign.name}, which is not of its namespace.`);
  const contents = shards === undefined ? inFile : { ...inFile, ...(await reshard(path, inFile, shards)) };

  const { backend } = connection;
  const release = backend.hold();
  try {
    const leftovers = await checkEmpty(target);
    try {
      const repair = await fill(target, backend, path, contents, leftovers, onProgress, actor);
      return { ...summary, repair };
    } catch (cause) {
      throw new Error(`The restore stopped, and can be run again: ${messageOf(cause)}`, { cause });
    }
  } finally {
    release();
  }
}

/**
 * Throws unless the namespace is empty or holds an unfinished restore, and gives the streams to delete. Settings alone
 * do not count as data, since any client's first call stores them.
 */
async function checkEmpty({ store, archive }: NamespaceStreams): Promise<StreamConfig[]> {
  const { namespace } = store;
  const pong = await store.bus.request(QUORUM_SUBJECT, Buffer.from('{"type":"ping"}'), PING_TIMEOUT_MS);
  if (typeof pong !== 'string') throw new Error(`Nodes are running in the namespace "${namespace}". Stop them first.`);

  const streams = await Promise.all((await archive.list()).map((name) => archive.describe(name)));
  const isMesh = ({ config }: { config: StreamConfig }): boolean => config.name === meshStream(namespace);
  const settings = streams.some(isMesh) ? await store.bucket(MESH_BUCKET).read(SETTINGS_KEY) : undefined;
  const isUnfinished =
    settings && RESTORING in (decodeIfSound<object>(settings.value, `The namespace "${namespace}"`) ?? {});
  const filled = streams.filter((stream) => stream.state.messages > 0 && !isMesh(stream));
  const hasData = await Promise.all(filled.map(({ config }) => holdsData(archive.open(config))));
  const used = filled[hasData.indexOf(true)];
  if (!used || isUnfinished) return streams.map(({ config }) => config);
  throw new Error(
    `The namespace "${namespace}" is not empty: ${used.config.name} holds data, and a restore replaces none. ` +
      'Restore to an empty server or account.',
  );
}

/** A node that has had no work still leaves markers and canaries in its inbox and task streams. */
async function holdsData(stream: ArchivedStream): Promise<boolean> {
  if (!/\.q\.(inbox|tasks)_/.test(stream.prefix)) return true;
  for await (const { key } of scanAll(stream, '>')) if (!isMarkerOrCanary(key)) return true;
  return false;
}

async function fill(
  { store, archive }: NamespaceStreams,
  backend: Backend,
  path: string,
  { summary, configs, lastRevision, settings, move }: Contents,
  leftovers: StreamConfig[],
  onProgress?: (entries: number) => void,
  actor?: Actor,
): Promise<RepairReport> {
  const { clock } = backend;
  const mesh = meshStream(store.namespace);
  // The stream with the marker is deleted last and created first, so that partial data never exists without the marker.
  const meshLast = (a: StreamConfig, b: StreamConfig): number => Number(a.name === mesh) - Number(b.name === mesh);
  for (const config of leftovers.toSorted(meshLast)) await archive.open(config).destroy();

  // Revisions start above any that the old mesh can have reached, so that a revision cached from it is always stale.
  const first_seq = Math.max(lastRevision + 1, Math.floor(clock.now()) * 1_000);
  const streams = new Map<string, ArchivedStream>();
  let markerRevision = 0;
  for (const config of configs.toSorted(meshLast).toReversed()) {
    const stream = archive.open({ ...config, first_seq });
    await stream.ensure();
    streams.set(config.name, stream);
    if (config.name === mesh)
      markerRevision = await stream.put({ key: SETTINGS_KEY, value: encode({ [RESTORING]: true }) });
  }

  let count = 0;
  for await (const frame of readBackup(path)) {
    if (frame.kind !== 'entries') continue;
    const entries = frame.entries.filter((entry) => !isSettings(frame.stream, entry));
    await Promise.all(
      entries.map((entry) => {
        const adapted = adapt(frame.stream, entry, summary, clock.now());
        const [name, moved] = move?.(frame.stream, adapted) ?? [frame.stream, adapted];
        return streams.get(name)!.put(moved);
      }),
    );
    onProgress?.((count += frame.entries.length));
  }

  const restored = Mesh.withSettings(store, backend, decode<Settings>(settings, 'The namespace'));
  const finish = async (): Promise<RepairReport> => {
    const report = await new Repair(restored, FEATURES, {}).run();
    await store.bucket(MESH_BUCKET).write(SETTINGS_KEY, settings, { revision: markerRevision });
    return report;
  };
  if (!actor) return finish();
  // The entry comes after the restored ones, and before the namespace opens.
  const action = {
    action: 'restore',
    details: { backupTime: new Date(summary.takenAtMs).toISOString(), shards: move && restored.settings.shards },
  };
  return audited({ mesh: restored, storeRetry: retryStoreFor(clock, OUTAGE_MS), actor }, action, finish);
}

/**
 * Adjusts an entry for the time of the restore. An entry that has expired is still written, with a TTL of a second,
 * since it may replace an older version in the file. A closed run keeps the time that it had left, since its receipts
 * must outlast the restored copies of its inputs.
 */
function adapt(stream: string, entry: ArchivedEntry, backup: BackupSummary, nowMs: number): ArchivedEntry {
  const { storedAtMs, ttlMs } = entry;
  const isStart = stream === streamName(backup.namespace, 'starts');
  if (isStart || stream === streamName(backup.namespace, 'signals')) {
    // The message may have taken effect during the backup, and its receipt knows it by its old revision and time.
    const original = { ...entry, headers: entry.publicHeaders };
    const value = isStart ? pinStartMessage(original) : entry.value;
    return { ...entry, value, restoredHeaders: headersOfCopy(original) };
  }
  if (ttlMs === undefined) return entry;
  return { ...entry, ttlMs: storedAtMs + ttlMs - (isState(stream) ? backup.takenAtMs : nowMs) };
}

function isSettings(stream: string, { key }: ArchivedEntry): boolean {
  return key === SETTINGS_KEY && /^KV_.*_mesh(-h\w+)?$/.test(stream);
}
