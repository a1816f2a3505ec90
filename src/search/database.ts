import { closeSync, existsSync, mkdirSync, openSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import type Libsql from 'libsql';
import { type Clock, delay } from '../base/clock';
import { loadInstalled } from '../base/installed';
import { messageOf } from '../base/show';
import { type Parameter, raw, type Sql } from './sql';

/** Raise this with any change to the tables, or to what is put in them. */
export const SCHEMA_VERSION = 4;

const MAX_STATEMENTS = 200;
/** Another process normally holds the database's lock for milliseconds, so after this long it is presumed frozen. */
const MAX_LOCK_WAIT_MS = 3_000;
const [BUSY, CORRUPT, NOT_A_DATABASE, SQL_ERROR] = [5, 11, 26, 1];

/**
 * Columns that are searched by equality. Their index includes `rank`, the sort key of the default order, so it lists
 * the runs with one value in that order.
 */
export const RANKED_COLUMNS = ['status', 'type', 'taskQueue', 'paused'];
/** Columns that are searched by range. Their index holds each run's rank, so that a range can be sorted from it. */
export const RANGED_COLUMNS = ['workflowId', 'startedAt', 'closedAt'];
export const INDEXED_COLUMNS = [
  ...RANKED_COLUMNS,
  ...RANGED_COLUMNS,
  'runId',
  'parentWorkflowId',
  'parentRunId',
  'rootWorkflowId',
  'rootRunId',
];

const SCHEMA = `
  CREATE TABLE shards (shard INTEGER PRIMARY KEY, state BLOB NOT NULL);
  CREATE TABLE queues (name PRIMARY KEY, epoch, cursor INTEGER);
  CREATE TABLE runs (
    id INTEGER PRIMARY KEY, shard INTEGER, key, revision INTEGER, expiresAt INTEGER, rank INTEGER,
    workflowId, runId, type, taskQueue, status, version, paused INTEGER, builtIn INTEGER,
    pausedByOperator INTEGER, startedAt INTEGER, executionAt INTEGER, closedAt INTEGER, duration INTEGER,
    historyLength INTEGER, historySize INTEGER, parentWorkflowId, parentRunId, rootWorkflowId, rootRunId, body BLOB
  );
  CREATE TABLE terms (
    run INTEGER REFERENCES runs ON DELETE CASCADE, field, value, rank INTEGER, PRIMARY KEY (run, field, value)
  ) WITHOUT ROWID;
  CREATE INDEX terms_by_value ON terms (field, value, rank);
  CREATE INDEX by_key ON runs (shard, key);
  CREATE INDEX by_rank ON runs (rank);
  CREATE INDEX by_expiry ON runs (expiresAt) WHERE expiresAt IS NOT NULL;
  ${INDEXED_COLUMNS.map((column) => {
    const columns = [...RANKED_COLUMNS, ...RANGED_COLUMNS].includes(column) ? `${column}, rank` : column;
    const where = /^(parent|closed)/.test(column) ? `WHERE ${column} IS NOT NULL` : '';
    return `CREATE INDEX by_${column} ON runs (${columns}) ${where};`;
  }).join('\n')}
  PRAGMA user_version = ${SCHEMA_VERSION};`;

/** A failure of the SQLite database, as opposed to NATS. Rebuilding the index may cure it. */
export class IndexError extends Error {
  override readonly name = 'IndexError';
  private readonly code: number;

  constructor(cause: unknown, code = (cause as { rawCode?: number }).rawCode ?? 0) {
    super(`The search index failed: ${messageOf(cause)}`, { cause });
    this.code = code & 0xff;
  }

  get isBusy(): boolean {
    return this.code === BUSY;
  }

  /** Whether the file's contents are not a valid index, as opposed to the file being inaccessible. */
  get isDamage(): boolean {
    return [CORRUPT, NOT_A_DATABASE, SQL_ERROR].includes(this.code);
  }
}

export function damaged(cause: unknown): IndexError {
  return new IndexError(cause, CORRUPT);
}

function guarded<T>(work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw new IndexError(error);
  }
}

export function removeDatabase(path: string): void {
  for (const suffix of ['', '-wal', '-shm']) rmSync(path + suffix, { force: true });
}

/** One SQLite database, in memory or in a file that other processes may be using too. */
export class Database {
  private readonly statements = new Map<string, Libsql.Statement<[Parameter[]]>>();

