import { pack, unpack } from '../../src/payload/wire';
import { idToken } from '../../src/storage/names';
import type { ArchivedEntry, StreamConfig } from '../../src/storage/nats/archive';
import { streamName } from '../../src/storage/nats/stream';
import { blobOf, decode, decodeIfSound } from '../../src/storage/records';
import { shardOf, stateBucket } from '../../src/storage/runs';
import { encodeSettings, type Settings } from '../../src/storage/settings';
import { type BackupSummary, readBackup } from './file';
import { isState } from './streams';

export type Move = (stream: string, entry: ArchivedEntry) => [stream: string, entry: ArchivedEntry];

interface Layout {
  configs: StreamConfig[];
  settings: Uint8Array;
}

/**
 * Lays a backup out over another number of state buckets. All the entries of a workflow id go to the bucket of its head,
 * and a pointer to a blob is changed to name that bucket. It reads the file, and writes nothing.
 */
export async function reshard(
  path: string,
  { summary: { namespace }, configs, settings }: Layout & { summary: BackupSummary },
  shards: number,
): Promise<Layout & { move: Move }> {
  const owners = await findOwners(path, shards);
  const nameOf = (shard: number): string => streamName(namespace, stateBucket(shard));
  const template = configs.find(({ name }) => isState(name));
  const states = Array.from({ length: template ? shards : 0 }, (_, shard) => ({
    ...template,
    name: `KV_${nameOf(shard)}`,
    subjects: [`$KV.${nameOf(shard)}.>`],
  }));
  const move: Move = (stream, entry) => {
    if (!isState(stream)) return [stream, entry];
    const workflowId = workflowIdOf(entry);
    // What belongs to no workflow in the file can go anywhere. The repair removes or reports it.
    const shard = workflowId === undefined ? (owners.get(ownerOf(entry.key)) ?? 0) : shardOf(workflowId, shards);
    return [`KV_${nameOf(shard)}`, { ...entry, value: pointingTo(stateBucket(shard), entry) }];
  };
  return {
    configs: [...configs.filter(({ name }) => !isState(name)), ...states],
    settings: encodeSettings({ ...decode<Settings>(settings, 'The namespace'), shards }),
    move,
  };
}

/** What the entries that must stay together have in common: the token of their workflow id, or an archived run's key. */
function ownerOf(key: string): string {
  const tokens = key.split('.');
  if (tokens[0] === 'run') return key;
  if (tokens[0] === 'head') return tokens[1];
  if ((tokens[0] === 'part' || tokens[0] === 'pin') && tokens.length > 3) return tokens[2];
  throw new Error(
    `The backup has the key ${key} in a state bucket, and its shard is not known. Restore it without --shards.`,
  );
}

/** Undefined if the entry alone does not say, as when its key holds only a digest of the id. */
function workflowIdOf({ key, value }: ArchivedEntry): string | undefined {
  const owner = ownerOf(key);
  if (owner !== key && !owner.startsWith('=')) return owner;
  if (!/^(head|run)\./.test(key)) return undefined;
  const workflowId = decodeIfSound<{ workflowId: unknown }>(value, `The record ${key}`)?.workflowId;
  return typeof workflowId === 'string' ? workflowId : undefined;
}

/** The shards of the entries that do not name their workflow id, found from the heads and archived runs that do. */
async function findOwners(path: string, shards: number): Promise<Map<string, number | undefined>> {
  const owners = new Map<string, number | undefined>();
  for await (const entry of stateEntries(path))
    if (workflowIdOf(entry) === undefined) owners.set(ownerOf(entry.key), undefined);
  if (owners.size === 0) return owners;
  for await (const entry of stateEntries(path)) {
    const workflowId = workflowIdOf(entry);
    if (workflowId === undefined) continue;
    for (const owner of [idToken(workflowId), ownerOf(entry.key)])
      if (owners.has(owner)) owners.set(owner, shardOf(workflowId, shards));
  }
  return owners;
}

async function* stateEntries(path: string): AsyncGenerator<ArchivedEntry> {
  for await (const frame of readBackup(path))
    if (frame.kind === 'entries' && isState(frame.stream)) yield* frame.entries;
}

function pointingTo(bucket: string, { key, value }: ArchivedEntry): Uint8Array {
  // Only a segment or a page of receipts can be a pointer. A longer key is a chunk, which is no record.
  const blob = /^part(\.[^.]+){3}$/.test(key) ? blobOf(value, `The record ${key}`) : undefined;
  if (!blob) return value;
  const [format, standIn] = unpack<unknown[]>(value);
  return pack([format, standIn, { ...blob, bucket }]);
}
