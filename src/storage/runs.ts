import type { Clock, Random } from '../base/clock';
import type { Coroutine } from '../base/coroutine';
import type { Draft } from '../engine/draft';
import type { RunEvent } from '../engine/events';
import { hash } from '../base/hash';
import { emptyHead, type Head, type Receipt, type Run } from '../engine/head';
import { afterFailedWrite } from './compare-and-set';
import type { Failures } from './failures';
import { Journals, partsPrefix } from './journals';
import { indexValue } from './key-index';
import { idToken } from './names';
import { pinKeyOf } from './pins';
import { type StoreRetryPolicy, withRetries } from './retries';
import { ReceiptBook } from './receipts';
import { type Blobs, checkShape, CorruptRecordError, decode, encodeSmall, type WritableFormat } from './records';
import { isHead, isRun } from './shapes';
import { CommitPause } from './commit-pause';
import { type Bucket, isStoreError, type Store } from './store';

/** How long receipts outlive the last run, so that a copy of a request still on its way is recognised. */
const RECEIPT_GRACE_MS = 15_000;

/** A head as it was read or last committed. */
export interface LoadedHead {
  readonly head: Head;
  /** 0 if there is no record. */
  revision: number;
  readonly bucket: string;
  readonly key: string;
  readonly receipts: ReceiptBook;
  /** The pin of the stored head. */
  pinKey?: string;
}

/** A closed run that a later one has replaced. */
export interface ArchivedRun {
  workflowId: string;
  run: Run;
}

interface Ports {
  store: Store;
  blobs: Blobs;
  clock: Clock;
  random: Random;
  failures: Failures;
  format: WritableFormat;
}

export function stateBucket(shard: number): string {
  return `state_${shard}`;
}

/** Every shard's bucket, in the order of the shards. */
export function stateBuckets({ settings, store }: { settings: { shards: number }; store: Store }): Bucket[] {
  return Array.from({ length: settings.shards }, (_, shard) => store.bucket(stateBucket(shard)));
}

export function shardOf(workflowId: string, shards: number): number {
  // Shards use the high bits of the hash, since partitions use the low ones.
  return (hash(workflowId) >>> 16) % shards;
}

/** Workflows' state, spread over KV buckets by workflow id. Keys: `head.<id>`, `run.<runId>`, `part.<runId>.<id>.<part>`, and pins. */
export class Runs {
  readonly commitPause: CommitPause;
  private readonly journals: Journals;

  constructor(
    private readonly ports: Ports,
    private readonly shards: number,
  ) {
    this.commitPause = new CommitPause(ports.clock);
    this.journals = new Journals(ports.store, ports.blobs, ports.random, ports.format);
  }

  /** What `load` gives for an unused id. Committing it fails if the id is in use after all. */
  assumeAbsent(workflowId: string): LoadedHead {
    return this.wrap(emptyHead(workflowId), 0);
  }

  async load(workflowId: string): Promise<LoadedHead> {
    const entry = await this.ports.store.bucket(this.bucketOf(workflowId)).read(headKey(workflowId));
    if (!entry) return this.assumeAbsent(workflowId);
    const what = `The record of workflow ${JSON.stringify(workflowId)}`;
    const head = decodeHead(entry.value, what);
    if (head.workflowId !== workflowId) {
      throw new CorruptRecordError(`${what} does not describe that workflow`);
    }
    return this.wrap(head, entry.revision);
  }

  /** Where a workflow id's head lies, for those who must handle one that cannot be read. */
  locate(workflowId: string): { bucket: Bucket; key: string } {
    return { bucket: this.ports.store.bucket(this.bucketOf(workflowId)), key: headKey(workflowId) };
  }

  /** A run of the head's workflow id, current or past. */
  async find(head: Head, runId: string): Promise<Run | undefined> {
    const inHead = head.run?.runId === runId ? head.run : head.retired?.find((run) => run.runId === runId);
    if (inHead) return inHead;
    const entry = await this.ports.store.bucket(this.bucketOf(head.workflowId)).read(archiveKey(runId));
    const archived = entry && decodeArchivedRun(entry.value, `The record of run ${runId}`);
    return archived?.workflowId === head.workflowId ? archived.run : undefined;
  }

  readEvents(workflowId: string, run: Run): Promise<RunEvent[]> {
    return this.journals.read(this.bucketOf(workflowId), workflowId, run);
  }

