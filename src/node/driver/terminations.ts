import { type Cancel, delay } from '../../base/clock';
import type { EventOf } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { Mesh } from '../../storage/mesh';
import { withRetries } from '../../storage/retries';
import { findSoundRun, unlessDamaged } from './chain';
import type { RunAccess } from './feature-driver';

/** A termination counts as under way in a tree for this long after the latest notice of it. */
const NOTICE_MS = 3_000;
const LONGEST_HOLD_MS = 30_000;
const MAX_ANCESTORS_READ = 32;
const MAX_TREES = 1_000;

/** Tells all nodes that a termination is on its way down the tree that the run belongs to. */
export function announceTermination({ mesh, workflowId, run }: RunAccess): void {
  mesh.channels.terminations().tell({ rootId: run.parent?.root.workflowId ?? workflowId });
}

/**
 * A termination goes down a tree one level at a time, which is no faster than a workflow that recurses can add levels.
 * So while one is under way, the runs that it is about to reach wait before they start a child.
 */
export class Terminations {
  /** By the workflow id of a tree's root, when the latest notice came. Oldest first. */
  private readonly heardAt = new Map<string, number>();

  constructor(private readonly mesh: Mesh) {}

  listen(): Cancel {
    const { heardAt, mesh } = this;
    return mesh.channels.terminations().listen(({ rootId }) => {
      heardAt.delete(rootId);
      if (heardAt.size >= MAX_TREES) heardAt.delete(heardAt.keys().next().value!);
      heardAt.set(rootId, mesh.clock.elapsed());
    });
  }

  /** Resolves when the run may start a child. Undefined means at once, as it usually is. */
  hold(of: RunAccess): Promise<void> | undefined {
    return this.remainingMs(of.run) > 0 ? this.wait(of) : undefined;
  }

  private async wait(of: RunAccess): Promise<void> {
    const { clock } = this.mesh;
    const endMs = clock.elapsed() + LONGEST_HOLD_MS;
    if (!(await mayBeReached(of))) return;
    for (let waitMs; (waitMs = Math.min(this.remainingMs(of.run), endMs - clock.elapsed())) > 0;)
      await delay(clock, waitMs);
  }

  private remainingMs({ parent }: Run): number {
    const heardAt = parent && this.heardAt.get(parent.root.workflowId);
    return heardAt === undefined ? 0 : heardAt + NOTICE_MS - this.mesh.clock.elapsed();
  }
}

/** False if the run's ancestors show that the termination is in another branch, or does not pass on to this one. */
async function mayBeReached({ mesh, storeRetry, run }: RunAccess): Promise<boolean> {
  let isAbandoned = false;
  for (let { parent } = run, count = 0; parent; count++) {
    if (count >= MAX_ANCESTORS_READ) return true;
    const { workflowId, runId, depth } = parent;
    isAbandoned ||= depth === 0;
    const head = (await unlessDamaged(withRetries(storeRetry, () => mesh.runs.load(workflowId))))?.head;
    const ancestor = head && (await findSoundRun(mesh, storeRetry, head, runId));
    if (!ancestor) return true;
    // A termination with descendants also reaches the children of the earlier runs of its chain.
    const last = head.run?.chainId === ancestor.chainId ? head.run : ancestor;
    if (ancestor.status === 'TERMINATED' && !isAbandoned) return true;
    if (last.status === 'TERMINATED') {
      const closed = await unlessDamaged(withRetries(storeRetry, () => mesh.runs.readLastEvent(workflowId, last)));
      const outcome = (closed as EventOf<'closed'> | undefined)?.outcome;
      if (outcome?.status === 'TERMINATED' && outcome.descendants) return true;
    }
    parent = ancestor.parent;
  }
  return false;
}
