import type { ErasedId, ErasedRun, ErasureScope, FeatureErasure } from '../../../access/erasure-scope';
import { inParallel } from '../../../base/parallel';
import { queuesOf, type Run } from '../../../engine/head';
import { unlessDamaged } from '../../../node/driver/chain';
import { anyOf, type Column, type Filter } from '../../../search/filter';
import { MAX_PAGE_SIZE } from '../../../search/page-size';
import type { RunBody } from '../../../search/rows';
import { DEFAULT_ORDER, type Position, type Searchable, select } from '../../../search/select';
import { decodeHint } from '../../../storage/records';
import type { ArchivedRun } from '../../../storage/runs';
import { isRun } from '../../../storage/shapes';
import type { Bucket } from '../../../storage/store';
import { loadHead, readReceipts } from './heads';

const HEADS_AT_ONCE = 8;
const VALUES_PER_QUERY = 200;

export type AskIndex = (question: (db: Searchable) => Promise<void>) => Promise<void>;

/** Finds the runs of an erasure, and adds them to its scope. */
export class RunFinder {
  /** The runs that closed with an activity open, which may still be at work. */
  readonly withOpenActivities = new Set<ErasedRun>();
  /** By run, how many events its journal had when it was read. */
  private readonly eventsRead = new Map<string, number>();
  private readonly revisionsRead = new Map<string, number>();

  /** Descendants are looked for only if there is an index to ask. */
  constructor(
    private readonly scope: ErasureScope,
    private readonly features: FeatureErasure[],
    private readonly askIndex: AskIndex | undefined,
  ) {}

  /** Resolves to the ids of which it has just seen a run, and whether one of those is open or not cleaned up. */
  async find(): Promise<Map<ErasedId, { isActive: boolean }>> {
    const { scope } = this;
    const seen = new Map<ErasedId, { isActive: boolean }>();
    const seenChains = new Map<ErasedId, number>();
    for (let width = 0; width < scope.width;) {
      await this.askIndex?.((db) => this.findInIndex(db));
      ({ width } = scope);
      const ids = [...scope.ids.values()].filter((id) => seenChains.get(id) !== (id.chains?.size ?? 0));
      // Heads come first, since a run is archived before it leaves its head.
      await inParallel(ids, HEADS_AT_ONCE, async (id) => {
        seenChains.set(id, id.chains?.size ?? 0);
        const found = await this.findInHead(id);
        if (found) seen.set(id, found);
      });
      await this.findInArchives((id) => seen.has(id) || seen.set(id, { isActive: false }));
    }
    return seen;
  }

  private async findInHead(id: ErasedId): Promise<{ isActive: boolean } | undefined> {
    const { scope } = this;
    const { workflowId } = id;
    const loaded = await loadHead(scope, workflowId);
    if (!loaded) return undefined;
    const { head, revision } = loaded;
    const runs = [head.run, ...(head.retired ?? [])].filter((run) => scope.coversRun(workflowId, run));
    const unsettled: Run[] = [];
    for (const runId of head.unsettled ?? []) {
      const run = await unlessDamaged(scope.ask(() => scope.mesh.runs.find(head, runId)));
      if (scope.coversRun(workflowId, run)) unsettled.push(run);
    }
    for (const run of [...runs, ...unsettled]) await this.take(id, run);
    if (this.revisionsRead.get(workflowId) !== revision) {
      this.revisionsRead.set(workflowId, revision);
      for (const { id: requestId, runId, chainId } of (await readReceipts(scope, loaded)).receipts)
        if (scope.covers(workflowId, runId, chainId)) id.requestIds.add(requestId);
    }
    const isActive = unsettled.length > 0 || runs.some(({ status }) => status === 'RUNNING');
    return isActive || runs.length > 0 ? { isActive } : undefined;
  }

  /** Nothing leads from a head to the id's earlier chains, so every archived run of its bucket is read. */
  private async findInArchives(onFound: (id: ErasedId) => void): Promise<void> {
    const { scope } = this;
    const { runs, store } = scope.mesh;
    const names = new Set([...scope.ids.keys()].map((workflowId) => runs.assumeAbsent(workflowId).bucket));
    const { width } = scope;
    await inParallel([...names], 2, async (name) => {
      const bucket: Bucket = store.bucket(name);
      for await (const { value } of scope.scan(name, bucket, 'run.*', width)) {
        const { workflowId = '', run } = decodeHint<ArchivedRun>(value) ?? {};
        if (!isRun(run) || !scope.coversRun(workflowId, run)) continue;
        const id = scope.ids.get(workflowId)!;
        onFound(id);
        await this.take(id, run);
      }
    });
  }

  private async take(id: ErasedId, run: Run): Promise<void> {
    const { scope } = this;
    const { workflowId } = id;
    const { runId, chainId, eventCount } = run;
    scope.addRun(id, { workflowId, runId, chainId, taskQueues: [] });
    const erased = Object.assign(id.runs.get(runId)!, { taskQueues: queuesOf(run) });
    if (run.openActivities.length > 0) this.withOpenActivities.add(erased);
    if (this.eventsRead.get(runId) === eventCount) return;
    this.eventsRead.set(runId, eventCount);
    // An erasure that was interrupted may have removed part of the journal, after it had dealt with what that names.
    const events = (await unlessDamaged(scope.ask(() => scope.mesh.runs.readEvents(workflowId, run)))) ?? [];
    for (const feature of this.features) feature.read(erased, events);
    if (!this.askIndex) return;
    for (const event of events)
      if (event.type === 'childRequested') scope.addChain(event.workflowId, event.runId, id.rootId);
  }

  /** A journal names a run's children. The index also knows those whose parent has expired. */
  private async findInIndex(db: Searchable): Promise<void> {
    const { scope } = this;
    const roots = [...scope.ids.values()].filter(({ chains }) => !chains).map(({ workflowId }) => workflowId);
    const parents = new Set([...scope.ids.values()].flatMap(({ runs, chains }) => [...runs.keys(), ...(chains ?? [])]));
    const unasked = [...parents];
    const search = async (columns: Column[], values: string[]): Promise<void> => {
      const filter = anyOf(columns.map((column): Filter => ({ kind: 'column', column, test: { op: 'in', values } })));
      for (let after: Position | undefined; ; await db.yieldToEventLoop()) {
        const found = await select<RunBody>(db, { filter, order: DEFAULT_ORDER, after, limit: MAX_PAGE_SIZE });
        for (const { body } of found) {
          const [workflowId, { runId, chainId, parent }] = body;
          // A run with no parent is its own root.
          if (!parent) continue;
          const { rootId } = scope.ids.get(parent.workflowId) ?? scope.ids.get(parent.root.workflowId)!;
          scope.addChain(workflowId, chainId, rootId);
          if (!parents.has(runId)) unasked.push(runId);
          parents.add(runId);
        }
        if (found.length < MAX_PAGE_SIZE) return;
        after = found.at(-1)!.position;
      }
    };
    while (roots.length > 0) await search(['parentWorkflowId', 'rootWorkflowId'], roots.splice(-VALUES_PER_QUERY));
    while (unasked.length > 0) await search(['parentRunId'], unasked.splice(-VALUES_PER_QUERY));
  }
}
