import { pack, unpack } from '../payload/wire';
import type { Mesh } from '../storage/mesh';
import { inParallel } from '../base/parallel';
import { OUTAGE_MS, retryStoreFor, withRetries } from '../storage/retries';
import { stateBucket } from '../storage/runs';
import type { Bucket, Entry, Survey } from '../storage/store';
import { damaged, type Database } from './database';
import { readRecord, RECORD_KEYS, type Row, type RowMaker, storeRows } from './rows';
import { type Sql, sql } from './sql';
import { hear, newestWitnesses, type Witness, witnessOf } from './witnesses';

const PAGE = 256;
const TERMS_AT_ONCE = 2_000;
const DELETES_AT_ONCE = 500;
/** How long to follow writes made after the question was asked, in a bucket that is never still. */
const MAX_CHASE_MS = 2_000;
/** A bucket this small has its keys checked whenever it has changed. A larger one waits in proportion to its size. */
const ALWAYS_AUDITED_SIZE = 500;
const AUDIT_PAUSE_MS_PER_ENTRY = 2;
/** Listing more keys than this would hold up the bucket's writers. */
const MAX_AUDITED_SIZE = 100_000;

/** How far the index has followed a bucket. It changes in one transaction with the rows. */
interface ShardState {
  /** Rises with every change, so that of two processes which share a file only one applies each step. */
  step: number;
  /** Unset while the rows are those of some other bucket, and must go. */
  epoch?: string;
  cursor: number;
  witnesses: Witness[];
  /** The bucket as it was when the index last caught up, and when it last checked its keys. */
  seen?: string;
  audited?: string;
  auditedAtMs: number;
}

