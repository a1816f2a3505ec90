import { sentBy } from '../../access/acting';
import type { Call } from '../../access/core';
import { delay } from '../../base/clock';
import { ValueError } from '../../base/errors';
import type { StoredDeadLetter } from '../../storage/dead-letters';
import { withRetries } from '../../storage/retries';

const CLOSING_LOOKS = 40;
const CLOSING_POLL_MS = 250;

/**
 * Starts the run that a workflow's dead letter describes, unless an earlier retry has. The new run must follow the
 * failed run directly: a run in between may have done the remaining work.
 */
export async function restartRun(
  { mesh, sender, storeRetry, actor }: Call,
  { workflowId, runId, nextRunId, spec }: Extract<StoredDeadLetter, { kind: 'workflow' }>,
): Promise<void> {
  for (let looks = 0; looks < CLOSING_LOOKS; looks++) {
    const { head } = await withRetries(storeRetry, () => mesh.runs.load(workflowId));
    if (head.run && head.run.runId !== runId) {
      if (head.run.chainId === nextRunId || (await withRetries(storeRetry, () => mesh.runs.find(head, nextRunId))))
        return;
      throw new ValueError(
        `Workflow "${workflowId}" has been started anew since this letter was filed, so a retry could repeat that ` +
          "run's work. Remove the letter with ack().",
      );
    }
    if (head.run?.status !== 'RUNNING') {
      const stamp = { id: mesh.random.token(), sentAtMs: mesh.clock.now() };
      const request = { kind: 'start', ...stamp, workflowId, runId: nextRunId, spec, followsRunId: runId } as const;
      if (!(await sender.submit(spec.taskQueue, { ...request, ...sentBy(actor) }, storeRetry)).refused) return;
    }
    // A dead letter is filed a moment before its run closes.
    await delay(mesh.clock, CLOSING_POLL_MS);
  }
  throw new ValueError(`Workflow "${workflowId}" is still open. Retry its letter once it has closed.`);
}
