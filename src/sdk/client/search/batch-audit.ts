import { actingAs } from '../../../access/acting';
import type { ClientCore } from '../../../access/core';
import type { BatchOptions, BatchReport } from './batch-types';

/** Later runs get no entry of their own, so that one batch cannot push the rest out of the audit log. */
const MAX_RUNS_RECORDED = 10_000;

/** Does a batch's work on one run. */
export type InBatch = <T>(work: () => Promise<T>) => Promise<T>;

/** Records a batch with its query and counts. The entries of its runs name it in their details. */
export function auditedBatch(
  core: ClientCore,
  name: string,
  { query, reason }: BatchOptions & { reason?: string },
  total: number,
  run: (inBatch: InBatch) => Promise<BatchReport>,
): Promise<BatchReport> {
  const id = core.connection.backend.random.token();
  let begun = 0;
  const inBatch: InBatch = (work) => actingAs({ batch: { id, omitsRuns: ++begun > MAX_RUNS_RECORDED } }, work);
  // The query of an erasure says who was erased.
  const action = { action: `batch.${name}`, target: query, hidesTarget: name === 'erase', reason };
  return core.act(
    { ...action, details: { batch: id, total } },
    () => run(inBatch),
    ({ succeeded, skipped, failed, notTried }) => ({ succeeded, skipped, failed, notTried }),
  );
}
