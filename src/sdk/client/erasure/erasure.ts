import type { Call } from '../../../access/core';
import { type ErasedId, type ErasedRun, ErasureScope, type FeatureErasure } from '../../../access/erasure-scope';
import type { Access } from '../../../access/sender';
import { delay } from '../../../base/clock';
import { inParallel } from '../../../base/parallel';
import { openRun } from '../../../engine/head';
import { FEATURES } from '../../../features';
import type { Feature } from '../../../node/feature';
import { findSoundRun } from '../../../node/driver/chain';
import { cleanUpRun, removeExpiredRun } from '../../../node/driver/clean-up';
import { LATE_WRITES_MS } from '../../../node/driver/erasure';
import { announceErasure } from '../../../storage/erasures';
import { backoffMs } from '../../../storage/retries';
import { StoreError } from '../../../storage/store';
import { type AskIndex, RunFinder } from './find-runs';
import { clearHead, loadHead } from './heads';
import { eraseMessages } from './messages';
import { Plans, type Root } from './plans';
import type { ErasureReport } from './types';

const IDS_AT_ONCE = 16;
const MAX_PASSES = 30;
const MAX_IDS_NAMED = 1_000;
/** How long a run's owner gets to clean up after it, before the erasure does that itself. */
const CLEAN_UP_MS = 10_000;

/**
 * Removes all that NATS holds of some workflow ids. It needs no node, and is safe beside nodes at work: runs are first
 * terminated and cleaned up in the usual way, and the search is repeated until it finds nothing that they wrote
 * meanwhile.
 */
export class Erasure {
  private readonly scope: ErasureScope;
  private readonly access: Access & { features: readonly Feature[] };
  private readonly features: FeatureErasure[];
  private readonly finder: RunFinder;
  private readonly plans: Plans;
  private readonly cleanedUp = new Set<string>();
  private readonly removed = new Set<ErasedRun>();
  private readonly cleared = new Set<ErasedId>();

  /** With an index to ask, descendants are erased too. */
  constructor(
    { mesh, sender }: Call,
    roots: Root[],
    private readonly askIndex: AskIndex | undefined,
    isDryRun: boolean,
  ) {
    const scope = (this.scope = new ErasureScope(mesh, isDryRun));
    for (const { workflowId } of roots) scope.addRoot(workflowId);
    this.access = { mesh, sender, features: FEATURES, storeRetry: scope.storeRetry };
    this.features = FEATURES.flatMap((feature) => feature.erasure?.(scope) ?? []);
    this.finder = new RunFinder(scope, this.features, askIndex);
    this.plans = new Plans(scope, new Map(roots.map((root) => [root.workflowId, root])));
  }

  async run(): Promise<ErasureReport> {
    const { scope, plans, finder } = this;
    const { mesh } = scope;
    await plans.resume();
    if (scope.isDryRun) {
      await finder.find();
      await this.removeSharedRecords();
      return this.report;
    }
    for (let passes = 1; !(await this.takePass()); passes++) {
      if (passes < MAX_PASSES) continue;
      const message = 'The workflow keeps being started or sent to. Stop what does that, and run the erasure again.';
      throw new StoreError('conflict', message);
    }
    // An activity that ignores its cancellation may still write, or fail for good and leave its arguments in a dead letter.
    await inParallel([...finder.withOpenActivities], IDS_AT_ONCE, ({ workflowId, runId, taskQueues }) => {
      const expiry = { kind: 'expire', workflowId, runId, taskQueues, withDeadLetters: true } as const;
      return scope.ask(() => mesh.inboxes.postAt(taskQueues[0], mesh.clock.now() + LATE_WRITES_MS, expiry));
    });
    await announceErasure(mesh, scope.storeRetry, [...scope.ids.keys()]);
    await plans.finish();
    return this.report;
  }

  private get report(): ErasureReport {
    const { ids, counts } = this.scope;
    const withRuns = [...ids.values()].filter(({ runs }) => runs.size > 0);
    return {
      workflowIds: withRuns
        .slice(0, MAX_IDS_NAMED)
        .map(({ workflowId }) => workflowId)
        .sort(),
      ...counts,
    };
  }

  /** Resolves to true if there was nothing left to remove. */
  private async takePass(): Promise<boolean> {
    const { scope, removed, cleared } = this;
    const before = JSON.stringify(scope.counts);
    const seen = await this.finder.find();
    await this.plans.save();
    const active = [...seen].filter(([, { isActive }]) => isActive).map(([id]) => id);
    // A run that closes may start children, so the search begins again.
    if ((await inParallel(active, IDS_AT_ONCE, (id) => this.stop(id))).includes(true)) return false;

    await this.removeSharedRecords();
    const ids = [...scope.ids.values()].filter(
      (id) => seen.has(id) || !cleared.has(id) || [...id.runs.values()].some((run) => !removed.has(run)),
    );
    await inParallel(ids, IDS_AT_ONCE, async (id) => {
      if (!(await clearHead(scope, id))) return;
      cleared.add(id);
      await inParallel([...id.runs.values()], 4, (run) => this.removeRun(run));
    });
    return ids.length === 0 && before === JSON.stringify(scope.counts);
  }

  private async removeSharedRecords(): Promise<void> {
    for (const feature of this.features) await feature.remove();
    await eraseMessages(this.scope);
  }

  private async removeRun(run: ErasedRun): Promise<void> {
    const { scope } = this;
    const expiry = { kind: 'expire', ...run } as const;
    await scope.ask(() => scope.mesh.inboxes.cancelExpiry(run.taskQueues[0], run.runId));
    await scope.ask(() => removeExpiredRun(scope.mesh, FEATURES, expiry));
    this.removed.add(run);
  }

  /** Terminates the id's open run, and sees that its parent, children and hooks are dealt with. True if any was due. */
  private async stop({ workflowId }: ErasedId): Promise<boolean> {
    const { scope, access, cleanedUp } = this;
    const { mesh, sender, storeRetry } = access;
    const giveUpAt = mesh.clock.elapsed() + CLEAN_UP_MS;
    let head = (await loadHead(scope, workflowId))?.head;
    const open = head && openRun(head);
    const isOpen = scope.coversRun(workflowId, open);
    if (isOpen) {
      const stamp = { id: mesh.random.token(), sentAtMs: mesh.clock.now(), workflowId };
      const descendants = this.askIndex ? true : undefined;
      await sender.submitToRun(
        { kind: 'terminate', reason: 'Workflow erased', descendants, ...stamp },
        storeRetry,
        head,
      );
    }
    for (let waits = 1, wasDue = isOpen; ; waits++) {
      head = (await loadHead(scope, workflowId))?.head;
      const runId = head?.unsettled?.find((it) => !cleanedUp.has(it) && scope.ids.get(workflowId)!.runs.has(it));
      const run = runId === undefined ? undefined : await findSoundRun(mesh, storeRetry, head!, runId);
      if (!run) return wasDue;
      wasDue = true;
      const owner = mesh.channels.owner(run.taskQueue, mesh.partitions.of(run.taskQueue, workflowId));
      if (mesh.clock.elapsed() < giveUpAt && typeof (await owner.ask({ ping: true }, CLEAN_UP_MS)) === 'object') {
        await delay(mesh.clock, backoffMs(waits));
      } else {
        await cleanUpRun(access, head!, run.runId);
        cleanedUp.add(run.runId);
      }
    }
  }
}
