import { hash } from 'node:crypto';
import { currentLimit, withinLimit } from '../../../access/call-limits';
import type { ClientCore } from '../../../access/core';
import { ServiceError } from '../../../access/errors';
import type { RequestStamp } from '../../../access/requests';
import { type Cancel, type Clock, holding } from '../../../base/clock';
import { ValueError, WorkflowNotFoundError } from '../../../base/errors';
import { checkName } from '../../../base/limits';
import { checkBoolean, knownOptions } from '../../../base/option-checks';
import { inParallel } from '../../../base/parallel';
import { show } from '../../../base/show';
import { checkWhole } from '../../../search/page-size';
import { auditedBatch, type InBatch } from './batch-audit';
import { type BatchRun, type BatchScope, chooseRuns, MAX_RUN_IDS } from './batch-runs';
import type { BatchOptions, BatchProgress, BatchReport } from './batch-types';

export type { BatchRun };

const MAX_CONCURRENCY = 1_000;
const MAX_RUNS_NAMED = 1_000;
const MAX_REASON_LENGTH = 1_000;
const COMMON_OPTIONS = [
  'query',
  'only',
  'dryRun',
  'maxNamed',
  'concurrency',
  'rate',
  'batchId',
  'confirm',
  'onProgress',
];

/** Why an action left a run alone, in a sentence for the report. */
export interface Skip {
  skipped: string;
}

/** What a batch does to each run. A step that throws `WorkflowNotFoundError` skips its run, and any other error fails it. */
export interface BatchAction extends BatchScope {
  /** The client's method is this and `All`, as in `cancelAll`. */
  name: string;
  /** The names of the options that it takes besides `BatchOptions`. */
  options?: readonly string[];
  /** How many runs are dealt with at once, unless the caller says. */
  concurrency?: number;
  /** Says, with no change, whether `act` would skip the run. It is called in a dry run only, in place of `act`. */
  check?(run: BatchRun): Promise<Skip | void>;
  /**
   * `stamp` is set if the batch has an id, and is then the same each time that batch reaches the run's chain. An action
   * that must not happen twice puts it on its request, so that the receipt of the first answers the second.
   */
  act(run: BatchRun, stamp: RequestStamp | undefined): Promise<Skip | void>;
}

/** Applies an action to each run that matches a query. What goes wrong for one run is reported, and is not thrown. */
export async function runBatch(core: ClientCore, options: BatchOptions, action: BatchAction): Promise<BatchReport> {
  knownOptions(`${action.name}All()`, [...COMMON_OPTIONS, ...(action.options ?? [])])(options);
  const { dryRun = false, batchId, confirm, onProgress } = options;
  checkBoolean(dryRun, 'dryRun');
  if (batchId !== undefined) checkName(batchId, 'batchId');
  const concurrency = Math.min(
    checkWhole(options.concurrency ?? action.concurrency ?? 16, 'concurrency', 1),
    MAX_CONCURRENCY,
  );
  const { backend } = core.connection;
  const awaitTurn = pacer(backend.clock, options.rate);
  const maxNamed = Math.min(checkWhole(options.maxNamed ?? MAX_RUNS_NAMED, 'maxNamed', 1), MAX_RUN_IDS);
  const runs = await chooseRuns(core, options, action);
  const tally = new Tally(runs.length, dryRun, maxNamed);
  if (!dryRun && confirm && (await confirm(runs.length)) !== true) return tally.report;

  // Once the caller has been told of an abort, `currentLimit` no longer gives this.
  const limit = currentLimit();
  let outagesInARow = 0;
  const visit = async (run: BatchRun): Promise<void> => {
    if (outagesInARow > concurrency) return;
    if (!dryRun || action.check) await awaitTurn();
    limit?.throwIfEnded();
    try {
      const skip = await (dryRun ? action.check?.(run) : action.act(run, stampOf(batchId, action, run)));
      if (skip) tally.skip(run, skip.skipped);
      else tally.succeed(run);
      outagesInARow = 0;
    } catch (error) {
      limit?.throwIfEnded();
      outagesInARow = error instanceof ServiceError && error.cause?.code === 14 ? outagesInARow + 1 : 0;
      if (!(error instanceof WorkflowNotFoundError)) tally.fail(run, error as Error);
      else tally.skip(run, action.includesClosed ? 'It was replaced or removed meanwhile.' : 'It closed meanwhile.');
    }
    onProgress?.({ ...tally.progress });
  };
  const visitAll = async (inBatch: InBatch): Promise<BatchReport> => {
    // The waits of a rate would not keep the process alive by themselves.
    await inParallel(runs, concurrency, (run) => inBatch(() => visit(run))).finally(backend.hold());
    return tally.report;
  };
  if (dryRun || runs.length === 0) return visitAll((work) => work());
  return auditedBatch(core, action.name, options, runs.length, visitAll);
}

class Tally {
  readonly progress: BatchProgress;
  private readonly named: Pick<BatchReport, 'failures' | 'skips' | 'wouldChange'>;

  constructor(
    total: number,
    dryRun: boolean,
    private readonly maxNamed: number,
  ) {
    this.progress = { total, succeeded: 0, skipped: 0, failed: 0 };
    this.named = dryRun ? { failures: [], wouldChange: [] } : { failures: [] };
  }

  get report(): BatchReport {
    const { total, succeeded, skipped, failed } = this.progress;
    return { ...this.progress, notTried: total - succeeded - skipped - failed, ...this.named };
  }

  succeed({ workflowId, runId }: BatchRun): void {
    if (++this.progress.succeeded <= this.maxNamed) this.named.wouldChange?.push({ workflowId, runId });
  }

  skip({ workflowId, runId }: BatchRun, reason: string): void {
    if (++this.progress.skipped > MAX_RUNS_NAMED) return;
    (this.named.skips ??= []).push({ workflowId, runId, reason: reason.slice(0, MAX_REASON_LENGTH) });
  }

  fail({ workflowId, runId }: BatchRun, error: Error): void {
    if (++this.progress.failed <= MAX_RUNS_NAMED) this.named.failures.push({ workflowId, runId, error });
  }
}

/**
 * A repeat is recognised only if it has the first request's time, or an earlier one. An id that begins with the time of
 * the batch's start gives that. With any other, all of a run's receipts are searched.
 */
function stampOf(batchId: string | undefined, { name }: BatchAction, run: BatchRun): RequestStamp | undefined {
  if (batchId === undefined) return undefined;
  const id = hash('sha256', JSON.stringify([batchId, name, run.chainId]), 'base64url').slice(0, 22);
  return { id, sentAtMs: Number(/^(\d{13})-/.exec(batchId)?.[1] ?? 0) };
}

/** Gives a function whose calls resolve evenly spaced, with no burst after a slow spell. */
function pacer(clock: Clock, rate: number | undefined): () => Promise<void> | void {
  if (rate === undefined) return () => {};
  if (typeof rate !== 'number' || !(rate >= 0.001)) {
    throw new ValueError(`rate must be a number of runs a second, from 0.001 up, but is ${show(rate)}.`);
  }
  let nextAtMs = -Infinity;
  return () => {
    const waitMs = nextAtMs - clock.elapsed();
    nextAtMs = Math.max(nextAtMs, clock.elapsed()) + 1_000 / rate;
    if (waitMs <= 0) return;
    let cancel!: Cancel;
    const waited = new Promise<void>((resolve) => (cancel = clock.after(waitMs, resolve)));
    return holding(clock, withinLimit(waited).finally(cancel));
  };
}