  static async open(clock: Clock, path?: string): Promise<Database> {
    const Driver = loadInstalled<typeof Libsql>('libsql', 'A search index');
    const database = guarded(() => {
      if (path === undefined) return new Database(clock, new Driver(':memory:'));
      mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
      // A write-ahead log left over from a deleted database must not be applied to the new one.
      if (!existsSync(path)) for (const suffix of ['-wal', '-shm']) rmSync(path + suffix, { force: true });
      // Create the file for its owner only. An existing file is not opened here, because closing any descriptor of a
      // file drops every lock that this process has on it.
      if (!existsSync(path)) closeSync(openSync(path, 'a', 0o600));
      return new Database(clock, new Driver(path), { path, inode: statSync(path).ino });
    });
    try {
      await database.prepareSchema();
      return database;
    } catch (error) {
      database.close();
      throw error;
    }
  }

  private constructor(
    private readonly clock: Clock,
    private readonly driver: Libsql.Database,
    private readonly file?: { path: string; inode: number },
  ) {}

  /** Whether the database's file has been deleted or replaced since it was opened. */
  get isOrphaned(): boolean {
    const { file } = this;
    return file !== undefined && guarded(() => statSync(file.path, { throwIfNoEntry: false }))?.ino !== file.inode;
  }

  /** The driver cuts text short at a NUL, so select users' text as a BLOB. */
  all<Row extends unknown[]>({ text, parameters }: Sql): Row[] {
    return guarded(() => this.prepare(text).raw().all(parameters) as Row[]);
  }

  /** Runs a statement, and returns the id of the last row inserted. */
  run({ text, parameters }: Sql): number {
    return guarded(() => Number(this.prepare(text).run(parameters).lastInsertRowid));
  }

  /** Runs `work` in a read transaction, so that it sees one snapshot whatever other processes write meanwhile. */
  async read<T>(work: () => Promise<T>): Promise<T> {
    this.exec('BEGIN');
    try {
      return await work();
    } finally {
      if (this.driver.inTransaction) this.exec('ROLLBACK');
    }
  }

  /** Runs `work` as one transaction. */
  async write<T>(work: () => T): Promise<T> {
    return this.whenUnlocked(() => {
      this.exec('BEGIN IMMEDIATE');
      try {
        const result = work();
        this.exec('COMMIT');
        return result;
      } finally {
        if (this.driver.inTransaction) this.exec('ROLLBACK');
      }
    });
  }

  /**
   * Writes the file anew and empties its write-ahead log, since both keep the bytes of deleted rows. Resolves to false
   * if another process is reading, and so keeps the old pages in use.
   */
  async compact(): Promise<boolean> {
    if (!this.file) return true;
    // This driver works on another thread, so a large file does not block the event loop.
    const Driver = loadInstalled('libsql/promise', 'A search index') as new (
      path: string,
      options: object,
    ) => { exec(text: string): Promise<void>; close(): void };
    const driver = guarded(() => new Driver(this.file!.path, { timeout: MAX_LOCK_WAIT_MS }));
    try {
      await driver.exec('VACUUM');
      await driver.exec('PRAGMA wal_checkpoint(TRUNCATE)');
    } catch (error) {
      const failure = new IndexError(error);
      if (!failure.isBusy) throw failure;
      return false;
    } finally {
      driver.close();
    }
    // A checkpoint that was held up does not fail, and only its result says so.
    return this.all<[isBusy: number]>(raw('PRAGMA wal_checkpoint(TRUNCATE)'))[0][0] === 0;
  }

  /** Yields to the event loop, so that the process's other work can run, such as extending leases. */
  yieldToEventLoop(): Promise<void> {
    return new Promise((resolve) => this.clock.defer(resolve));
  }

  close(): void {
    this.statements.clear();
    this.driver.close();
  }

  async prepareSchema(): Promise<void> {
    const settings = 'journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -16000';
    await this.whenUnlocked(() => this.exec(`PRAGMA ${settings}; PRAGMA foreign_keys = ON`));
    const version = (): number => this.all<[number]>(raw('PRAGMA user_version'))[0][0];
    if (version() === 0) await this.write(() => version() === 0 && this.exec(SCHEMA));
    if (version() !== SCHEMA_VERSION) throw damaged(`its tables are of version ${version()}`);
  }

  /** Retries `work` while another process holds the lock. SQLite's own busy timeout would block the event loop. */
  private async whenUnlocked<T>(work: () => T): Promise<T> {
    for (const giveUpAt = this.clock.elapsed() + MAX_LOCK_WAIT_MS; ; await delay(this.clock, 5)) {
      try {
        return work();
      } catch (error) {
        if (!(error instanceof IndexError && error.isBusy) || this.clock.elapsed() > giveUpAt) throw error;
      }
    }
  }

  private exec(text: string): void {
    guarded(() => this.driver.exec(text));
  }

  private prepare(text: string): Libsql.Statement<[Parameter[]]> {
    let statement = this.statements.get(text);
    if (!statement) {
      if (this.statements.size >= MAX_STATEMENTS) this.statements.clear();
      this.statements.set(text, (statement = this.driver.prepare<[Parameter[]]>(text)));
    }
    return statement;
  }
}
