import { hash } from 'node:crypto';
import type { Call, ClientCore } from '../../../access/core';
import { delay } from '../../../base/clock';
import { checkName } from '../../../base/limits';
import { checkBoolean, knownOptions } from '../../../base/option-checks';
import { inParallel } from '../../../base/parallel';
import { isTarget } from '../../../engine/requests';
import { followErasuresInFolder } from '../../../search/erasures';
import type { Action } from '../../../storage/audit/records';
import { withRetries } from '../../../storage/retries';
import { type BatchRun, runBatch, type Skip } from '../search/batch';
import { laterRunSkip, targetOf } from '../search/batch-actions';
import type { BatchReport } from '../search/batch-types';
import { askRunIndex } from '../search/list';
import { Erasure } from './erasure';
import type { AskIndex } from './find-runs';
import { readPlans, type Root } from './plans';
import type { BatchEraseOptions, EraseOptions, ErasureReport } from './types';

/** An erasure reads the same queues and buckets for one id as for many, so a batch erases this many together. */
const IDS_TOGETHER = 500;
const GATHER_MS = 100;

const checkOptions = knownOptions('erase()', ['descendants', 'dryRun', 'reason']);

export async function erase(core: ClientCore, workflowId: string, options: EraseOptions): Promise<ErasureReport> {
  checkOptions(options);
  checkSwitches(options);
  checkName(workflowId, 'workflowId');
  const work = (call: Call): Promise<ErasureReport> => eraseRoots(core, call, [{ workflowId }], options);
  if (options.dryRun) return core.call(work);
  return core.act(entryFor(workflowId, options), work, ({ workflowIds: _ids, ...counts }) => counts);
}

export async function eraseAll(core: ClientCore, options: BatchEraseOptions): Promise<BatchReport> {
  checkSwitches(options);
  const queryDigest = hash('sha256', `${options.query}`);
  const waiting: { run: BatchRun; resolve(skip: Promise<Skip | undefined>): void }[] = [];
  let previous: Promise<unknown> = Promise.resolve();

  const eraseWaiting = async (): Promise<void> => {
    await delay(core.connection.backend.clock, GATHER_MS);
    const group = waiting.splice(0);
    const skips = core.call(async (call) => {
      // The group before this one may have taken long.
      const found = await inParallel(group, 16, ({ run }) => checkLatest(call, run));
      const roots = group.flatMap(({ run }, at) =>
        found[at] ? [] : { workflowId: run.workflowId, batch: { queryDigest, run } },
      );
      if (roots.length > 0) await eraseRoots(core, call, roots, options);
      return found;
    });
    for (const [at, { resolve }] of group.entries()) resolve(skips.then((found) => found[at]));
    // Each of the group's runs reports a failure.
    await Promise.allSettled([skips]);
  };

  const joinGroup = (run: BatchRun): Promise<Skip | undefined> =>
    new Promise((resolve) => {
      if (waiting.push({ run, resolve }) === 1) previous = previous.then(eraseWaiting);
    });

  return runBatch(core, options, {
    name: 'erase',
    options: ['descendants', 'reason'],
    includesClosed: true,
    concurrency: IDS_TOGETHER,
    unfinished: () =>
      core.call(async ({ mesh, storeRetry }) => {
        const plans = await readPlans(mesh, storeRetry, ({ batch }) => batch?.queryDigest === queryDigest);
        return plans.map(([, { batch }]) => batch!.run);
      }),
    check: (run) => core.call((call) => checkLatest(call, run)),
    act: async (run) =>
      (await core.call((call) => checkLatest(call, run))) ??
      core.act(
        entryFor(run.workflowId, options),
        () => joinGroup(run),
        (skip) => ({ skipped: skip && true }),
      ),
  });
}

function entryFor(workflowId: string, { reason, descendants }: EraseOptions): Action {
  return { action: 'erase', target: workflowId, hidesTarget: true, reason, details: { descendants } };
}

async function eraseRoots(core: ClientCore, call: Call, roots: Root[], options: EraseOptions): Promise<ErasureReport> {
  const askIndex: AskIndex | undefined = options.descendants
    ? (question) => askRunIndex(core, {}, question)
    : undefined;
  const report = await new Erasure(call, roots, askIndex, options.dryRun ?? false).run();
  const { cacheDir } = core.search;
  if (cacheDir !== undefined && !options.dryRun) await followErasuresInFolder(call.mesh, cacheDir);
  return report;
}

/** An erasure takes all of an id's runs, so it must not go by an earlier one alone. */
async function checkLatest({ mesh, storeRetry }: Call, run: BatchRun): Promise<Skip | undefined> {
  const { run: latest } = (await withRetries(storeRetry, () => mesh.runs.load(run.workflowId))).head;
  return !latest || isTarget(latest, targetOf(run)) ? undefined : laterRunSkip(latest.runId);
}

/** `'false'` must not pass for true where that erases more, nor `'true'` for false where that spares everything. */
function checkSwitches({ descendants, dryRun }: EraseOptions): void {
  checkBoolean(descendants ?? undefined, 'descendants');
  checkBoolean(dryRun ?? undefined, 'dryRun');
}
