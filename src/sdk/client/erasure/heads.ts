import type { ErasedId, ErasureScope } from '../../../access/erasure-scope';
import { delay } from '../../../base/clock';
import { toPromise } from '../../../base/coroutine';
import { Draft } from '../../../engine/draft';
import { type Head, openRun, type Receipt, type ReceiptPage } from '../../../engine/head';
import { FEATURES } from '../../../features';
import { unlessDamaged } from '../../../node/driver/chain';
import { LATE_WRITES_MS } from '../../../node/driver/erasure';
import { partsPrefix } from '../../../storage/journals';
import { pinsOfWorkflow } from '../../../storage/pins';
import { type BlobRef, blobOf } from '../../../storage/records';
import { backoffMs } from '../../../storage/retries';
import type { LoadedHead } from '../../../storage/runs';
import { StoreError } from '../../../storage/store';

const MAX_RECEIPTS = 100_000;
const MAX_CONFLICTS = 30;

interface AllReceipts {
  /** Oldest first. */
  receipts: Receipt[];
  pages: { key: string; blob: BlobRef | undefined }[];
}

/** Undefined if the head is damaged. */
export function loadHead(scope: ErasureScope, workflowId: string): Promise<LoadedHead | undefined> {
  return unlessDamaged(scope.ask(() => scope.mesh.runs.load(workflowId)));
}

/** The newest receipts of a head, with those in its pages. */
export async function readReceipts(scope: ErasureScope, { head, bucket }: LoadedHead): Promise<AllReceipts> {
  const { store, blobs } = scope.mesh;
  const lists = [head.receipts];
  const pages: AllReceipts['pages'] = [];
  for (let [ref, count] = [head.olderReceipts, 0]; ref && count < MAX_RECEIPTS;) {
    const { key } = ref;
    const what = `The receipt page ${key}`;
    const entry = await scope.ask(() => store.bucket(bucket).read(key));
    if (!entry) break;
    pages.push({ key, blob: blobOf(entry.value, what) });
    const page = await unlessDamaged(scope.ask(() => blobs.open<ReceiptPage>(entry.value, what)));
    lists.push(page?.receipts ?? []);
    count += 1 + lists.at(-1)!.length;
    ref = page?.older;
  }
  return { receipts: lists.reverse().flat(), pages };
}

/**
 * Takes the erased runs out of their head by a commit like any other, so that an owner which has them in memory must
 * load again. Their receipts stay for a while, without any value: a late copy of a start must not run the workflow
 * anew. Resolves to false if the head has a run that must be stopped first.
 */
export async function clearHead(scope: ErasureScope, id: ErasedId): Promise<boolean> {
  const { mesh, storeRetry } = scope;
  const { workflowId } = id;
  const { bucket, key } = mesh.runs.locate(workflowId);
  const purgeUpTo = async (revision: number, ...more: string[]): Promise<void> => {
    for (const pattern of [`${partsPrefix(workflowId, '*')}.>`, pinsOfWorkflow(workflowId), ...more])
      await scope.ask(() => bucket.purge(pattern, revision));
  };
  for (let conflicts = 1; conflicts <= MAX_CONFLICTS; conflicts++) {
    const { lastRevision } = await scope.ask(() => bucket.survey());
    const loaded = await loadHead(scope, workflowId);
    if (!loaded?.revision) {
      if (!id.chains) await purgeUpTo(lastRevision, key);
      return true;
    }
    const { head, revision } = loaded;
    const runs = [head.run, ...(head.retired ?? [])].filter((run) => scope.coversRun(workflowId, run));
    if (runs.some((run) => run.status === 'RUNNING' || !id.runs.has(run.runId))) return false;
    const { receipts, pages } = await readReceipts(scope, loaded);
    const isErased = ({ runId }: { runId?: string }): boolean => scope.covers(workflowId, runId);
    const isNamed =
      runs.length > 0 || head.deleted?.some(isErased) || head.unsettled?.some((runId) => isErased({ runId }));
    // A head that only other runs are using is left alone, since it may be busy.
    if (!isNamed && !receipts.some(isErased) && !pages.some((page) => isErased({ runId: page.key.split('.')[1] })))
      return true;

    const keepMs = (await mayParentRepeatStart(scope, head)) ? mesh.settings.retentionMs : 0;
    const keepUntilMs = mesh.clock.now() + Math.max(keepMs, LATE_WRITES_MS);
    head.receipts = receipts.map((receipt) =>
      isErased(receipt) ? { ...withoutValues(receipt), keepUntilMs } : receipt,
    );
    head.olderReceipts = undefined;
    if (scope.coversRun(workflowId, head.run)) head.run = undefined;
    head.retired = unlessEmpty(head.retired?.filter((run) => !isErased(run)));
    head.deleted = unlessEmpty(head.deleted?.filter((run) => !isErased(run)));
    head.unsettled = unlessEmpty(head.unsettled?.filter((runId) => !isErased({ runId })));
    if (await toPromise(mesh.runs.commit(loaded, new Draft(head, undefined, mesh.environment(FEATURES)), storeRetry))) {
      // The page that this commit may have written is newer than `revision`.
      if (!id.chains) await purgeUpTo(revision);
      for (const { key: pageKey, blob } of id.chains ? pages : []) {
        if (blob) await scope.ask(() => mesh.blobs.remove(blob));
        await scope.ask(() => bucket.purge(pageKey));
      }
      return true;
    }
    await delay(mesh.clock, backoffMs(conflicts) * mesh.random.fraction());
  }
  throw new StoreError('conflict', `Workflow "${workflowId}" changes too fast to be erased. Run the erasure again.`);
}

function withoutValues({ id, sentAtMs, runId, chainId, refused, rejection }: Receipt): Receipt {
  const why = rejection && { message: 'The update was rejected. Its workflow has since been erased.' };
  return { id, sentAtMs, runId, chainId, refused, rejection: why };
}

/**
 * A parent asks for its child again after a crash, however much later that is. Its own journal names the child anyway.
 */
async function mayParentRepeatStart(scope: ErasureScope, { run, receipts }: Head): Promise<boolean> {
  const { parent } = run ?? {};
  // An earlier erasure has decided, and the run is no longer there to ask.
  if (!run)
    return receipts.some((it) => it.id === it.runId && it.keepUntilMs! > scope.mesh.clock.now() + LATE_WRITES_MS);
  if (!parent || scope.covers(parent.workflowId, parent.runId)) return false;
  const head = (await loadHead(scope, parent.workflowId))?.head;
  return (
    head !== undefined && (openRun(head)?.runId === parent.runId || head.unsettled?.includes(parent.runId) === true)
  );
}

function unlessEmpty<T>(list: T[] | undefined): T[] | undefined {
  return list?.length ? list : undefined;
}