/** Removes the rows that `where` selects, a few at a time. */
export async function deleteRuns(db: Database, where: Sql, isStillWanted = (): boolean => true): Promise<void> {
  const some = sql`SELECT id FROM runs WHERE ${where} LIMIT ${DELETES_AT_ONCE}`;
  while (db.all(some).length > 0 && isStillWanted()) {
    await db.write(() => isStillWanted() && db.run(sql`DELETE FROM runs WHERE id IN (${some})`));
    await db.breathe();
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
    // Read before the survey, so that a cursor beyond its end cannot be another process's progress.
    const known = this.state();
    const survey = await this.ask(() => this.bucket.survey());
    const signature = JSON.stringify(survey);
    if (known.seen !== signature) {
      if (known.epoch !== undefined) await this.undoDivergence(known, survey);
      await this.follow(survey, signature);
    }
    await this.auditIfDue(survey, signature);
  }

  /** Goes back as far as the bucket may differ from the one that was read. */
  private async undoDivergence({ epoch, cursor, witnesses }: ShardState, survey: Survey): Promise<void> {
    const { db } = this;
    const entries = await Promise.all(witnesses.map(({ key }) => this.ask(() => this.bucket.read(key))));
    const verdicts = witnesses.map((witness, index) => hear(witness, entries[index], this.mesh.clock.now()));
    const [holding, gone] = ['holds', 'gone'].map((kind) => witnesses.filter((_, index) => verdicts[index] === kind));
    const isOther = epoch !== survey.epoch || cursor > survey.lastRevision || verdicts.includes('contradicted');
    // Whatever another process has read on top of these rows, they are still wrong.
    if (isOther || (gone.length > 0 && holding.length === 0)) {
      await db.write(() => this.save({ ...this.state(), epoch: undefined, seen: undefined }));
    } else if (gone.length > 0) {
      await db.write(() => {
        const state = this.state();
        const agreed = Math.min(state.cursor, Math.max(...holding.map(({ revision }) => revision)));
        for (const witness of gone) storeRows(db, this.shard, witness, []);
        const cursor = Math.min(agreed, ...gone.map(({ revision }) => revision));
        this.save({ ...state, cursor, witnesses: holding, seen: undefined });
      });
    }
  }

  /** It reads to the very end, since a record that is rewritten meanwhile moves beyond the revision surveyed. */
  private async follow(survey: Survey, signature: string): Promise<void> {
    const { clock } = this.mesh;
    for (let stopAt = Infinity; ; await this.db.breathe()) {
      const state = this.state();
      if (state.epoch === undefined) {
        await this.startOver(state, survey, signature);
        continue;
      }
      if (state.cursor >= survey.lastRevision) stopAt = Math.min(stopAt, clock.elapsed() + MAX_CHASE_MS);
      const entries = await this.ask(() => this.bucket.scan(RECORD_KEYS, state.cursor, PAGE));
      const isApplied = await this.apply(state, entries, entries.length === 0 ? signature : undefined);
      const isDone = entries.length === 0 || clock.elapsed() > stopAt;
      const { epoch, cursor } = this.state();
      // If another process came first, it may have gone back as well as on.
      if (isDone && (isApplied || (epoch !== undefined && cursor >= state.cursor))) return;
    }
  }

  private async startOver(state: ShardState, { epoch }: Survey, signature: string): Promise<void> {
    await deleteRuns(this.db, sql`shard = ${this.shard}`, () => this.state().step === state.step);
    const audit = { audited: signature, auditedAtMs: this.mesh.clock.now() };
    await this.advance(state, { epoch, cursor: 0, witnesses: [], ...audit });
  }

  /** Stores entries in steps of bounded work. False if another process has come between. */
  private async apply(from: ShardState, entries: Entry[], seen?: string): Promise<boolean> {
    for (let [state, next] = [from, 0]; ; await this.db.breathe()) {
      const witnesses = [...state.witnesses];
      const changes: [Entry, Row[]][] = [];
      for (let terms = 0; next < entries.length && terms < TERMS_AT_ONCE; next++) {
        const record = readRecord(entries[next]);
        const rows = record ? await this.makeRows(record) : [];
        if (record?.runs.length) witnesses.push(witnessOf(entries[next], record.runs.at(-1)!));
        changes.push([entries[next], rows]);
        for (const row of rows) terms += row.terms.length;
      }
      const progress = {
        cursor: entries[next - 1]?.revision ?? state.cursor,
        witnesses: newestWitnesses(witnesses),
        seen,
      };
      const isApplied = await this.advance(state, progress, () => {
        for (const [entry, rows] of changes) storeRows(this.db, this.shard, entry, rows);
      });
      if (!isApplied || next === entries.length) return isApplied;
      state = { ...state, ...progress, step: state.step + 1 };
    }
  }

  /** A purge leaves no marker to follow, so now and then the keys are compared. */
  private async auditIfDue({ size }: Survey, signature: string): Promise<void> {
    const { db, shard } = this;
    const { audited, auditedAtMs, cursor } = this.state();
    const nowMs = this.mesh.clock.now();
    if (audited === signature || size > MAX_AUDITED_SIZE) return;
    if (size > ALWAYS_AUDITED_SIZE && Math.abs(nowMs - auditedAtMs) < size * AUDIT_PAUSE_MS_PER_ENTRY) return;

    const present = new Set(await this.ask(() => this.bucket.keys(RECORD_KEYS)));
    for (let after = ''; ; await db.breathe()) {
      const some = sql`SELECT key FROM runs WHERE shard = ${shard} AND key > ${after} ORDER BY key LIMIT 5000`;
      const keys = db.all<[string]>(some).flat();
      if (keys.length === 0) break;
      after = keys.at(-1)!;
      const missing = keys.filter((key) => !present.has(key));
      await inParallel(missing, 16, async (key) => {
        if (await this.ask(() => this.bucket.read(key))) return;
        const gone = sql`DELETE FROM runs WHERE shard = ${shard} AND key = ${key} AND revision <= ${cursor}`;
        await db.write(() => db.run(gone));
      });
    }
    await db.write(() => this.save({ ...this.state(), audited: signature, auditedAtMs: nowMs }));
  }

  /** False if another process has moved on from `state`, in which case nothing is done. */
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

  /** Each call has its own storeRetry, since a rebuild may be long. */
  private ask<T>(call: () => Promise<T>): Promise<T> {
    return withRetries(retryStoreFor(this.mesh.clock, OUTAGE_MS), call);
  }
}

export function unpackStored<T>(bytes: Uint8Array): T {
  try {
    return unpack(bytes) as T;
  } catch (error) {
    throw damaged(error);
  }
}
