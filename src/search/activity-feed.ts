import { inParallel } from '../base/parallel';
import { queuesOf, type Run } from '../engine/head';
import { OpenWork } from '../engine/open-work';
import { queueOf, type Task, taskOf } from '../engine/task';
import { asDamage } from '../storage/journals';
import type { Mesh } from '../storage/mesh';
import { workBucket } from '../storage/names';
import { isDamage } from '../storage/records';
import { throughOutage } from '../storage/retries';
import { type Bucket, isDenial, type Survey } from '../storage/store';
import { ACTIVITY_FIELD_PREFIX, ActivityTerms, STALE_FIELD, STALE_HEAD } from './activity-terms';
import type { Database } from './database';
import { failedRunTerm, GROUP_FIELDS } from './failure-terms';
import type { Term } from './filter';
import type { ActivityNeed } from './questions';
import { sql } from './sql';

const PAGE = 256;
const RUNS_AT_ONCE = 16;
/** With more activities than this, listing a run's progress records is quicker than asking for each. */
const MAX_READ_SINGLY = 16;
/** How long a catch-up keeps following writes made after it began. */
const MAX_CHASE_MS = 500;
/** How many runs are read for a question that makes do with some. */
const SOME_RUNS = 1_000;

type StaleRun = [id: number, revision: number, workflowId: Buffer, runId: string, marks: string];

/**
 * Gives open runs the terms of their pending activities. Those are in journals and progress records, which the index
 * does not otherwise read, so this is done only before a query that asks for them.
 *
 * A run is marked as stale when its head or one of its progress records is written, and only marked runs are read.
 * So is a failed run whose failure is not in its head.
 */
export class ActivityFeed {
  private readonly watching = new Map<string, Promise<boolean>>();

  constructor(
    private readonly mesh: Mesh,
    private readonly db: Database,
  ) {}

  async catchUp(need: ActivityNeed): Promise<void> {
    const { db } = this;
    const queues = db.all<[Buffer, string, number]>(sql`SELECT CAST(name AS BLOB), epoch, cursor FROM queues`);
    await inParallel(queues, 4, ([name, epoch, cursor]) => this.follow(name.toString(), epoch, cursor));

    // A run with a new progress record, or one that was failing, is the likeliest to have changed its group. Among
    // those the order is random, so that runs which keep retrying cannot take every turn. Otherwise the oldest come first.
    const likeliest = sql`
      ORDER BY iif(
        max(value != ${STALE_HEAD}) OR EXISTS (SELECT 1 FROM terms WHERE run = id AND field = ${GROUP_FIELDS[1]}),
        -abs(random() / 2), runs.rank
      ) LIMIT ${SOME_RUNS}`;
    const stale = db.all<StaleRun>(sql`
      SELECT id, revision, CAST(workflowId AS BLOB), runId, json_group_array(value)
      FROM terms INDEXED BY terms_by_value JOIN runs ON id = run WHERE field = ${STALE_FIELD} GROUP BY id
      ${need === 'some' ? likeliest : sql``}`);
    for (let from = 0; from < stale.length; from += PAGE) {
      const page = stale.slice(from, from + PAGE);
      const terms = await inParallel(page, RUNS_AT_ONCE, ([, , workflowId, runId]) =>
        throughOutage(this.mesh.clock, () => this.readTerms(workflowId.toString(), runId)).catch(noneIfDamaged),
      );
      await db.write(() => page.forEach((run, index) => this.store(run, terms[index])));
    }
  }

  /** Marks the runs whose progress records on this task queue have been written since `cursor`. */
  private async follow(taskQueue: string, epoch: string, cursor: number): Promise<void> {
    const { db, mesh } = this;
    const survey = await this.survey(taskQueue);
    if (!survey) return;
    const save = (revision: number): unknown =>
      db.run(sql`REPLACE INTO queues VALUES (${taskQueue}, ${survey.epoch}, ${revision})`);
    const mark = sql`INSERT OR IGNORE INTO terms SELECT id, ${STALE_FIELD}, ${mesh.random.token()}, rank FROM runs`;
    if (survey.epoch !== epoch || survey.lastRevision < cursor) {
      // The bucket was made or restored since, so nothing is known of what changed.
      return db.write(() => {
        db.run(sql`${mark} WHERE status = 'Running'`);
        save(survey.lastRevision);
      });
    }
    if (cursor === survey.lastRevision) return;
    // A record that is rewritten meanwhile moves past the surveyed revision, so this reads on for a while.
    for (let stopAt = Infinity; mesh.clock.elapsed() < stopAt;) {
      const after = cursor;
      const entries = await throughOutage(this.mesh.clock, () =>
        this.bucket(taskQueue).scan('activity.*.*.progress', after, PAGE),
      );
      cursor = entries.at(-1)?.revision ?? Math.max(cursor, survey.lastRevision);
      await db.write(() => {
        for (const runId of new Set(entries.map(({ key }) => key.split('.')[1])))
          db.run(sql`${mark} INDEXED BY by_runId WHERE runId = ${runId} AND status = 'Running'`);
        save(cursor);
      });
      if (entries.length === 0) return;
      if (cursor >= survey.lastRevision) stopAt = Math.min(stopAt, mesh.clock.elapsed() + MAX_CHASE_MS);
    }
  }

