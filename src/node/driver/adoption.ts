import { findLastRun } from '../../access/children';
import type { EventOf, RunEvent, RunOutcome } from '../../engine/events';
import type { Run } from '../../engine/head';
import type { Report } from '../../engine/inputs';
import { OpenWork } from '../../engine/open-work';
import { resultSignalOf } from '../../model/built-in';
import { withRetries } from '../../storage/retries';
import type { RunAccess } from './feature-driver';
import { startChild } from './relations';

const IS_GONE: RunOutcome = { status: 'TERMINATED', reason: 'The reset found no record of this child workflow' };

/**
 * Takes over a child that was open at the point of a reset. What the child reports from now on reaches the new run. What
 * it reported before went to the old one, so that is read from the child's own record.
 */
export async function adoptChild(of: RunAccess, child: EventOf<'childRequested'>, isStarted: boolean): Promise<Report> {
  const { mesh, sender, storeRetry, workflowId, run } = of;
  const id = { workflowId, runId: run.runId, seq: child.seq };
  if (!isStarted) {
    const report = await startChild(of, child);
    if (report.kind === 'childStart' && !report.started) return report;
  }
  // A deposed leader may not know that the child has ended. Only a commit proves that reads are current.
  const stamp = { id: mesh.random.token(), sentAtMs: mesh.clock.now() };
  await sender.submit(child.spec.taskQueue, { kind: 'look', workflowId: child.workflowId, ...stamp }, storeRetry);

  const { last, closed } = await withRetries(storeRetry, async () => {
    const found = (await findLastRun(mesh, child)).last;
    const isClosed = found && found.status !== 'RUNNING';
    return { last: found, closed: isClosed ? await mesh.runs.readLastEvent(child.workflowId, found) : undefined };
  });
  if (last?.published) await passOnResult(of, child, last);
  if (last?.status === 'RUNNING') return { kind: 'childStart', ...id, started: true };
  const outcome = closed?.type === 'closed' ? closed.outcome : IS_GONE;
  return { kind: 'childEnd', ...id, childRunId: last?.runId ?? child.runId, outcome };
}

/** The run may have the child's early result already. A second copy changes nothing. */
async function passOnResult(of: RunAccess, child: EventOf<'childRequested'>, last: Run): Promise<void> {
  const { mesh, sender, storeRetry, workflowId, run } = of;
  const readEvents = (): Promise<RunEvent[]> =>
    withRetries(storeRetry, () => mesh.runs.readEvents(child.workflowId, last));
  const result = last.published!.result ?? OpenWork.of(await readEvents(), of.features).published!.result;
  const signal = { name: resultSignalOf(child.seq, child.runId), args: [result] };
  const stamp = { id: `${run.runId}.published.${child.seq}`, sentAtMs: run.startedAtMs };
  await sender.submitToRun({ kind: 'signal', workflowId, runId: run.runId, signal, ...stamp }, storeRetry);
}
