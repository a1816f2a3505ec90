import type { ClientCore } from '../../../access/core';
import {
  checkReason,
  findOpenRun,
  isAsWanted,
  PAUSE_ACTIONS,
  type PauseKind,
  type PauseOptions,
  setPause,
} from '../operator-pause';
import { runBatch, type Skip } from './batch';
import type { BatchOptions, BatchReport } from './batch-types';

const NEEDLESS: Record<PauseKind, Skip> = {
  pause: { skipped: 'An operator has paused it already.' },
  resume: { skipped: 'No operator has paused it.' },
};

export async function setPauseOfAll(
  core: ClientCore,
  kind: PauseKind,
  options: BatchOptions & PauseOptions,
): Promise<BatchReport> {
  const reason = checkReason(options.reason);
  await core.call(({ mesh }) => mesh.format.require(2, PAUSE_ACTIONS[kind]));
  return runBatch(core, options, {
    name: kind,
    options: ['reason'],
    check: async ({ workflowId, chainId }) =>
      isAsWanted(kind, await core.call((call) => findOpenRun(call, { workflowId, chainId })))
        ? NEEDLESS[kind]
        : undefined,
    act: async ({ workflowId, chainId }) =>
      (await setPause(core, kind, { workflowId, chainId }, { reason })) ? undefined : NEEDLESS[kind],
  });
}
