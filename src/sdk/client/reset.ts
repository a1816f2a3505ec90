import { sentBy } from '../../access/acting';
import type { Call } from '../../access/core';
import { serviceError } from '../../access/errors';
import { findRun, readJournal } from '../../access/lookup';
import { delay } from '../../base/clock';
import { ValueError } from '../../base/errors';
import { knownOptions } from '../../base/option-checks';
import type { EventOf, RunEvent, Target } from '../../engine/events';
import type { Head, Run } from '../../engine/head';
import { ownSignalsOf, planReset, type ResetPoint } from '../../engine/reset';
import { rewindEntity } from '../../features/entities/client/reset';
import { audited } from '../../storage/audit/audited';
import { backoffMs, withRetries } from '../../storage/retries';

export interface WorkflowResetOptions {
  /**
   * An event of `fetchHistory()`, or the first or last activation. The activation that it is part of is run again,
   * and all that came after is forgotten.
   */
  eventId: ResetPoint;
  /** Why the open run is terminated. */
  reason?: string;
  /** Whether the new run gets the signals, and the changes to the entity from outside, that came after the reset point. True by default. */
  reapplySignals?: boolean;
}

const MAX_TRIES = 20;
const MAX_LATER_RUNS = 1_000;
const checkOptions = knownOptions('A reset', ['eventId', 'reason', 'reapplySignals']);

/** Resolves to the new run's id. Events are copied as they are stored, so it needs a codec only to work out the entity. */
export async function resetRun(call: Call, target: Target, options: WorkflowResetOptions): Promise<string> {
  checkOptions(options);
  const action = { action: 'reset', target: target.workflowId, reason: options.reason };
  const details = { eventId: options.eventId, runId: target.runId };
  return audited(
    call,
    { ...action, details },
    () => reset(call, target, options),
    (newRunId) => ({ newRunId }),
  );
}

async function reset(call: Call, target: Target, options: WorkflowResetOptions): Promise<string> {
  const { mesh, sender, storeRetry } = call;
  const { workflowId } = target;
  const { eventId, reason = 'Workflow execution reset', reapplySignals = true } = options;
  let { runId: baseRunId } = target;
  for (let tries = 1; tries <= MAX_TRIES; tries++) {
    const { head, run } = await findRun(call, { ...target, runId: baseRunId });
    // An event id means nothing in another run, so a second try must not move on to a later one.
    baseRunId = run.runId;
    const latest = head.run!;
    if (latest?.chainId !== run.chainId) {
      throw new ValueError(
        `Run ${run.runId} cannot be reset, since its id has been started anew. Start it again instead.`,
      );
    }
    const journal = await readJournal(call, workflowId, run);
    const { kept, signals } = planReset(journal, eventId, call.features);
    const events = reapplySignals ? kept.concat(signals, await laterSignals(call, head, run)) : kept;
    const request = {
      kind: 'reset',
      id: mesh.random.token(),
      sentAtMs: mesh.clock.now(),
      workflowId,
      chainId: run.chainId,
      runId: mesh.random.uuid(),
      ...(await rewindEntity(call.converter, events)),
      reason,
      ...sentBy(call.actor),
      onlyAfter: reapplySignals ? { runId: latest.runId, signalCount: latest.signalCount } : undefined,
    } as const;
    const receipt = await sender.submit(run.taskQueue, request, storeRetry);
    if (!receipt.refused) return receipt.runId!;
    await delay(mesh.clock, backoffMs(1) * mesh.random.fraction());
  }
  throw serviceError(
    `Workflow "${workflowId}" gets signals too fast to be reset without losing one. Hold them back, or pass reapplySignals: false.`,
    10,
  );
}

/**
 * The signals sent to the runs after this one. The search goes backwards, since a run that had already closed does not
 * name the run that a reset made from it.
 */
async function laterSignals(call: Call, head: Head, base: Run): Promise<RunEvent[]> {
  const { mesh, storeRetry } = call;
  const lists: RunEvent[][] = [];
  for (let later = head.run; later && later.runId !== base.runId;) {
    if (lists.length >= MAX_LATER_RUNS) {
      throw new ValueError(`Run ${base.runId} is over ${MAX_LATER_RUNS} runs back. Pass reapplySignals: false.`);
    }
    const run: Run = later;
    const events = await readJournal(call, head.workflowId, run);
    lists.push(ownSignalsOf(run, events, call.features));
    const runId = run.reset?.afterRunId ?? (events[0] as EventOf<'started'>).lineage.previousRunId;
    later = runId === undefined ? undefined : await withRetries(storeRetry, () => mesh.runs.find(head, runId));
  }
  return lists.reverse().flat();
}