  /** The events after the first `known`. */
  readEventsAfter(workflowId: string, run: Run, known: number): Promise<RunEvent[]> {
    return this.journals.readAfter(this.bucketOf(workflowId), workflowId, run, known);
  }

  readLastEvent(workflowId: string, run: Run): Promise<RunEvent> {
    return this.journals.readLast(this.bucketOf(workflowId), workflowId, run);
  }

  /**
   * Stores a draft of `loaded.head`. False means that another writer came first (or came since, if an answer was
   * lost): the head must be read again, and the receipts will tell what is left to do.
   */
  *commit(loaded: LoadedHead, draft: Draft, storeRetry: StoreRetryPolicy): Coroutine<boolean> {
    const { head, bucket, receipts } = loaded;
    const sealed: string[] =
      head.retired || draft.replaced.length > 0 ? yield this.retire(loaded, draft, storeRetry) : [];
    const { run } = head;
    if (run && this.journals.append(run, draft.events)) sealed.push(yield this.seal(bucket, draft, run, storeRetry));
    if (receipts.overflows) yield this.spillReceipts(loaded, draft, storeRetry);
    const isRepinned = pinKeyOf(head) !== loaded.pinKey;
    const pinKey: string | undefined = isRepinned ? yield this.pin(loaded, storeRetry) : loaded.pinKey;

    if (this.commitPause.over) yield this.commitPause.over;
    head.commitId = this.ports.random.token();
    const options = { revision: loaded.revision, ttlMs: this.ttlOfHead(head) };
    const record = encodeSmall(head, this.ports.format);
    const heads = this.ports.store.bucket(bucket);
    let revision: number | undefined;
    try {
      revision = yield heads.write(loaded.key, record, options);
    } catch (error) {
      revision = yield afterFailedWrite(error, heads, loaded.key, record, options, storeRetry);
      // After any other failure the commit may have been stored, so its parts are left for a repair to check.
      if (isStoreError(error, 'conflict')) yield this.discard(bucket, sealed, isRepinned ? pinKey : undefined);
    }
    if (revision === undefined) return false;
    loaded.revision = revision;
    if (isRepinned) {
      // The run's effects need not wait for this.
      void this.unpin(bucket, loaded.pinKey);
      loaded.pinKey = pinKey;
    }
    return true;
  }

  /** Notes a reset on an archived run. The compare-and-set keeps this from bringing back a record that was removed. */
  async noteReset(workflowId: string, runId: string, resetTo: NonNullable<Run['resetTo']>): Promise<void> {
    const bucket = this.ports.store.bucket(this.bucketOf(workflowId));
    for (;;) {
      const entry = await bucket.read(archiveKey(runId));
      const run = entry && decodeArchivedRun(entry.value, `The record of run ${runId}`).run;
      if (!run || run.resetTo?.runId === resetTo.runId || (run.resetTo?.atMs ?? 0) > resetTo.atMs) return;
      const record = encodeSmall({ workflowId, run: { ...run, resetTo } } satisfies ArchivedRun, this.ports.format);
      try {
        return void (await bucket.write(archiveKey(runId), record, {
          revision: entry.revision,
          ttlMs: this.ttlOf(run),
        }));
      } catch (error) {
        if (!isStoreError(error, 'conflict')) throw error;
      }
    }
  }

  /** Removes all that a closed run has in its bucket, apart from the head. */
  async removeParts(workflowId: string, runId: string): Promise<void> {
    const bucket = this.ports.store.bucket(this.bucketOf(workflowId));
    await bucket.purge(archiveKey(runId));
    await bucket.purge(`${partsPrefix(workflowId, runId)}.>`);
  }

  /**
   * Only a run whose close is already committed may be archived: it can no longer change, so rival writers store the
   * same record. A run that this commit closes or marks stays in the head until the next. Resolves to the keys of
   * the segments that were sealed.
   */
  private async retire({ head, bucket }: LoadedHead, draft: Draft, storeRetry: StoreRetryPolicy): Promise<string[]> {
    const sealed: string[] = [];
    const closedBefore = head.retired ?? [];
    const closedNow: Run[] = [];
    for (const { run, events } of draft.replaced) {
      if (this.journals.append(run, events)) sealed.push(await this.seal(bucket, draft, run, storeRetry));
      (events.length > 0 || run.deleted || run.resetTo ? closedNow : closedBefore).push(run);
    }
    for (const run of closedBefore) {
      const record = encodeSmall({ workflowId: head.workflowId, run } satisfies ArchivedRun, this.ports.format);
      const options = { ttlMs: this.ttlOf(run) };
      await withRetries(storeRetry, () =>
        this.ports.store.bucket(bucket).write(archiveKey(run.runId), record, options),
      );
    }
    head.retired = closedNow.length > 0 ? closedNow : undefined;
    return sealed;
  }

