import { holding } from '../base/clock';
import type { Mesh } from '../storage/mesh';
import { Gate, inParallel } from '../base/parallel';
import { ActivityFeed } from './activity-feed';
import { cacheFileOf } from './cache-files';
import { Database, IndexError, removeDatabase } from './database';
import { followErasures } from './erasures';
import type { ActivityNeed } from './questions';
import type { RowMaker } from './rows';
import { deleteRuns, ShardFeed } from './shard-feed';
import { sql } from './sql';

const SHARDS_AT_ONCE = 8;

export interface IndexOptions {
  /** What is indexed, such as `entities`, in lower-case letters. It is part of the file's name. */
  kind: string;
  /** The folder for the index's file. If unset, the index is in memory. */
  cacheDir?: string;
  makeRows: RowMaker;
}

/**
 * A searchable SQLite copy of the state buckets. It catches up before each query, does nothing between queries, and can
 * always be rebuilt.
 */
export class SearchIndex {
  private readonly gate = new Gate(1);
  private cacheDir: string | undefined;
  private path: string | undefined;
  private db: Database | undefined;
  private asked = 0;
  /** Queries up to this number were made before the last catch-up began, so they need no catch-up of their own. */
  private caughtUpFor = 0;

  constructor(
    private readonly mesh: Mesh,
    private readonly options: IndexOptions,
  ) {
    this.cacheDir = options.cacheDir;
  }

  /** Runs `question` on an index that reflects every write acknowledged before this call. */
  ask<T>(question: (db: Database) => Promise<T>, needsActivities: ActivityNeed = false): Promise<T> {
    const ticket = ++this.asked;
    const answer = this.gate.run(async () => {
      for (let failures = 0; ; failures++) {
        try {
          const db = await this.current(ticket);
          if (needsActivities) await new ActivityFeed(this.mesh, db).catchUp(needsActivities);
          return await db.read(() => question(db));
        } catch (error) {
          if (!(error instanceof IndexError)) throw error;
          this.drop();
          if (this.cacheDir === undefined) throw error;
          // The file is only a cache. A damaged file is rebuilt once, and otherwise the index moves to memory.
          if (!error.isDamage || failures > 0 || !this.removeFile()) this.cacheDir = this.path = undefined;
        }
      }
    });
    return holding(this.mesh.clock, answer);
  }

  /**
   * Closes the index, so that an in-memory index is rebuilt by the next query. That replaces rows which were made while
   * a codec was failing.
   */
  forget(): Promise<void> {
    return this.gate.run(async () => this.drop());
  }

  private async current(ticket: number): Promise<Database> {
    const { mesh, cacheDir } = this;
    if (this.db?.isOrphaned) this.drop();
    if (!this.db) {
      if (cacheDir !== undefined) this.path = await cacheFileOf(mesh, cacheDir, this.options.kind);
      this.db = await Database.open(mesh.clock, this.path);
    }
    const { db, asked } = this;
    if (ticket <= this.caughtUpFor) return db;
    await followErasures(mesh, db);
    const shards = Array.from({ length: mesh.settings.shards }, (_, shard) => shard);
    await inParallel(shards, SHARDS_AT_ONCE, (shard) =>
      new ShardFeed(mesh, db, shard, this.options.makeRows).catchUp(),
    );
    // A record whose TTL expires leaves no marker in its stream, so its rows are deleted by their own expiry time.
    await deleteRuns(db, sql`expiresAt <= ${mesh.clock.now()}`);
    this.caughtUpFor = asked;
    return db;
  }

  private drop(): void {
    this.db?.close();
    this.db = undefined;
    this.caughtUpFor = 0;
  }

  private removeFile(): boolean {
    try {
      removeDatabase(this.path!);
      return true;
    } catch {
      return false;
    }
  }
}

const indexes = new WeakMap<Mesh, Map<string, SearchIndex>>();

/** The clients of one connection share an index. */
export function sharedIndex(mesh: Mesh, options: IndexOptions): SearchIndex {
  const ofMesh = indexes.get(mesh) ?? new Map<string, SearchIndex>();
  const key = `${options.kind} ${options.cacheDir ?? ''}`;
  if (!ofMesh.has(key)) indexes.set(mesh, ofMesh.set(key, new SearchIndex(mesh, options)));
  return ofMesh.get(key)!;
}
