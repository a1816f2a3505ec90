import { isBuiltIn } from '../model/built-in';
import type { Run } from '../engine/head';
import { pack } from '../payload/wire';
import { lastEventOfTail } from '../storage/journals';
import { CorruptRecordError } from '../storage/records';
import { decodeArchivedRun, decodeHead } from '../storage/runs';
import type { Entry } from '../storage/store';
import { ACTIVITY_FIELD_PREFIX, STALE_FIELD, STALE_HEAD } from './activity-terms';
import { STATUS_WORDS } from './attributes';
import type { Database } from './database';
import { failedRunTerm, GROUP_FIELDS, pauseTerm } from './failure-terms';
import { attributeTerms, type Term } from './filter';
import { type Parameter, Sql, sql } from './sql';

/** Matches the keys of heads and archived runs, but not those of their parts, which have more tokens. */
export const RECORD_KEYS = '*.*';

/** Added to an open run's start time to give its rank. It exceeds every close time, so that open runs come first. */
const OPEN_RANK = 2 ** 52;

/** A run as the index holds it. */
export interface Row {
  workflowId: string;
  run: Run;
  terms: Term[];
  /** What a search returns for this row. */
  body: unknown;
}

/** Turns a stored record into the rows that an index keeps for it. */
export type RowMaker = (record: RunRecord) => Row[] | Promise<Row[]>;

export interface RunRecord {
  workflowId: string;
  runs: Run[];
  /** The workflow id's latest run, if this record is the id's head. */
  latest?: Run;
}

/** Decodes the runs in a record. A damaged record is skipped, so that it does not keep other runs from being found. */
export function readRecord({ key, value, isDeleted }: Entry): RunRecord | undefined {
  if (isDeleted) return undefined;
  const what = `The record ${key}`;
  try {
    if (key.startsWith('run.')) {
      const { workflowId, run } = decodeArchivedRun(value, what);
      return typeof workflowId === 'string' ? { workflowId, runs: [run] } : undefined;
    }
    if (!key.startsWith('head.')) return undefined;
    const { workflowId, run, retired = [] } = decodeHead(value, what);
    if (typeof workflowId !== 'string') return undefined;
    return { workflowId, runs: run ? [...retired, run] : retired, latest: run };
  } catch (error) {
    if (error instanceof CorruptRecordError) return undefined;
    throw error;
  }
}

/**
 * Makes a row for each run that is not deleted, with its search attributes. Payloads such as the memo stay as the
 * codecs encoded them.
 */
export function runRows({ workflowId, runs, latest }: RunRecord): Row[] {
  return runs.flatMap((run) => {
    if (run.deleted) return [];
    const terms = attributeTerms(run.searchAttributes);
    if (run.paused) terms.push([GROUP_FIELDS[0], pauseTerm(run, run.paused.failure)]);
    // A failed run that has been reset, tried again or started anew is dealt with.
    if (run.status === 'FAILED' && run === latest) terms.push(...termsOfFailedRun(run));
    if (run.status === 'RUNNING' && run.openActivities.length > 0) terms.push([STALE_FIELD, STALE_HEAD]);
    return { workflowId, run, terms, body: [workflowId, headerOf(run)] };
  });
}

function termsOfFailedRun(run: Run): Term[] {
  try {
    const last = lastEventOfTail(run);
    if (!last) return [[STALE_FIELD, STALE_HEAD]];
    const term = failedRunTerm(run, last);
    return term ? [[GROUP_FIELDS[0], term]] : [];
  } catch (error) {
    // The run is still listed, though in no group of failures.
    if (error instanceof CorruptRecordError) return [];
    throw error;
  }
}

export type RunBody = [workflowId: string, header: Run];

