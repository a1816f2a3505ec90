import { ValueError } from '../base/errors';
import type { RunEvent } from '../engine/events';
import type { Run } from '../engine/head';
import type { Mesh } from '../storage/mesh';
import { type StoreRetryPolicy, withRetries } from '../storage/retries';
import { scanSideBySide } from '../storage/scan';
import type { Entry, Log, Survey } from '../storage/store';
import { currentLimit } from './call-limits';
import { retryEachOutage } from './outages';

const MAX_RUNS = 500_000;

/** All that is needed to remove a run's records, once its header is gone. */
export interface ErasedRun {
  workflowId: string;
  runId: string;
  chainId: string;
  /** Its own comes first. */
  taskQueues: string[];
}

/** A workflow id that an erasure reaches. */
export interface ErasedId {
  readonly workflowId: string;
  /** The id whose erasure was asked for: this one, or an ancestor. */
  readonly rootId: string;
  /** Unset for all of the id's runs. A descendant's id may also have been used by runs that are none of the root's. */
  readonly chains: Set<string> | undefined;
  readonly runs: Map<string, ErasedRun>;
  /** The requests that those runs have taken. */
  readonly requestIds: Set<string>;
}

/** A feature's part in one erasure. */
export interface FeatureErasure {
  /** Is shown the journal of each run, before anything is removed. */
  read(run: ErasedRun, events: RunEvent[]): void;
  /** Removes the records that belong to no one run. It is called until it finds none. */
  remove(): Promise<void>;
}

export interface ErasureFeature {
  /** What `expire` removes is erased without this. */
  erasure?(scope: ErasureScope): FeatureErasure;
}

/** What one erasure is to remove. It grows as runs and descendants are found. */
export class ErasureScope {
  readonly ids = new Map<string, ErasedId>();
  readonly counts = { runs: 0, deadLetters: 0, messages: 0, hookRecords: 0 };
  /** How many ids and chains there are. */
  width = 0;
  private readonly cursors = new Map<string, { revision: number; version: string }>();
  readonly storeRetry: StoreRetryPolicy;

  constructor(
    readonly mesh: Mesh,
    readonly isDryRun: boolean,
  ) {
    this.storeRetry = retryEachOutage(mesh.clock);
  }

  /** Makes a store call, unless the caller has stopped waiting. */
  async ask<T>(call: () => Promise<T>): Promise<T> {
    currentLimit()?.throwIfEnded();
    return withRetries(this.storeRetry, call);
  }

  /** Counts something that was found, and removes it unless this is a dry run. */
  async remove(kind: keyof ErasureScope['counts'], removal: () => Promise<unknown>): Promise<void> {
    this.counts[kind]++;
    if (!this.isDryRun) await this.ask(removal);
  }

  addRoot(workflowId: string): void {
    this.add(workflowId, workflowId, undefined);
  }

  addChain(workflowId: string, chainId: string, rootId: string): ErasedId {
    const id = this.ids.get(workflowId) ?? this.add(workflowId, rootId, new Set());
    if (id.chains && !id.chains.has(chainId)) {
      id.chains.add(chainId);
      this.checkSize(++this.width);
    }
    return id;
  }

  addRun(id: ErasedId, run: ErasedRun): void {
    if (id.runs.has(run.runId)) return;
    id.runs.set(run.runId, run);
    this.checkSize(++this.counts.runs);
  }

  /** Whether something is to go that names this workflow id and, if it names any, one of these runs or chains. */
  covers(workflowId: unknown, ...runIds: (string | undefined)[]): boolean {
    const id = this.ids.get(workflowId as string);
    if (!id?.chains) return id !== undefined;
    return runIds.some((runId) => runId !== undefined && (id.runs.has(runId) || id.chains!.has(runId)));
  }

  coversRun(workflowId: string, run: Run | undefined): run is Run {
    return run !== undefined && this.covers(workflowId, run.chainId);
  }

  /**
   * The entries that an earlier scan of this `name` has not seen, up to the newest as of now. It begins again if the
   * scope has grown since, which by default counts its runs too.
   */
  async *scan(
    name: string,
    log: Pick<Log, 'scan'> & { survey(): Promise<Pick<Survey, 'epoch' | 'lastRevision'>> },
    pattern: string,
    size = this.width + this.counts.runs,
  ): AsyncGenerator<Entry> {
    const { epoch, lastRevision } = await this.ask(() => log.survey());
    const [key, version] = [`${name} ${pattern}`, `${epoch} ${size}`];
    const cursor = this.cursors.get(key);
    const after = cursor?.version === version ? cursor.revision : 0;
    for await (const page of scanSideBySide(log, pattern, after, lastRevision, this.storeRetry)) {
      currentLimit()?.throwIfEnded();
      yield* page;
    }
    this.cursors.set(key, { revision: lastRevision, version });
  }

  private add(workflowId: string, rootId: string, chains: ErasedId['chains']): ErasedId {
    const id: ErasedId = { workflowId, rootId, chains, runs: new Map(), requestIds: new Set() };
    this.ids.set(workflowId, id);
    if (!chains) this.width++;
    return id;
  }

  private checkSize(count: number): void {
    if (count <= MAX_RUNS) return;
    throw new ValueError(`One erasure may reach ${MAX_RUNS} runs. Erase descendants first, or lower the concurrency.`);
  }
}
