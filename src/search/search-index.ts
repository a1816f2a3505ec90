import { holding } from '../base/clock';
import type { Mesh } from '../storage/mesh';
import { Gate, inParallel } from '../base/parallel';
import { cacheFileOf } from './cache-files';
import { Database, IndexError, removeDatabase } from './database';
import type { RowMaker } from './rows';
import { deleteRuns, ShardFeed } from './shard-feed';
import { sql } from './sql';

const SHARDS_AT_ONCE = 8;

export interface IndexOptions {
  /** What it is an index of, in lower-case letters. It is part of the file's name. */
  kind: string;
  /** Without one, the index is in memory. */
  cacheDir?: string;
  makeRows: RowMaker;
}

/** A copy of what the state buckets hold, for searching. It does nothing between questions, and can always be made again. */
export class SearchIndex {
  private readonly gate = new Gate(1);
  private cacheDir: string | undefined;
  private path: string | undefined;
  private db: Database | undefined;
  private asked = 0;
  /** The questions up to this one were asked before the last catch-up began, so they need no other. */
  private caughtUpFor = 0;

  constructor(
    private readonly mesh: Mesh,
    private readonly options: IndexOptions,
  ) {
    this.cacheDir = options.cacheDir;
  }

  /** Runs `question` on an index that reflects every write acknowledged before this call. */
  ask<T>(question: (db: Database) => Promise<T>): Promise<T> {
    const ticket = ++this.asked;
    const answer = this.gate.run(async () => {
      for (let failures = 0; ; failures++) {
        try {
          const db = await this.current(ticket);
          return await db.read(() => question(db));
        } catch (error) {
          if (!(error instanceof IndexError)) throw error;
          this.drop();
          if (this.cacheDir === undefined) throw error;
          // A file is only a cache: a damaged one is made again, and one that is out of reach is done without.
          if (!error.isDamage || failures > 0 || !this.removeFile()) this.cacheDir = this.path = undefined;
        }
      }
    });
    return holding(this.mesh.clock, answer);
  }

  /** Makes an index in memory read every record again, for rows that were made while a codec was failing. */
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
    const shards = Array.from({ length: mesh.settings.shards }, (_, shard) => shard);
    await inParallel(shards, SHARDS_AT_ONCE, (shard) =>
      new ShardFeed(mesh, db, shard, this.options.makeRows).catchUp(),
    );
    // A record that lapses leaves no marker, but it has said when it would.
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
