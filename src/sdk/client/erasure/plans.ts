import type { ErasedRun, ErasureScope } from '../../../access/erasure-scope';
import { pack } from '../../../payload/wire';
import type { Mesh } from '../../../storage/mesh';
import { decodeIfSound, encode } from '../../../storage/records';
import { type StoreRetryPolicy, withRetries } from '../../../storage/retries';
import { scanAll } from '../../../storage/scan';
import { MESH_BUCKET } from '../../../storage/settings';
import type { BatchRun } from '../search/batch';

/** What an erasure is asked for. */
export interface Root {
  workflowId: string;
  /** Set if a batch chose it. Its run may no longer match once it is terminated, so the batch looks here too. */
  batch?: { queryDigest: string; run: BatchRun };
}

/**
 * Some of the runs that an erasure is removing, under `erasing.<token>`. The records that lead to a run go with the
 * erasure, so after an interruption only this tells what is left.
 */
export interface Plan extends Root {
  runs: ErasedRun[];
}

export function readPlans(
  mesh: Mesh,
  storeRetry: StoreRetryPolicy,
  isWanted: (plan: Plan) => boolean,
): Promise<[key: string, plan: Plan][]> {
  return withRetries(storeRetry, async () => {
    const plans: [string, Plan][] = [];
    for await (const { key, value } of scanAll(mesh.store.bucket(MESH_BUCKET), 'erasing.*')) {
      const plan = decodeIfSound<Plan>(value, `The record ${key}`);
      if (Array.isArray(plan?.runs) && isWanted(plan)) plans.push([key, plan]);
    }
    return plans;
  });
}

/** The stored plans of one erasure. */
export class Plans {
  private readonly keys: string[] = [];
  private readonly savedRunIds = new Set<string>();

  constructor(
    private readonly scope: ErasureScope,
    private readonly roots: Map<string, Root>,
  ) {}

  /** Takes on what earlier erasures of these ids have left. */
  async resume(): Promise<void> {
    const { scope, roots } = this;
    for (const [key, plan] of await readPlans(scope.mesh, scope.storeRetry, (it) => roots.has(it.workflowId))) {
      this.keys.push(key);
      for (const run of plan.runs) {
        scope.addRun(scope.addChain(run.workflowId, run.chainId, plan.workflowId), run);
        this.savedRunIds.add(run.runId);
      }
    }
  }

  /** Stores the runs that have been found since the last call. */
  async save(): Promise<void> {
    const { scope, roots, savedRunIds } = this;
    const unsaved = new Map<string, { runs: ErasedRun[]; bytes: number }>();
    const write = (rootId: string, runs: ErasedRun[]): Promise<unknown> => {
      const key = `erasing.${scope.mesh.random.token()}`;
      this.keys.push(key);
      const plan: Plan = { ...roots.get(rootId)!, runs };
      return scope.ask(() => scope.mesh.store.bucket(MESH_BUCKET).write(key, encode(plan)));
    };
    for (const { rootId, runs } of scope.ids.values()) {
      for (const run of runs.values()) {
        if (savedRunIds.has(run.runId)) continue;
        savedRunIds.add(run.runId);
        const part = unsaved.get(rootId) ?? { runs: [], bytes: 0 };
        part.runs.push(run);
        part.bytes += pack(run).length;
        unsaved.set(rootId, part);
        if (part.bytes > scope.mesh.blobs.inlineBytes / 2 && unsaved.delete(rootId)) await write(rootId, part.runs);
      }
    }
    for (const [rootId, { runs }] of unsaved) await write(rootId, runs);
  }

  /** A client's login may not purge this bucket, so each plan is replaced by an empty record that expires at once. */
  async finish(): Promise<void> {
    const { scope } = this;
    const bucket = scope.mesh.store.bucket(MESH_BUCKET);
    for (const key of this.keys) await scope.ask(() => bucket.write(key, encode({}), { ttlMs: 1 }));
  }
}
