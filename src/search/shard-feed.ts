import { pack, unpack } from '../payload/wire';
import type { Mesh } from '../storage/mesh';
import { inParallel } from '../base/parallel';
import { throughOutage } from '../storage/retries';
import { stateBucket } from '../storage/runs';
import type { Bucket, Entry, Survey } from '../storage/store';
import { damaged, type Database } from './database';
import { readRecord, RECORD_KEYS, type Row, type RowMaker, storeRows } from './rows';
import { type Sql, sql } from './sql';
import { verifySample, newestSamples, type RecordSample, sampleOf } from './witnesses';

const PAGE = 256;
const TERMS_AT_ONCE = 2_000;
const DELETES_AT_ONCE = 500;
/** How long a catch-up keeps following writes made after it began, in a bucket that is written to all the time. */
const MAX_CHASE_MS = 2_000;
/**
 * An audit compares the index's keys with the bucket's. A bucket up to this size is audited whenever it has changed.
 * For a larger bucket, the time between audits grows with its size.
 */
const ALWAYS_AUDITED_SIZE = 500;
const AUDIT_PAUSE_MS_PER_ENTRY = 2;
/** Listing more keys than this would hold up the bucket's writers. */
const MAX_AUDITED_SIZE = 100_000;

/** How far the index has read a bucket. This state is saved in the same transaction as the rows. */
interface ShardState {
  /** Rises with every change, so that when two processes share a file, only one of them applies each step. */
  step: number;
  /** The bucket's `Survey.epoch`. Unset if the rows came from another bucket, and must be deleted. */
  epoch?: string;
  cursor: number;
  /** Samples of the last records read, which reveal a restore from a backup. */
  witnesses: RecordSample[];
  /** The bucket's survey, as JSON, when the index last caught up (`seen`) and when it was last audited (`audited`). */
  seen?: string;
  audited?: string;
  auditedAtMs: number;
}

/** Removes the rows that `where` selects, a few at a time. */
export async function deleteRuns(db: Database, where: Sql, isStillWanted = (): boolean => true): Promise<void> {
  const some = sql`SELECT id FROM runs WHERE ${where} LIMIT ${DELETES_AT_ONCE}`;
  while (db.all(some).length > 0 && isStillWanted()) {
    await db.write(() => isStillWanted() && db.run(sql`DELETE FROM runs WHERE id IN (${some})`));
    await db.yieldToEventLoop();
  }
}

/**
 * Takes a run out of a shard's samples. This also voids what another process has read of the run, and not yet stored.
 */
export function forgetWitness(db: Database, shard: number, runId: string): void {
  for (const [stored] of db.all<[Uint8Array]>(sql`SELECT state FROM shards WHERE shard = ${shard}`)) {
    const state = unpackStored<ShardState>(stored);
    const witnesses = state.witnesses.filter((sample) => sample.runId !== runId);
    db.run(sql`REPLACE INTO shards VALUES (${shard}, ${pack({ ...state, witnesses, step: state.step + 1 })})`);
  }
}

/** Brings the rows of one state bucket up to date. */
export class ShardFeed {
  private readonly bucket: Bucket;

  constructor(
    private readonly mesh: Mesh,
    private readonly db: Database,
    private readonly shard: number,
    private readonly makeRows: RowMaker,
  ) {
    this.bucket = mesh.store.bucket(stateBucket(shard));
  }

  /** Afterwards the rows reflect every write that was acknowledged before the call. */
  async catchUp(): Promise<void> {
    // Read before the survey. Otherwise another process could advance the cursor past the survey's last revision, and
    // the bucket would seem to have been replaced.
    const known = this.state();
    const survey = await throughOutage(this.mesh.clock, () => this.bucket.survey());
    const signature = JSON.stringify(survey);
    if (known.seen !== signature) {
      if (known.epoch !== undefined) await this.undoDivergence(known, survey);
      await this.follow(survey, signature);
    }
    await this.auditIfDue(survey, signature);
  }

  /**
   * Detects a bucket that was recreated or restored, and rewinds the index to before the point where they may differ.
   */
  private async undoDivergence({ epoch, cursor, witnesses }: ShardState, survey: Survey): Promise<void> {
    const { db } = this;
    const entries = await Promise.all(
      witnesses.map(({ key }) => throughOutage(this.mesh.clock, () => this.bucket.read(key))),
    );
    const verdicts = witnesses.map((sample, index) => verifySample(sample, entries[index], this.mesh.clock.now()));
    const [holding, gone] = ['holds', 'gone'].map((kind) => witnesses.filter((_, index) => verdicts[index] === kind));
    const isOther = epoch !== survey.epoch || cursor > survey.lastRevision || verdicts.includes('contradicted');
    // The reset does not check `step`, because the rows are wrong whatever another process has added to them since.
    if (isOther || (gone.length > 0 && holding.length === 0)) {
      await db.write(() => this.save({ ...this.state(), epoch: undefined, seen: undefined }));
    } else if (gone.length > 0) {
      await db.write(() => {
        const state = this.state();
        const agreed = Math.min(state.cursor, Math.max(...holding.map(({ revision }) => revision)));
        for (const sample of gone) storeRows(db, this.shard, sample, []);
        const cursor = Math.min(agreed, ...gone.map(({ revision }) => revision));
        this.save({ ...state, cursor, witnesses: holding, seen: undefined });
      });
    }
  }