function headerOf(run: Run): Partial<Run> {
  const { runId, chainId, workflowType, taskQueue, version, status, startedAtMs, delayedUntilMs, closedAtMs } = run;
  const { eventCount, byteCount, memo, searchAttributes, parent, paused, operatorPause, priority } = run;
  const times = { startedAtMs, delayedUntilMs, closedAtMs };
  const rest = { eventCount, byteCount, memo, searchAttributes, parent, paused, operatorPause, priority };
  const header = { runId, chainId, workflowType, taskQueue, version, status, ...times, ...rest };
  return Object.fromEntries(Object.entries(header).filter(([, value]) => value !== undefined));
}

/** Replaces the index's rows for a record with `rows`. */
export function storeRows(db: Database, shard: number, { key, revision }: Omit<Entry, 'value'>, rows: Row[]): void {
  const kept = rows.map((row) => keptTerms(db, row));
  // This does not delete a run that has moved from a head to an archive record. The archive record was written first,
  // so the run's row is already under that key.
  db.run(sql`DELETE FROM runs WHERE shard = ${shard} AND key = ${key}`);
  for (const [index, row] of rows.entries()) {
    const columns = { shard, key, revision, ...columnsOf(row), body: pack(row.body) };
    const { runId, workflowId, rank } = columns;
    db.run(sql`DELETE FROM runs INDEXED BY by_runId WHERE runId = ${runId} AND workflowId = ${workflowId}`);
    const names = Object.keys(columns);
    const insert = `INSERT INTO runs (${names.join()}) VALUES (${names.map(() => '?').join()})`;
    const id = db.run(new Sql(insert, Object.values(columns).map(toParameter)));
    for (const [field, value] of row.terms.concat(kept[index])) {
      db.run(sql`INSERT OR IGNORE INTO terms VALUES (${id}, ${field}, ${value}, ${rank})`);
    }
  }
}

/**
 * A run keeps the terms of its activities until they are read again, since a process that shares the file may be about to
 * search by them.
 */
function keptTerms(db: Database, { run, terms }: Row): Term[] {
  if (run.status !== 'RUNNING' || terms.at(-1)?.[0] !== STALE_FIELD) return [];
  return db.all<Term>(sql`
    SELECT field, value FROM runs INDEXED BY by_runId CROSS JOIN terms ON run = id
    WHERE runId = ${run.runId} AND +field GLOB ${`${ACTIVITY_FIELD_PREFIX}*`}`);
}

function columnsOf({
  workflowId,
  run,
}: Row): Record<string, unknown> & { runId: string; workflowId: string; rank: number } {
  const { runId, parent, startedAtMs, closedAtMs } = run;
  const executionAt = run.delayedUntilMs ?? startedAtMs;
  const root = parent?.root ?? { workflowId, runId };
  return {
    expiresAt: run.expiresAtMs,
    rank: Math.floor(Number.isFinite(closedAtMs) ? closedAtMs! : OPEN_RANK + startedAtMs),
    workflowId,
    runId,
    type: run.workflowType,
    taskQueue: run.taskQueue,
    status: STATUS_WORDS[run.status],
    version: run.version,
    paused: run.paused ? 1 : 0,
    pausedByOperator: run.operatorPause ? 1 : 0,
    builtIn: isBuiltIn(run.workflowType) ? 1 : 0,
    startedAt: startedAtMs,
    executionAt,
    closedAt: closedAtMs,
    duration: closedAtMs === undefined ? undefined : Math.max(0, closedAtMs - executionAt),
    historyLength: run.eventCount,
    historySize: run.byteCount,
    parentWorkflowId: parent?.workflowId,
    parentRunId: parent?.runId,
    rootWorkflowId: root.workflowId,
    rootRunId: root.runId,
  };
}

/**
 * Turns any value that SQLite cannot bind into null. The driver would end the process on such a value, and a damaged
 * record may hold anything.
 */
function toParameter(value: unknown): Parameter {
  return typeof value === 'string' || typeof value === 'number' || ArrayBuffer.isView(value)
    ? (value as Parameter)
    : null;
}
