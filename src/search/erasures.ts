import { hash } from '../base/hash';
import { inParallel } from '../base/parallel';
import { pack } from '../payload/wire';
import { ERASURES_KNOWN_MS, readErasures } from '../storage/erasures';
import type { Mesh } from '../storage/mesh';
import { throughOutage } from '../storage/retries';
import { stateBucket } from '../storage/runs';
import { MESH_BUCKET } from '../storage/settings';
import { cacheFilesOf } from './cache-files';
import { Database, IndexError, removeDatabase } from './database';
import { readRecord } from './rows';
import { forgetWitness, unpackStored } from './shard-feed';
import { raw, sql } from './sql';

// Takes erased workflows out of an index, and out of the free pages and the write-ahead log of its file.

/** The row of the table `shards` that holds the progress. */
const OWN_ROW = -1;
const ROWS_AT_ONCE = 2_000;
const RENEW_MS = 24 * 3_600_000;

interface Progress {
  /** The last notice that has been applied. */
  revision: number;
  checkedAtMs: number;
  /** Rows have been deleted, and their bytes may still be in the file. */
  needsCompacting?: boolean;
}

/**
 * Applies the erasures that are new to an index. Resolves to false if another process keeps its file from being
 * compacted.
 */
export async function followErasures(mesh: Mesh, db: Database): Promise<boolean> {
  const nowMs = mesh.clock.now();
  const known = progressOf(db) ?? (await begin(mesh, db));
  const { hashes, revision } = await throughOutage(mesh.clock, () => readErasures(mesh, known.revision));
  const mayHaveMissed = (): boolean => nowMs - progressOf(db)!.checkedAtMs > ERASURES_KNOWN_MS;
  if (mayHaveMissed()) {
    await db.write(() => {
      if (!mayHaveMissed()) return;
      db.run(raw('DELETE FROM runs'));
      db.run(raw('DELETE FROM shards'));
      save(db, { revision, checkedAtMs: nowMs, needsCompacting: true });
    });
  } else if (hashes.size > 0) {
    await removeErasedRows(mesh, db, hashes);
    await db.write(() => save(db, { revision, checkedAtMs: nowMs, needsCompacting: true }));
  } else if (nowMs - known.checkedAtMs > RENEW_MS) {
    await db.write(() => save(db, { ...progressOf(db)!, checkedAtMs: nowMs }));
  }

  const owed = progressOf(db)!;
  if (!owed.needsCompacting) return true;
  if (!(await db.compact())) return false;
  await db.write(() => progressOf(db)!.revision === owed.revision && save(db, { ...owed, needsCompacting: false }));
  return true;
}

/**
 * Does the same for each of a namespace's index files in a folder. A file that cannot be brought up to date is deleted.
 */
export async function followErasuresInFolder(mesh: Mesh, folder: string): Promise<void> {
  for (const { path, isCurrent } of await cacheFilesOf(mesh, folder)) {
    if (
      isCurrent
        ? !(await followInFile(mesh, path))
        : (await throughOutage(mesh.clock, () => readErasures(mesh, 0))).hashes.size > 0
    )
      removeDatabase(path);
  }
}

async function followInFile(mesh: Mesh, path: string): Promise<boolean> {
  let db: Database | undefined;
  try {
    db = await Database.open(mesh.clock, path);
    return await followErasures(mesh, db);
  } catch (error) {
    // A file that is locked is being worked on, perhaps for this very erasure, so it is only reported.
    if (error instanceof IndexError && !error.isBusy) return false;
    throw error;
  } finally {
    db?.close();
  }
}

/** An index that is still empty need not hear of earlier erasures. */
async function begin(mesh: Mesh, db: Database): Promise<Progress> {
  const { lastRevision } = await throughOutage(mesh.clock, () => mesh.store.bucket(MESH_BUCKET).survey());
  return db.write(() => {
    const isEmpty = db.all(raw('SELECT shard FROM shards LIMIT 1')).length === 0;
    if (!progressOf(db)) save(db, { revision: isEmpty ? lastRevision : 0, checkedAtMs: mesh.clock.now() });
    return progressOf(db)!;
  });
}

/** A row is kept if NATS still has its run, which may be a later one of the same workflow id. */
async function removeErasedRows(mesh: Mesh, db: Database, hashes: Set<number>): Promise<void> {
  type Found = [id: number, workflowId: Uint8Array, runId: string, shard: number, key: string];
  for (let after = 0; ; await db.yieldToEventLoop()) {
    const rows = db.all<Found>(
      sql`SELECT id, CAST(workflowId AS BLOB), runId, shard, key FROM runs WHERE id > ${after} ORDER BY id LIMIT ${ROWS_AT_ONCE}`,
    );
    if (rows.length === 0) return;
    [after] = rows.at(-1)!;
    const named = rows.filter(([, workflowId]) => hashes.has(hash(Buffer.from(workflowId).toString())));
    await inParallel(named, 16, async ([, , runId, shard, key]) => {
      const entry = await throughOutage(mesh.clock, () => mesh.store.bucket(stateBucket(shard)).read(key));
      if (entry && readRecord(entry)?.runs.some((run) => run.runId === runId && !run.deleted)) return;
      await db.write(() => {
        db.run(sql`DELETE FROM runs INDEXED BY by_runId WHERE runId = ${runId} AND key = ${key}`);
        forgetWitness(db, shard, runId);
      });
    });
  }
}

function progressOf(db: Database): Progress | undefined {
  const [row] = db.all<[Uint8Array]>(sql`SELECT state FROM shards WHERE shard = ${OWN_ROW}`);
  return row && unpackStored<Progress>(row[0]);
}

function save(db: Database, progress: Progress): void {
  db.run(sql`REPLACE INTO shards VALUES (${OWN_ROW}, ${pack(progress)})`);
}
