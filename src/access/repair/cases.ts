import { type Head, openRun } from '../../engine/head';
import { rangesHave } from '../../engine/ranges';
import { idOfKindKey, kindKey } from '../../storage/dead-letters';
import type { Mesh } from '../../storage/mesh';
import { workBucket } from '../../storage/names';
import { ALL_PINS, headKeyOfPin, pinKeyOf } from '../../storage/pins';
import { blobOf, decodeHint } from '../../storage/records';
import { withRetries } from '../../storage/retries';
import { decodeArchivedRun, decodeHead, stateBucket } from '../../storage/runs';
import { lastRevision, scanWithRetries } from '../../storage/scan';
import type { Bucket, Entry } from '../../storage/store';
import { type Case, type Finding, tags } from './findings';
import { examineExpiry, RunExaminer } from './runs';
import { indexKeyCases, orphan, recordCase, type Search } from './search';

const MAX_KEYS_REMEMBERED = 100_000;
/**
 * A sender stores a large input and then the message that points to it. Nothing fences the two writes, so a blob counts
 * as an orphan only once it is this old.
 */
const BLOB_GRACE_MS = 3_600_000;

/** Everything that a repair looks at, a page at a time. */
export async function* allCases(search: Search): AsyncGenerator<Case> {
  const { mesh, taskQueue, features } = search;
  for (let shard = 0; shard < mesh.settings.shards; shard++) {
    const bucket = mesh.store.bucket(stateBucket(shard));
    yield* heads(search, bucket);
    yield* archivedRuns(search, bucket);
    if (taskQueue !== undefined) continue;
    yield* parts(search, bucket);
    yield* indexKeyCases(
      search,
      bucket,
      ALL_PINS,
      headKeyOfPin,
      (pin, { key, value }) => pinKeyOf(decodeHead(value, key)) === pin,
    );
  }
  if (taskQueue === undefined)
    yield* indexKeyCases(
      search,
      mesh.deadLetters.bucket,
      kindKey('*.*', '*'),
      (key) => `letter.${idOfKindKey(key)}`,
      () => true,
    );
  for await (const name of taskQueue === undefined ? mesh.taskQueues() : [taskQueue]) {
    yield* progressRecords(search, name);
    for (const feature of features) yield* feature.repairCases?.(search, name) ?? [];
    yield* inputBlobs(search, name);
  }
  if (taskQueue === undefined) for (const feature of features) yield* feature.repairCases?.(search) ?? [];
}

/**
 * A commit moves a head to the end of its bucket, so the scan continues past the revision that was last when it began.
 * It continues for a bounded number of entries, since on a busy mesh it might never catch up.
 */
async function* heads(search: Search, bucket: Bucket): AsyncGenerator<Case> {
  const { storeRetry } = search;
  const end = await lastRevision(bucket, 'head.*', storeRetry);
  const seen = new Set<string>();
  let overtime = MAX_KEYS_REMEMBERED;
  for await (const entry of scanWithRetries(bucket, 'head.*', storeRetry, Infinity)) {
    if (entry.revision > end && --overtime < 0) return;
    if (seen.has(entry.key)) continue;
    if (seen.size < MAX_KEYS_REMEMBERED) seen.add(entry.key);
    const taskQueue = queueOfHead(entry);
    if (typeof taskQueue === 'string' && taskQueue !== (search.taskQueue ?? taskQueue)) continue;
    search.onWorkflow();
    yield headCase(search, bucket, entry, taskQueue);
  }
}

/** The case of a head that a scan has found. */
export function headCase(search: Search, bucket: Bucket, entry: Entry, taskQueue = queueOfHead(entry)): Case {
  return recordCase(bucket, entry, taskQueue, ({ key, value, revision }) =>
    new RunExaminer(search, decodeHead(value, `The record ${key}`), revision).examine(),
  );
}

/** The case of a workflow id, whose head is read at each diagnosis. */
export function workflowCase(search: Search, workflowId: string): Case {
  const { bucket, key } = search.mesh.runs.locate(workflowId);
  const diagnose = async (): Promise<Finding[]> => {
    const entry = await bucket.read(key);
    return entry ? headCase(search, bucket, entry).diagnose() : [];
  };
  return { diagnose };
}

function queueOfHead({ value }: Entry): string | undefined {
  return decodeHint<Head>(value)?.run?.taskQueue;
}

