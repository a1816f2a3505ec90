import { currentLimit } from '../../../access/call-limits';
import type { ClientCore } from '../../../access/core';
import { ServiceError } from '../../../access/errors';
import { submitToOpenRun } from '../../../access/requests';
import { ValueError, WorkflowNotFoundError } from '../../../base/errors';
import { knownOptions } from '../../../base/option-checks';
import { inParallel } from '../../../base/parallel';
import type { Target } from '../../../engine/events';
import { nameOf, type SignalDefinition } from '../../../model/definitions';
import { intercept } from '../../../model/interception';
import type { WorkflowExecution } from '../../../model/values';
import { allOf, columnIs } from '../../../search/filter';
import { checkWhole, MAX_PAGE_SIZE } from '../../../search/page-size';
import type { RunBody } from '../../../search/rows';
import { DEFAULT_ORDER, type Position, select } from '../../../search/select';
import { refuse } from '../../../search/tokens';
import type { HandleParts } from '../handle';
import { toMessage } from '../requests';
import { askRunIndex, readQuery } from './list';

const MAX_RUNS = 1_000_000;
const MAX_CONCURRENCY = 1_000;
const MAX_FAILURES_REPORTED = 1_000;

export interface BatchProgress {
  /** The open runs that matched when the batch began. */
  total: number;
  succeeded: number;
  /** The runs that closed before the batch reached them. */
  skipped: number;
  failed: number;
}

export interface BatchReport extends BatchProgress {
  /** The runs that were left alone, because `confirm` declined or NATS was out of reach for run after run. */
  notTried: number;
  /** The first 1,000. */
  failures: (WorkflowExecution & { error: Error })[];
}

export interface BatchOptions {
  /** As for `list`. Only open runs are affected. */
  query: string;
  /** How many runs are dealt with at once. 16 by default. */
  concurrency?: number;
  /** Told how many runs match, before any is touched. Unless it gives true, none is. */
  confirm?(total: number): boolean | Promise<boolean>;
  /** Called after each run. */
  onProgress?(progress: BatchProgress): void;
}

export interface BatchTerminateOptions extends BatchOptions {
  reason?: string;
}

export type BatchSignalOptions<Args extends any[] = any[]> = BatchOptions & {
  signal: SignalDefinition<Args> | string;
  args?: Args;
};

const COMMON = ['query', 'concurrency', 'confirm', 'onProgress'];
const checkCancelOptions = knownOptions('cancelAll()', COMMON);
const checkTerminateOptions = knownOptions('terminateAll()', [...COMMON, 'reason']);
const checkSignalOptions = knownOptions('signalAll()', [...COMMON, 'signal', 'args']);

/**
 * A run that a batch acts on. It is addressed by its chain, so that it is still reached if it continues as new, and an
 * unrelated run that reuses its id is not.
 */
type Chosen = WorkflowExecution & { chainId: string };

export async function cancelAll({ core, interceptors }: HandleParts, options: BatchOptions): Promise<BatchReport> {
  checkCancelOptions(options);
  return runBatch(core, options, ({ workflowId, chainId }) =>
    intercept(interceptors, 'cancel', async (input) => {
      await submitToOpenRun(core, targetOf(input.workflowExecution, input.firstExecutionRunId), { kind: 'cancel' });
    })({ workflowExecution: { workflowId }, firstExecutionRunId: chainId }),
  );
}

export async function terminateAll(parts: HandleParts, options: BatchTerminateOptions): Promise<BatchReport> {
  checkTerminateOptions(options);
  const { core, interceptors } = parts;
  return runBatch(core, options, ({ workflowId, chainId }) =>
    intercept(interceptors, 'terminate', async ({ workflowExecution, firstExecutionRunId, reason }) => {
      await submitToOpenRun(core, targetOf(workflowExecution, firstExecutionRunId), { kind: 'terminate', reason });
    })({ workflowExecution: { workflowId }, firstExecutionRunId: chainId, reason: options.reason }),
  );
}

export async function signalAll(parts: HandleParts, options: BatchSignalOptions): Promise<BatchReport> {
  checkSignalOptions(options);
  const { core, interceptors } = parts;
  const { args = [] } = options;
  const signalName = nameOf(options.signal);
  // A signal that cannot be sent is one error, not one for each run.
  toMessage(core, 'signal', signalName, args, {});
  return runBatch(core, options, ({ workflowId, chainId }) =>
    intercept(interceptors, 'signal', async (input) => {
      const signal = toMessage(core, 'signal', input.signalName, input.args, input.headers);
      await submitToOpenRun(core, targetOf(input.workflowExecution, chainId), { kind: 'signal', signal });
    })({ workflowExecution: { workflowId }, signalName, args, headers: {} }),
  );
}

function targetOf(execution: Target, chainId: string | undefined): Target {
  return { ...execution, chainId };
}

async function runBatch(
  core: ClientCore,
  { query, concurrency: wanted = 16, confirm, onProgress }: BatchOptions,
  act: (run: Chosen) => Promise<void>,
): Promise<BatchReport> {
  const concurrency = Math.min(checkWhole(wanted, 'concurrency', 1), MAX_CONCURRENCY);
  const runs = await choose(core, query);
  const progress: BatchProgress = { total: runs.length, succeeded: 0, skipped: 0, failed: 0 };
  const failures: BatchReport['failures'] = [];
  const isConfirmed = !confirm || (await confirm(runs.length)) === true;
  let outagesInARow = 0;

  await inParallel(isConfirmed ? runs : [], concurrency, async (run) => {
    if (outagesInARow > concurrency) return;
    currentLimit()?.throwIfEnded();
    try {
      await act(run);
      progress.succeeded++;
      outagesInARow = 0;
    } catch (error) {
      currentLimit()?.throwIfEnded();
      outagesInARow = error instanceof ServiceError && error.cause?.code === 14 ? outagesInARow + 1 : 0;
      if (error instanceof WorkflowNotFoundError) progress.skipped++;
      else if (++progress.failed <= MAX_FAILURES_REPORTED) {
        failures.push({ workflowId: run.workflowId, runId: run.runId, error: error as Error });
      }
    }
    onProgress?.({ ...progress });
  });
  return { ...progress, notTried: runs.length - progress.succeeded - progress.skipped - progress.failed, failures };
}

/**
 * Selects all the runs before any is touched, since acting on some would change which others match, and their order.
 */
function choose(core: ClientCore, query: string): Promise<Chosen[]> {
  if (!`${query ?? ''}`.trim()) {
    throw new ValueError(`A batch needs a query. For every open run, give "ExecutionStatus = 'Running'".`);
  }
  const parsed = readQuery(query, false);
  const clause = parsed.groupBy ?? parsed.orderBy;
  if (clause) refuse(clause, 'a batch has no order and no groups. Leave this out.');
  const filter = allOf([parsed.filter, columnIs('status', 'Running')]);
  return askRunIndex(core, async (db) => {
    const runs: Chosen[] = [];
    for (let after: Position | undefined; ; await db.yieldToEventLoop()) {
      const found = await select<RunBody>(db, { filter, order: DEFAULT_ORDER, after, limit: MAX_PAGE_SIZE });
      for (const { body } of found) runs.push({ workflowId: body[0], runId: body[1].runId, chainId: body[1].chainId });
      if (runs.length > MAX_RUNS) throw new ValueError(`A batch may have ${MAX_RUNS} runs. Narrow the query.`);
      if (found.length < MAX_PAGE_SIZE) return runs;
      after = found.at(-1)!.position;
    }
  });
}
