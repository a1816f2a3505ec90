import { archiveCase, archivedRuns, headCase } from '../../access/repair/cases';
import type { Case } from '../../access/repair/findings';
import type { Search } from '../../access/repair/search';
import type { Mesh } from '../../storage/mesh';
import { throughOutage } from '../../storage/retries';
import { stateBuckets } from '../../storage/runs';
import { scanSideBySide } from '../../storage/scan';
import type { Bucket, Entry } from '../../storage/store';
import type { MendingContext } from './context';
import { repairCases, type SpotCheck, summarize } from './examine';

// The checks that go through the stored runs: a quick one of all after a loss, one of the latest after a disturbance, and
// a slow one that never ends.

const PAGE = 256;
/** `head.<id>` and `run.<runId>` are the only keys of a state bucket with two tokens. */
const HEADS_AND_ARCHIVES = '*.*';
const FIRST_WINDOW = 4_096;
/** A commit moves a head to the end of its bucket, and a busy mesh has no end. So a check follows it only this far. */
const FULL_CHECK_OVERTIME = 50_000;
const ROUND_OVERTIME = 100;
/** What is found in a slow round is confirmed and mended after this many runs. */
const RUNS_PER_BATCH = 128;

interface Shard {
  bucket: Bucket;
  lastRevision: number;
}

/**
 * Examines every run. Those that were written last come first, since they are the most likely to be open. Resolves to
 * false if a lack of room has left some unrepaired.
 */
export async function checkAllRuns(context: MendingContext): Promise<boolean> {
  const { mesh, logger } = context;
  const shards = await shardsOf(mesh);
  const longest = Math.max(...shards.map(({ lastRevision }) => lastRevision));
  async function* cases(search: Search): AsyncGenerator<Case> {
    for (let near = 0, far = FIRST_WINDOW; near < longest; near = far, far *= 4) {
      for (const { bucket, lastRevision } of shards)
        yield* between(search, bucket, lastRevision - far, lastRevision - near);
    }
    for (const { bucket, lastRevision } of shards)
      yield* between(search, bucket, lastRevision, lastRevision + FULL_CHECK_OVERTIME);
  }
  const report = await repairCases(context, cases);
  logger.info(`All runs are checked. Repaired: ${summarize(report) || 'nothing'}.`);
  let { isWhole } = report;
  // These only have their removal to lose, so they come after all that may be waiting.
  for (const { bucket } of shards)
    isWhole = (await repairCases(context, (search) => archivedRuns(search, bucket))).isWhole && isWhole;
  return isWhole;
}

/** Examines the runs that were written last. Its cost does not grow with the mesh. */
export async function checkLatestRuns({ mesh }: MendingContext, check: SpotCheck): Promise<boolean> {
  const shards = await shardsOf(mesh);
  await check.examine(async function* (search) {
    for (const { bucket, lastRevision } of shards)
      yield* between(search, bucket, lastRevision - FIRST_WINDOW, lastRevision);
  });
  return true;
}

async function* between(search: Search, bucket: Bucket, after: number, upTo: number): AsyncGenerator<Case> {
  for await (const page of scanSideBySide(bucket, 'head.*', Math.max(0, after), upTo, search.storeRetry))
    for (const entry of page) yield headCase(search, bucket, entry);
}

/**
 * Examines every run of the task queues that `isServed`, as slowly as the context's mesh is paced. It begins at a random
 * place, so that all runs get their turn although nodes are replaced sooner than a round ends.
 */
export async function checkOneRound(
  { mesh }: MendingContext,
  check: SpotCheck,
  isServed: (taskQueue: string) => boolean,
): Promise<void> {
  const shards = await shardsOf(mesh);
  shards.push(...shards.splice(0, Math.floor(mesh.random.fraction() * shards.length)));
  const start = Math.floor(mesh.random.fraction() * shards[0].lastRevision);
  const stretches = shards.map(({ bucket, lastRevision }, index) => ({
    bucket,
    after: index === 0 ? start : 0,
    upTo: lastRevision + ROUND_OVERTIME,
  }));
  stretches.push({ bucket: shards[0].bucket, after: 0, upTo: start });

  let batch: [Bucket, Entry][] = [];
  const examineBatch = async (): Promise<void> => {
    await check.examine((search) =>
      batch
        .map(([bucket, entry]) => (entry.key.startsWith('run.') ? archiveCase : headCase)(search, bucket, entry))
        .filter(({ taskQueue }) => taskQueue === undefined || isServed(taskQueue)),
    );
    batch = [];
  };
  for (const { bucket, after, upTo } of stretches) {
    for await (const page of pages(mesh, bucket, after, upTo)) {
      for (const entry of page) batch.push([bucket, entry]);
      if (batch.length >= RUNS_PER_BATCH) await examineBatch();
    }
  }
  await examineBatch();
}

function shardsOf(mesh: Mesh): Promise<Shard[]> {
  return Promise.all(
    stateBuckets(mesh).map(async (bucket) => ({ bucket, lastRevision: (await bucket.survey()).lastRevision })),
  );
}

async function* pages({ clock }: Mesh, bucket: Bucket, after: number, upTo: number): AsyncGenerator<Entry[]> {
  for (let cursor = after; cursor < upTo;) {
    const scan = (): Promise<Entry[]> => bucket.scan(HEADS_AND_ARCHIVES, cursor, Math.min(PAGE, upTo - cursor));
    const page = await throughOutage(clock, scan);
    if (page.length === 0) return;
    yield page.filter(({ revision }) => revision <= upTo);
    cursor = page.at(-1)!.revision;
  }
}
