import type { ClientCore } from '../../../access/core';
import { ValueError } from '../../../base/errors';
import { readSwitch } from '../../../base/switches';
import type { Run } from '../../../engine/head';
import { migrateRun, prepareMigration, type WorkflowMigrateOptions } from '../migrate';
import { nameOfCode } from '../replay-check';
import { prepareReset, RESET_OPTIONS, resetRun, type WorkflowResetOptions } from '../reset';
import type { ResetPreview } from '../reset-preview';
import { type BatchRun, runBatch, type Skip } from './batch';
import type { BatchOptions, BatchReport, BatchResetPreview } from './batch-types';

const MAX_STEPS_NAMED = 100;

/** The options of `client.workflow.migrateAll()`. */
export type BatchMigrateOptions = BatchOptions & WorkflowMigrateOptions;
/** The options of `client.workflow.resetAll()`. */
export type BatchResetOptions = BatchOptions & Omit<WorkflowResetOptions, 'requestId'>;

// The options are checked before the batch begins, so that a mistake in them is one error. A `ValueError` after that is
// about one run, which is skipped.

export async function migrateAll(core: ClientCore, options: BatchMigrateOptions): Promise<BatchReport> {
  const { version, reason, dryRun } = options;
  const destination = await core.call((call) => prepareMigration(call, { version, reason }));
  const act = ({ workflowId, chainId }: BatchRun): Promise<Skip | void> =>
    core
      .callInOrder(workflowId, (call) => migrateRun(call, { workflowId, chainId }, destination, { reason, dryRun }))
      .then(({ moved }) => (moved ? undefined : { skipped: `It is on ${nameOfCode(destination?.version)} already.` }))
      .catch(skipIfUnfit);
  return runBatch(core, options, { name: 'migrate', options: ['version', 'reason'], check: act, act });
}

export async function resetAll(core: ClientCore, options: BatchResetOptions): Promise<BatchReport> {
  const { eventId, beforeVersion, version, reason, reapplySignals, reapplyUpdates, dryRun } = options;
  const common = { eventId, beforeVersion, version, reason, reapplySignals, reapplyUpdates };
  const destination = await core.call(async (call) => {
    await call.mesh.format.require(2, 'A batch of resets');
    return prepareReset(call, common);
  });
  const wouldForget: BatchResetPreview = { repeated: [], terminated: 0, closedChildren: 0, updates: 0, cancels: 0 };
  const onPreview = dryRun
    ? (preview: ResetPreview, run: Run) => addUp(wouldForget, preview, run, readSwitch(reapplyUpdates))
    : undefined;
  const act = (run: BatchRun, stamp?: { id: string }): Promise<Skip | void> => {
    const { workflowId, runId } = run;
    const checks = { dryRun, onPreview, checkLatest: (latest: Run) => checkUnchanged(run, latest) };
    return core
      .callInOrder(workflowId, (call) =>
        resetRun(call, { workflowId, runId }, destination, { ...common, requestId: stamp?.id }, checks),
      )
      .then(() => {}, skipIfUnfit);
  };
  const scope = { includesClosed: true, isForOneRun: true };
  const report = await runBatch(core, options, { name: 'reset', options: RESET_OPTIONS, ...scope, check: act, act });
  return dryRun ? { ...report, wouldForget } : report;
}

function addUp(sum: BatchResetPreview, preview: ResetPreview, run: Run, reappliesUpdates = false): void {
  sum.terminated += Number(preview.terminates);
  sum.closedChildren += Number(!preview.terminates && run.parent !== undefined);
  sum.cancels += Number(preview.dropsCancel);
  for (const { count } of reappliesUpdates ? [] : preview.updates) sum.updates += count;
  for (const step of preview.repeated) {
    const known = sum.repeated.find(({ kind, name }) => kind === step.kind && name === step.name);
    if (known) Object.assign(known, { count: known.count + step.count, succeeded: known.succeeded + step.succeeded });
    else if (sum.repeated.length < MAX_STEPS_NAMED) sum.repeated.push({ ...step });
  }
}

/** A reset repeats work, so a run that has gone on or ended since it matched is left alone. */
function checkUnchanged({ runId, wasOpen }: BatchRun, latest: Run): void {
  if (latest.runId !== runId) throw new ValueError(`Its workflow id has a later run, ${latest.runId}.`);
  if (wasOpen && latest.status !== 'RUNNING') throw new ValueError('It closed meanwhile.');
}

function skipIfUnfit(error: unknown): Skip {
  if (error instanceof ValueError) return { skipped: error.message };
  throw error;
}
