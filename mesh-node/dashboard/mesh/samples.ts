import type { MeshState, NodeInfo, ThrottleList } from '../../http/types';

const WINDOW_MS = 300_000;
/** Samples further apart than this leave a gap in the plots, since an average would hide what happened in between. */
const MAX_GAP_MS = 10_000;

export type LiveNode = Exclude<NodeInfo, { state: 'silent' }>;

/** The mesh as its page knows it. */
export type Mesh = MeshState & ThrottleList;

export interface Sample {
  atMs: number;
  /** Attempts per second since the sample before. Unknown for the first. */
  started?: number;
  failed?: number;
  /** Activities that wait for a slot, by task queue. A sample without it is a gap in the plots. */
  backlog?: Map<string, number>;
}

export interface Watch {
  mesh: Mesh;
  samples: Sample[];
}

export function liveNodes({ nodes }: MeshState): LiveNode[] {
  return nodes.filter((node) => node.state !== 'silent');
}

export function addSample(watch: Watch | undefined, mesh: MeshState): Watch {
  const atMs = Date.parse(mesh.time);
  const sinceMs = watch ? atMs - Date.parse(watch.mesh.time) : Infinity;
  if (watch && sinceMs <= 0) return { ...watch, mesh };
  const samples = (watch?.samples ?? []).filter((sample) => sample.atMs > atMs - WINDOW_MS);
  const backlog = new Map(mesh.taskQueues.map(({ name, activities }) => [name, activities.waiting]));
  if (!watch || sinceMs > MAX_GAP_MS) {
    return { mesh, samples: [...samples, ...(samples.length ? [{ atMs: atMs - 1 }] : []), { atMs, backlog }] };
  }

  // Rates are computed node by node, since the totals jump when a node joins or leaves.
  const before = new Map(liveNodes(watch.mesh).map(({ id, counts }) => [id, counts]));
  const rate = (name: 'activitiesStarted' | 'activitiesFailed'): number =>
    (1_000 / sinceMs) *
    liveNodes(mesh).reduce((sum, { id, counts }) => sum + counts[name] - (before.get(id) ?? counts)[name], 0);
  return {
    mesh,
    samples: [...samples, { atMs, backlog, started: rate('activitiesStarted'), failed: rate('activitiesFailed') }],
  };
}
