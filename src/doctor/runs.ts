import { openRun, type Run } from '../engine/head';
import type { Mesh } from '../storage/mesh';
import { isDamage } from '../storage/records';
import { decodeHead, stateBucket } from '../storage/runs';
import { scanAll } from '../storage/scan';
import type { Bucket } from '../storage/store';
import { counted, listed, type Notes } from './report';

/** Nodes mend a lost alarm within this time. */
const OVERDUE_MS = 60_000;

/** When the run was to be woken, if that is so long ago that something holds it up. */
export function overdueSince(run: Run, nowMs: number): number | undefined {
  const dueAtMs = Math.min(run.alarms?.[0] ?? Infinity, run.deadlineMs ?? Infinity);
  return dueAtMs < nowMs - OVERDUE_MS ? dueAtMs : undefined;
}

/** Reads the heads of up to `maxWorkflows` workflows. `exists` keeps it from creating a bucket. */
export async function checkRuns(
  notes: Notes,
  mesh: Mesh,
  maxWorkflows: number,
  exists: (bucket: Bucket) => boolean,
): Promise<void> {
  const [paused, overdue, damaged] = [new Set<string>(), new Set<string>(), new Set<string>()];
  const { shards } = mesh.settings;
  for (let shard = 0, left = maxWorkflows; shard < shards; shard++) {
    const bucket = mesh.store.bucket(stateBucket(shard));
    for await (const { key, value } of exists(bucket) ? scanAll(bucket, 'head.*') : []) {
      if (left-- <= 0) {
        notes.skip(['runs'], `Only ${counted(maxWorkflows, 'workflow')} could be read. Raise --max-workflows.`);
        break;
      }
      try {
        const head = decodeHead(value, key);
        const run = openRun(head);
        if (run?.paused) paused.add(head.workflowId);
        if (run && overdueSince(run, mesh.clock.now()) !== undefined) overdue.add(head.workflowId);
      } catch (error) {
        if (!isDamage(error)) throw error;
        damaged.add(key);
      }
    }
  }

  const name = (ids: Set<string>): string => `${counted(ids.size, 'run')}: ${listed(ids)}.`;
  if (overdue.size > 0) {
    const remedy = '"jetmesh describe" says what holds each up. If nothing does, run "jetmesh repair".';
    notes.fault('runs', `A timer or timeout is over a minute late in ${name(overdue)}`, remedy);
  }
  if (damaged.size > 0) {
    const remedy = '"jetmesh repair --dry-run" lists them. Restore them from a backup, or terminate their workflows.';
    notes.fault('runs', `The record is damaged in ${name(damaged)}`, remedy);
  }
  if (paused.size > 0) {
    const remedy =
      '"jetmesh describe" shows the cause. They go on once the code is fixed. Move those that are pinned to a version with "jetmesh migrate".';
    notes.warn('runs', `A bug has paused ${name(paused)}`, remedy);
  }
}
