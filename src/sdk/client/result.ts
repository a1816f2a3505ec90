import type { Call } from '../../access/core';
import { WorkflowContinuedAsNewError, WorkflowFailedError } from '../../access/errors';
import { findRun, readClosing } from '../../access/lookup';
import { asksEarly, loadOrHear } from '../../access/published-starts';
import { Watcher } from '../../access/watcher';
import type { RunOutcome, Target } from '../../engine/events';
import { isOverdue } from '../../engine/head';
import { explainOutcome } from '../../payload/outcomes';
import type { Mesh } from '../../storage/mesh';
import { readPublished } from './published';

const OVERDUE_POLL_MS = 1_000;

interface Closing {
  outcome: RunOutcome;
  nextRunId?: string;
}

export function watchForClose(mesh: Mesh, workflowId: string): Watcher {
  return new Watcher(mesh, workflowId, ({ kind }) => kind === 'closed' || kind === 'published');
}

/**
 * Waits for a run, and with `followRuns` for the last of its chain. With `isKnownOpen`, the watcher has listened
 * since before the run could close, and the first read is spared.
 */
export async function awaitResult(
  given: Call,
  watcher: Watcher,
  target: Target,
  followRuns: boolean,
  isKnownOpen = false,
): Promise<unknown> {
  const call: Call = { ...given, storeRetry: watcher.storeRetry };
  const { mesh, converter, awaitClose = (wait) => wait } = call;
  const { workflowId } = target;
  let { runId, chainId } = target;
  let deadlineMs: number | undefined;

  const isEarly = !isKnownOpen && runId === undefined && chainId === undefined && asksEarly(mesh);
  let first = isEarly ? await loadOrHear(call, workflowId, watcher) : undefined;
  runId ??= first?.notice?.runId;

  const read = async (): Promise<Closing | undefined> => {
    // The earlier runs of a long chain may have expired, so the chain's latest run is tried if the given run is not
    // found.
    const found = await findRun(call, { workflowId, runId, chainId }, first?.loaded).catch((error: unknown) => {
      if (!followRuns || chainId === undefined) throw error;
      return findRun(call, { workflowId, chainId });
    });
    const latest = found.head.run;
    const run = followRuns && found.run.nextRunId && latest?.chainId === found.run.chainId ? latest : found.run;
    ({ runId, chainId, deadlineMs } = run);
    // The run is overdue by this clock but not by its owner's. Each look at an overdue run costs a commit, so the next
    // one waits.
    if (isOverdue(run, mesh.clock.now())) deadlineMs = mesh.clock.now() + OVERDUE_POLL_MS;
    if (run.published) return { outcome: await readPublished(call, workflowId, run) };
    if (run.status === 'RUNNING') return undefined;
    return readClosing(call, workflowId, run);
  };

  for (let mustRead = !isKnownOpen; ;) {
    const notice = first?.notice ?? (mustRead ? 'read' : await awaitClose(watcher.next(deadlineMs)));
    if (notice !== 'read' && notice.runId !== runId) continue;
    const closing =
      notice !== 'read' && notice.kind !== 'update' && notice.outcome ? (notice as Closing) : await read();
    first = undefined;
    mustRead = closing !== undefined;
    if (!closing) continue;
    if (followRuns && closing.nextRunId) runId = closing.nextRunId;
    else return interpret(call, converter.hasCodecs ? await converter.decode(closing) : closing);
  }
}

function interpret({ converter }: Call, { outcome, nextRunId }: Closing): unknown {
  if (outcome.status === 'COMPLETED') return converter.fromStored(outcome.result);
  if (outcome.status === 'CONTINUED_AS_NEW')
    throw new WorkflowContinuedAsNewError('Workflow execution continued as new', nextRunId!);
  const { cause, retryState } = explainOutcome(converter, outcome);
  const messages = {
    FAILED: 'Workflow execution failed',
    CANCELLED: 'Workflow execution cancelled',
    TERMINATED: cause.message,
    TIMED_OUT: cause.message,
  };
  throw new WorkflowFailedError(messages[outcome.status], cause, retryState);
}