  /**
   * Reads new entries into the index. It goes on past the surveyed revision to the end of the stream, since a record
   * that is rewritten meanwhile moves there.
   */
  private async follow(survey: Survey, signature: string): Promise<void> {
    const { clock } = this.mesh;
    for (let stopAt = Infinity; ; await this.db.yieldToEventLoop()) {
      const state = this.state();
      if (state.epoch === undefined) {
        await this.startOver(state, survey, signature);
        continue;
      }
      if (state.cursor >= survey.lastRevision) stopAt = Math.min(stopAt, clock.elapsed() + MAX_CHASE_MS);
      const entries = await throughOutage(this.mesh.clock, () => this.bucket.changes(RECORD_KEYS, state.cursor, PAGE));
      const isApplied = await this.apply(state, entries, entries.length === 0 ? signature : undefined);
      const isDone = entries.length === 0 || clock.elapsed() > stopAt;
      const { epoch, cursor } = this.state();
      // If another process changed the state first, it may have rewound the cursor rather than advanced it.
      if (isDone && (isApplied || (epoch !== undefined && cursor >= state.cursor))) return;
    }
  }

  private async startOver(state: ShardState, { epoch }: Survey, signature: string): Promise<void> {
    await deleteRuns(this.db, sql`shard = ${this.shard}`, () => this.state().step === state.step);
    const audit = { audited: signature, auditedAtMs: this.mesh.clock.now() };
    await this.advance(state, { epoch, cursor: 0, witnesses: [], ...audit });
  }

  /** Stores entries in steps of bounded work. Resolves to false if another process changed the state meanwhile. */
  private async apply(from: ShardState, entries: Entry[], seen?: string): Promise<boolean> {
    for (let [state, next] = [from, 0]; ; await this.db.yieldToEventLoop()) {
      const witnesses = [...state.witnesses];
      const changes: [Entry, Row[]][] = [];
      for (let terms = 0; next < entries.length && terms < TERMS_AT_ONCE; next++) {
        const record = readRecord(entries[next]);
        const rows = record ? await this.makeRows(record) : [];
        if (record?.runs.length) witnesses.push(sampleOf(entries[next], record.runs.at(-1)!));
        changes.push([entries[next], rows]);
        for (const row of rows) terms += row.terms.length;
      }
      const progress = {
        cursor: entries[next - 1]?.revision ?? state.cursor,
        witnesses: newestSamples(witnesses),
        seen,
      };
      const isApplied = await this.advance(state, progress, () => {
        for (const [entry, rows] of changes) storeRows(this.db, this.shard, entry, rows);
      });
      if (!isApplied || next === entries.length) return isApplied;
      state = { ...state, ...progress, step: state.step + 1 };
    }
  }

  /** Removes the rows of purged records. A purge leaves no marker in the stream, so the keys have to be compared. */
  private async auditIfDue({ size }: Survey, signature: string): Promise<void> {
    const { db, shard } = this;
    const { audited, auditedAtMs, cursor } = this.state();
    const nowMs = this.mesh.clock.now();
    if (audited === signature || size > MAX_AUDITED_SIZE) return;
    if (size > ALWAYS_AUDITED_SIZE && Math.abs(nowMs - auditedAtMs) < size * AUDIT_PAUSE_MS_PER_ENTRY) return;

    const present = new Set(await throughOutage(this.mesh.clock, () => this.bucket.keys(RECORD_KEYS)));
    for (let after = ''; ; await db.yieldToEventLoop()) {
      const some = sql`SELECT key FROM runs WHERE shard = ${shard} AND key > ${after} ORDER BY key LIMIT 5000`;
      const keys = db.all<[string]>(some).flat();
      if (keys.length === 0) break;
      after = keys.at(-1)!;
      const missing = keys.filter((key) => !present.has(key));
      await inParallel(missing, 16, async (key) => {
        if (await throughOutage(this.mesh.clock, () => this.bucket.read(key))) return;
        const gone = sql`DELETE FROM runs WHERE shard = ${shard} AND key = ${key} AND revision <= ${cursor}`;
        await db.write(() => db.run(gone));
      });
    }
    await db.write(() => this.save({ ...this.state(), audited: signature, auditedAtMs: nowMs }));
  }

  /**
   * Runs `work` and saves `changes` in one transaction. If another process has changed the state since `state` was
   * read, does nothing and resolves to false.
   */
  private advance(state: ShardState, changes: Partial<ShardState>, work?: () => void): Promise<boolean> {
    return this.db.write(() => {
      if (this.state().step !== state.step) return false;
      work?.();
      this.save({ ...state, ...changes });
      return true;
    });
  }

  private save(state: ShardState): void {
    this.db.run(sql`REPLACE INTO shards VALUES (${this.shard}, ${pack({ ...state, step: state.step + 1 })})`);
  }

  private state(): ShardState {
    const [row] = this.db.all<[Uint8Array]>(sql`SELECT state FROM shards WHERE shard = ${this.shard}`);
    if (!row) return { step: 0, cursor: 0, witnesses: [], auditedAtMs: 0 };
    const state = unpackStored<ShardState>(row[0]);
    if (Number.isInteger(state?.step) && Number.isInteger(state.cursor) && Array.isArray(state.witnesses)) return state;
    throw damaged('it does not say how far it has read');
  }
}

export function unpackStored<T>(bytes: Uint8Array): T {
  try {
    return unpack(bytes) as T;
  } catch (error) {
    throw damaged(error);
  }
}