  /** Call before reading a queue's records, so that later writes to them are noticed. False if it has no bucket. */
  private watch(taskQueue: string): Promise<boolean> {
    const begin = async (): Promise<boolean> => {
      const survey = await this.survey(taskQueue);
      const { epoch = '', lastRevision = 0 } = survey ?? {};
      await this.db.write(() =>
        this.db.run(sql`INSERT OR IGNORE INTO queues VALUES (${taskQueue}, ${epoch}, ${lastRevision})`),
      );
      return survey !== undefined;
    };
    if (!this.watching.has(taskQueue)) this.watching.set(taskQueue, begin());
    return this.watching.get(taskQueue)!;
  }

  /** Undefined for a task queue that has never had a node, if this login may not create its bucket. */
  private survey(taskQueue: string): Promise<Survey | undefined> {
    return throughOutage(this.mesh.clock, () => this.bucket(taskQueue).survey()).catch((error: unknown) =>
      isDenial(error) ? undefined : Promise.reject(error),
    );
  }

  private async readTerms(workflowId: string, runId: string): Promise<Term[]> {
    const { runs, tasks } = this.mesh;
    const { run } = (await runs.load(workflowId)).head;
    if (run?.runId !== runId) return [];
    if (run.status === 'FAILED') {
      const term = failedRunTerm(run, await runs.readLastEvent(workflowId, run));
      return term ? [[GROUP_FIELDS[1], term]] : [];
    }
    if (run.status !== 'RUNNING' || run.openActivities.length === 0) return [];
    const events = await runs.readEvents(workflowId, run);
    const { activities } = asDamage(run, () => OpenWork.of(events, []));
    const mayHaveRecord = await this.findRecords(run, activities.size);
    const found = new ActivityTerms();
    await inParallel([...activities.values()], MAX_READ_SINGLY, async ({ scheduled }) => {
      const task = taskOf(workflowId, run, scheduled);
      found.add(run, task, mayHaveRecord(task) ? (await tasks.readProgress(task)).progress : undefined);
    });
    return found.terms;
  }

  private async findRecords(run: Run, activityCount: number): Promise<(task: Task) => boolean> {
    const keys = new Map<string, Set<string> | undefined>();
    for (const taskQueue of queuesOf(run)) {
      if (!(await this.watch(taskQueue))) continue;
      const isListed = activityCount > MAX_READ_SINGLY;
      const listed = isListed ? await this.bucket(taskQueue).keys(`activity.${run.runId}.*.progress`) : undefined;
      keys.set(taskQueue, listed && new Set(listed.map((key) => key.split('.')[2])));
    }
    return (task) =>
      !task.settings.local && keys.has(queueOf(task)) && (keys.get(queueOf(task))?.has(`${task.seq}`) ?? true);
  }

  /** Another process may have changed the run's row meanwhile. Only the marks that preceded the read are removed. */
  private store([id, revision, workflowId, runId, marks]: StaleRun, terms: Term[]): void {
    const { db } = this;
    const [row] = db.all<[number, number, number]>(sql`
      SELECT id, revision, rank FROM runs INDEXED BY by_runId
      WHERE runId = ${runId} AND workflowId = ${workflowId.toString()} AND status IN ('Running', 'Failed')`);
    if (!row) return;
    const [rowId, rowRevision, rank] = row;
    const add = ([field, value]: Term): unknown =>
      db.run(sql`INSERT OR IGNORE INTO terms VALUES (${rowId}, ${field}, ${value}, ${rank})`);
    if (rowId === id && rowRevision === revision) {
      const seen = sql`run = ${id} AND field = ${STALE_FIELD} AND value IN (SELECT value FROM json_each(${marks}))`;
      if (db.all(sql`SELECT 1 FROM terms WHERE ${seen}`).length === 0) return;
      db.run(sql`DELETE FROM terms WHERE ${seen}`);
    } else add([STALE_FIELD, this.mesh.random.token()]);
    db.run(sql`DELETE FROM terms WHERE run = ${rowId} AND +field GLOB ${`${ACTIVITY_FIELD_PREFIX}*`}`);
    for (const term of terms) add(term);
  }

  private bucket(taskQueue: string): Bucket {
    return this.mesh.store.bucket(workBucket(taskQueue));
  }
}

/** A run whose records are damaged must not keep other runs from being found. `jetmesh repair` reports an open one. */
function noneIfDamaged(error: unknown): Term[] {
  if (isDamage(error)) return [];
  throw error;
}