export async function* archivedRuns(search: Search, bucket: Bucket): AsyncGenerator<Case> {
  for await (const entry of scanWithRetries(bucket, 'run.*', search.storeRetry))
    yield archiveCase(search, bucket, entry);
}

/** The case of an archived run that a scan has found. */
export function archiveCase({ mesh, taskQueue }: Search, bucket: Bucket, entry: Entry): Case {
  return recordCase(bucket, entry, undefined, async ({ key, value }) => {
    const { workflowId, run } = decodeArchivedRun(value, `The record ${key}`);
    if (run.taskQueue !== (taskQueue ?? run.taskQueue)) return [];
    const findings = await examineExpiry(mesh, workflowId, run);
    const awaitsCleanUp = findings.length > 0 && (await mesh.runs.load(workflowId)).head.unsettled?.includes(run.runId);
    return awaitsCleanUp ? [] : findings;
  });
}

/**
 * Finds orphaned parts: journal segments, receipt pages and their blobs. A part is written before the commit that names
 * it, so a part of an unknown run may still be needed. It is an orphan once the head is newer than the part, since that
 * commit must then fail, or if there is no head and no input that could create one.
 */
async function* parts({ storeRetry }: Search, bucket: Bucket): AsyncGenerator<Case> {
  for await (const { key, revision } of scanWithRetries(bucket, 'part.*.*.>', storeRetry)) {
    const [, runId, workflowToken] = key.split('.');
    // Receipts of an id that has no run expire by themselves.
    if (runId === 'none') continue;
    const diagnose = async (): Promise<Finding[]> => {
      const entry = await bucket.read(`head.${workflowToken}`);
      if (entry && (entry.revision < revision || mayName(entry, runId))) return [];
      // The archive is read after the head, because a run is archived before it leaves the head.
      if (await bucket.read(`run.${runId}`)) return [];
      return [orphan(key, tags.anyInput(workflowToken), () => bucket.purge(key, revision))];
    };
    yield { diagnose };
  }
}

function mayName({ key, value }: Entry, runId: string): boolean {
  try {
    const { run, retired = [] } = decodeHead(value, key);
    return [run, ...retired].some((known) => known?.runId === runId);
  } catch {
    return true;
  }
}

async function* progressRecords({ mesh, storeRetry }: Search, taskQueue: string): AsyncGenerator<Case> {
  const bucket = mesh.store.bucket(workBucket(taskQueue));
  for await (const entry of scanWithRetries(bucket, 'activity.*.*.progress', storeRetry)) {
    yield recordCase(bucket, entry, undefined, async ({ key, value, revision }) => {
      const [, runId, seq] = key.split('.');
      if ((await mesh.tasks.queue(taskQueue).scan(`*.${runId}.${seq}`, 0, 1)).length > 0) return [];
      const { workflowId } = await mesh.blobs.open<{ workflowId: string }>(value, `The record ${key}`);
      const { head } = await mesh.runs.load(workflowId);
      const run = openRun(head);
      if (run?.runId === runId && rangesHave(run.openActivities, Number(seq))) return [];
      // A run with this flag removes its progress records when it expires.
      if ((await mesh.runs.find(head, runId))?.hasRemains) return [];
      const remove = (): Promise<void> => bucket.purge(`activity.${runId}.${seq}.>`, revision);
      return [{ ...orphan(key, tags.of('activity', runId, Number(seq)), remove), workflowId, runId }];
    });
  }
}

async function* inputBlobs({ mesh, storeRetry }: Search, taskQueue: string): AsyncGenerator<Case> {
  const bucket = mesh.store.bucket(workBucket(taskQueue));
  for await (const { key, revision } of scanWithRetries(bucket, 'letter.*.*.*', storeRetry)) {
    if (!(Number(key.split('.')[1]) < mesh.clock.now() - BLOB_GRACE_MS)) continue;
    const blobKey = key.slice(0, key.lastIndexOf('.'));
    const finding = orphan(key, tags.blob(blobKey), () => bucket.purge(key, revision));
    if (!(await withRetries(storeRetry, () => isInDeadLetter(mesh, taskQueue, blobKey))))
      yield { taskQueue, diagnose: async () => [finding] };
  }
}

async function isInDeadLetter(mesh: Mesh, taskQueue: string, blobKey: string): Promise<boolean> {
  for await (const [, letter] of mesh.deadLetters.list(taskQueue)) {
    if (letter.kind === 'input' && blobOf(letter.body, 'An input')?.key === blobKey) return true;
  }
  return false;
}
