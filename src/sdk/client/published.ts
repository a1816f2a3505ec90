import type { Call } from '../../access/core';
import { findRun, readClosing, readJournal } from '../../access/lookup';
import type { RunOutcome, Target } from '../../engine/events';
import type { Run } from '../../engine/head';
import { OpenWork } from '../../engine/open-work';
import { type BadOutcome, explainOutcome } from '../../payload/outcomes';

/** The result that a run has published, as if it had completed with it. A large one is only in the journal. */
export async function readPublished(
  call: Call,
  workflowId: string,
  run: Run,
): Promise<Extract<RunOutcome, { status: 'COMPLETED' }>> {
  const result =
    run.published!.result ?? OpenWork.of(await readJournal(call, workflowId, run), call.features).published!.result;
  return { status: 'COMPLETED', result };
}

/** Why a run that did not complete has ended, whatever result it published first. */
export async function readFailure(call: Call, target: Target): Promise<Error> {
  const { converter } = call;
  const { run } = await findRun(call, target);
  const { outcome } = await converter.decode(await readClosing(call, target.workflowId, run));
  return explainOutcome(converter, outcome as BadOutcome).cause;
}