  private spillReceipts({ head, receipts }: LoadedHead, draft: Draft, storeRetry: StoreRetryPolicy): Promise<void> {
    const { run } = head;
    if (run && (run.status === 'RUNNING' || draft.events.length > 0)) noteOutsideRecords(draft, run);
    const pageTtlMs = run ? this.ttlOf(run) : this.ttlOfReceipts(head.receipts);
    return withRetries(storeRetry, () => receipts.spill(run?.runId ?? 'none', pageTtlMs));
  }

  /** Removes the parts of a commit that lost. Their run may never be stored, and then no expiry would remove them. */
  private async discard(bucket: string, sealed: string[], pinKey: string | undefined): Promise<void> {
    const report = this.ports.failures.report('remove the segments of a commit that lost');
    await Promise.all(sealed.map((key) => this.journals.discard(bucket, key).catch(report)));
    await this.unpin(bucket, pinKey);
  }

  /** Stores the pin that the head now calls for, if any. Its token is new, so no rival writer can remove it. */
  private async pin({ head, bucket }: LoadedHead, storeRetry: StoreRetryPolicy): Promise<string | undefined> {
    const { store, clock, random } = this.ports;
    head.pin = pinKeyOf(head) && random.token();
    const key = pinKeyOf(head);
    if (key) await withRetries(storeRetry, () => store.bucket(bucket).write(key, indexValue(clock.now())));
    return key;
  }

  /** Never rejects. A pin that stays behind is removed by a count of its version's runs, or by a repair. */
  private async unpin(bucket: string, key: string | undefined): Promise<void> {
    const { store, failures } = this.ports;
    if (key) await store.bucket(bucket).purge(key).catch(failures.report("remove a run from its version's index"));
  }

  private seal(bucket: string, draft: Draft, run: Run, storeRetry: StoreRetryPolicy): Promise<string> {
    noteOutsideRecords(draft, run);
    return withRetries(storeRetry, () => this.journals.seal(bucket, draft.head.workflowId, run));
  }

  private ttlOf({ expiresAtMs, hasRemains }: Run): number | undefined {
    return expiresAtMs === undefined || hasRemains ? undefined : Math.max(1, expiresAtMs - this.ports.clock.now());
  }

  private ttlOfHead({ run, unsettled, deleted, receipts }: Head): number | undefined {
    if (unsettled || deleted) return undefined;
    return run ? this.ttlOf(run) : this.ttlOfReceipts(receipts);
  }

  private ttlOfReceipts(receipts: Receipt[]): number {
    const nowMs = this.ports.clock.now();
    const endOf = ({ sentAtMs, keepUntilMs }: Receipt): number =>
      keepUntilMs ?? Math.min(sentAtMs || nowMs, nowMs) + RECEIPT_GRACE_MS;
    return receipts.reduce((ttlMs, receipt) => Math.max(ttlMs, endOf(receipt) - nowMs), 1);
  }

  private bucketOf(workflowId: string): string {
    return stateBucket(shardOf(workflowId, this.shards));
  }

  private wrap(head: Head, revision: number): LoadedHead {
    const bucket = this.bucketOf(head.workflowId);
    const receipts = new ReceiptBook(this.ports, bucket, head);
    return { head, revision, bucket, key: headKey(head.workflowId), receipts, pinKey: pinKeyOf(head) };
  }
}

export function decodeHead(bytes: Uint8Array, what: string): Head {
  return checkShape(decode<Head>(bytes, what), isHead, what);
}

export function decodeArchivedRun(bytes: Uint8Array, what: string): ArchivedRun {
  const archived = decode<ArchivedRun>(bytes, what);
  checkShape(archived?.run, isRun, what);
  return archived;
}

function noteOutsideRecords(draft: Draft, run: Run): void {
  if (run.status === 'RUNNING') run.hasRemains = true;
  else draft.requireCleanUp(run);
}

function headKey(workflowId: string): string {
  return `head.${idToken(workflowId)}`;
}

function archiveKey(runId: string): string {
  return `run.${idToken(runId)}`;
}
