import { WorkflowNotFoundError } from '../base/errors';
import type { EventOf, RunEvent, Target } from '../engine/events';
import { isOverdue, type Run } from '../engine/head';
import { isTarget } from '../engine/requests';
import { mustReadAgain, readConfirmed } from '../storage/confirmed-read';
import { MissingRecordError } from '../storage/records';
import { withRetries } from '../storage/retries';
import type { LoadedHead } from '../storage/runs';
import { isDenial } from '../storage/store';
import type { Call } from './core';
import { explainDamage } from './damage';
import { loadAfterPublishedStart } from './published-starts';

// How a client finds a run and reads its journal, straight from the store.

export interface FoundRun extends Pick<LoadedHead, 'head' | 'revision'> {
  run: Run;
}

export function notFound({ workflowId, runId }: Target, why = 'workflow not found'): WorkflowNotFoundError {
  const hint =
    why === 'workflow not found'
      ? '. Check the id and the namespace; a closed run is kept only for the retention time'
      : '';
  return new WorkflowNotFoundError(`${why} for ID: ${workflowId}${hint}`, workflowId, runId);
}

/**
 * The run that a handle means, after timing it out if it is overdue. Throws `WorkflowNotFoundError`.
 * `known` is the head, if the caller has just read it. A caller that will refuse a run unless it `isExpected` says so,
 * and is then not given such a run from a stale read.
 */
export async function findRun(
  call: Call,
  target: Target,
  known?: LoadedHead,
  isExpected?: (run: Run) => boolean | Promise<boolean>,
): Promise<FoundRun> {
  const { mesh, sender, storeRetry } = call;
  const { workflowId, runId, chainId } = target;
  const load = (): Promise<LoadedHead> =>
    withRetries(storeRetry, () => mesh.runs.load(workflowId)).catch(explainDamage);
  let loaded = known ?? (await load());
  if (!loaded.head.run) loaded = await loadAfterPublishedStart(call, workflowId, load);
  const latest = loaded.head.run;
  if (latest && isOverdue(latest, mesh.clock.now())) {
    await sender
      .submit(
        latest.taskQueue,
        { kind: 'look', workflowId, id: mesh.random.token(), sentAtMs: mesh.clock.now() },
        storeRetry,
      )
      .catch(unlessReadOnly);
    loaded = await load();
  }

  for (let isConfirmed = false; ; isConfirmed = true) {
    const { head, revision } = loaded;
    const isLatestMeant = runId === undefined && (chainId === undefined || chainId === head.run?.chainId);
    const run = isLatestMeant ? head.run : await withRetries(storeRetry, () => mesh.runs.find(head, runId ?? chainId!));
    const found = run && !run.deleted ? { head, revision, run } : undefined;
    if (found && (!isExpected || (await isExpected(found.run)))) return found;
    if (isConfirmed || !(await mustReadAgain(mesh.runs.locate(workflowId).bucket, storeRetry))) {
      if (found) return found;
      throw notFound(target);
    }
    loaded = await load();
  }
}

/** The id's latest run, if it is open and `target` means it. Throws `WorkflowNotFoundError` otherwise. */
export async function findOpenTarget(call: Call, target: Target): Promise<Run> {
  const isOpenTarget = (run: Run): boolean => run.status === 'RUNNING' && isTarget(run, target);
  const { run } = await findRun(call, { workflowId: target.workflowId }, undefined, isOpenTarget);
  if (isOpenTarget(run)) return run;
  throw notFound(target, 'workflow execution already completed');
}

/** Finds a run and reads from it. If either is not as expected, the leader is confirmed once, and both are done again. */
export async function readFromRun<T>(
  call: Call,
  target: Target,
  read: (run: Run) => Promise<T>,
  isExpected: (answer: T) => boolean,
): Promise<T> {
  let answer!: T;
  await findRun(call, target, undefined, async (run) => isExpected((answer = await read(run))));
  return answer;
}

/** `readConfirmed`, for what is stored under a workflow id. */
export function readConfirmedOf<T>(
  { mesh, storeRetry }: Call,
  workflowId: string,
  read: () => Promise<T>,
  isExpected?: (answer: T) => boolean,
): Promise<T> {
  return readConfirmed(mesh.runs.locate(workflowId).bucket, storeRetry, read, isExpected);
}

/** A login that may only read is shown the run as it is stored, and a node will bring that up to date. */
function unlessReadOnly(error: unknown): void {
  if (!isDenial(error)) throw error;
}

export function readJournal(call: Call, workflowId: string, run: Run): Promise<RunEvent[]> {
  return readUnlessGone(call, workflowId, run, () => call.mesh.runs.readEvents(workflowId, run));
}

/** The last event of a run that has closed. */
export async function readClosing(call: Call, workflowId: string, run: Run): Promise<EventOf<'closed'>> {
  const last = await readUnlessGone(call, workflowId, run, () => call.mesh.runs.readLastEvent(workflowId, run));
  return last as EventOf<'closed'>;
}

/** A run that was found may expire or be deleted before it is read. Then it is not found, and not damaged. */
export async function readUnlessGone<T>(call: Call, workflowId: string, run: Run, read: () => Promise<T>): Promise<T> {
  const { mesh, storeRetry } = call;
  try {
    return await withRetries(storeRetry, read);
  } catch (error) {
    if (!(error instanceof MissingRecordError)) throw error;
    const { runId } = run;
    const now = await readConfirmedOf(call, workflowId, () =>
      withRetries(storeRetry, async () => mesh.runs.find((await mesh.runs.load(workflowId)).head, runId)),
    );
    const isGone = !now || now.deleted || (now.expiresAtMs ?? Infinity) <= mesh.clock.now();
    throw isGone ? notFound({ workflowId, runId }) : error;
  }
}
