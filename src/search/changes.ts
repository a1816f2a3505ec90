import type { Cancel } from '../base/clock';
import type { Mesh } from '../storage/mesh';
import { inParallel } from '../base/parallel';
import { stateBucket } from '../storage/runs';
import type { Survey } from '../storage/store';
import { readRecord } from './rows';

const POLL_MS = 400;
const MAX_NAMED_PER_SHARD = 32;

/** Receives the ids of the workflows that changed, or undefined if they are too many to list or are not known. */
export type ChangeListener = (workflowIds: string[] | undefined) => void;

/**
 * Polls the state buckets for changes while there are listeners. It needs no search index, and adds no work to writes.
 */
class ChangeWatch {
  private readonly listeners = new Set<ChangeListener>();
  private readonly surveys: Survey[] = [];
  private isPolling = false;

  constructor(private readonly mesh: Mesh) {}

  add(listener: ChangeListener): Cancel {
    const own: ChangeListener = (workflowIds) => listener(workflowIds);
    this.listeners.add(own);
    if (!this.isPolling) void this.poll();
    return () => void this.listeners.delete(own);
  }

  private async poll(): Promise<void> {
    this.isPolling = this.listeners.size > 0;
    if (!this.isPolling) return void (this.surveys.length = 0);
    const shards = Array.from({ length: this.mesh.settings.shards }, (_, shard) => shard);
    // After a failure, the next poll finds the same changes.
    const report = this.mesh.failures.report('look for runs that have changed');
    const changes = await inParallel(shards, 8, (shard) => this.look(shard).catch((error) => report(error) ?? []));
    this.mesh.clock.after(POLL_MS, () => void this.poll());
    const workflowIds = changes.includes(undefined) ? undefined : (changes.flat() as string[]);
    if (workflowIds?.length !== 0) for (const listener of this.listeners) listener(workflowIds);
  }

  private async look(shard: number): Promise<string[] | undefined> {
    const bucket = this.mesh.store.bucket(stateBucket(shard));
    const [before, now] = [this.surveys[shard], await bucket.survey()];
    if (JSON.stringify(before) === JSON.stringify(now)) return [];
    const isOnward = before?.epoch === now.epoch && before.lastRevision < now.lastRevision && before.size <= now.size;
    const heads = isOnward ? await bucket.scan('head.*', before.lastRevision, MAX_NAMED_PER_SHARD) : [];
    const workflowIds = heads.flatMap((entry) => readRecord(entry)?.workflowId ?? []);
    this.surveys[shard] = now;
    // A scan may stop early, so the list of ids is complete only if the scan reached the bucket's last revision.
    return (heads.at(-1)?.revision ?? -1) >= now.lastRevision ? workflowIds : undefined;
  }
}

const watches = new WeakMap<Mesh, ChangeWatch>();

export function onRunsChanged(mesh: Mesh, listener: ChangeListener): Cancel {
  if (!watches.has(mesh)) watches.set(mesh, new ChangeWatch(mesh));
  return watches.get(mesh)!.add(listener);
}
