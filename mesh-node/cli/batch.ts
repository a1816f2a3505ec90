import { createInterface } from 'node:readline/promises';
import { InvalidArgumentError, Option } from 'commander';
import type { BatchOptions, BatchProgress, BatchReport, Client } from '../../src/sdk/client';
import { ServiceError, WorkflowUpdateRPCTimeoutOrCancelledError } from '../../src/access/errors';
import { messageOf } from '../../src/base/show';
import type { Invocation } from './command';
import { wholeNumber } from './flags';
import { escapeControls, oneLine, remark, table } from './output';
import { UnfinishedBatch } from './unfinished-batch';

const PROGRESS_EVERY_MS = 2_000;

export interface BatchFlags {
  query?: string;
  yes?: boolean;
  dryRun?: boolean;
  concurrency?: number;
  rate?: number;
  batchId?: string;
}

function perSecond(text: string): number {
  if (/^\d*\.?\d+$/.test(text) && Number(text) >= 0.001) return Number(text);
  throw new InvalidArgumentError('Give a number of runs a second, such as 50 or 0.5.');
}

/** The flags of a command that takes `--query` in place of a workflow id. */
export const BATCH_OPTIONS = [
  new Option('-q, --query <query>', 'every run that matches, in place of a workflow id').conflicts('runId'),
  new Option('-y, --yes', 'with --query: do not ask first'),
  new Option('--dry-run', 'with --query: only show what would be done, and what skipped'),
  new Option('--concurrency <n>', 'with --query: how many runs at once').argParser(wholeNumber(1, 1_000)),
  new Option('--rate <n>', 'with --query: the most runs to begin in a second').argParser(perSecond),
];

/** `BATCH_OPTIONS` for a command whose single form honours `--dry-run` too. */
export function batchOptionsWithDryRun(description: string): Option[] {
  return BATCH_OPTIONS.map((option) => (option.name() === 'dry-run' ? new Option('--dry-run', description) : option));
}

/** The flag of a command that passes `once` to `runBatch`. */
export const BATCH_ID = new Option('--batch-id <id>', 'with --query: leave alone the runs that this batch has reached');

/**
 * Whether the command acts on the runs that match `--query`. Throws unless there is either a query or a workflow id.
 * A command whose single form honours `--dry-run` says so with `hasDryRun`: any other must not go ahead despite it.
 */
export function isBatch(workflowId: string | undefined, flags: BatchFlags, { hasDryRun = false } = {}): boolean {
  const { query, dryRun, batchId } = flags;
  if ((workflowId === undefined) === (query === undefined)) {
    throw new Error(`Give a workflow id or --query${query === undefined ? '' : ', not both'}.`);
  }
  if (query !== undefined) return true;
  const misplaced = dryRun && !hasDryRun ? '--dry-run' : batchId !== undefined && '--batch-id';
  if (misplaced)
    throw new Error(`${misplaced} goes with --query, so nothing was done. Try --query "WorkflowId = '…'".`);
  return false;
}

interface BatchTraits {
  /** Whether closed runs match too. */
  includesClosed?: boolean;
  /**
   * For an action that must not reach a run twice: all that it is given besides the flags and arguments, or else true.
   * The same command then goes on with its batch after an interruption.
   */
  once?: unknown;
}

/** Runs a batch operation. The pair words its prompt and its report, as in `['Cancel', 'Asked to cancel']`. */
export async function runBatch(
  invocation: Invocation<BatchFlags>,
  [verb, done]: [string, string],
  act: (workflows: Client['workflow'], options: BatchOptions) => Promise<BatchReport>,
  { includesClosed, once }: BatchTraits = {},
): Promise<void> {
  const { flags, client, print } = invocation;
  const { query, dryRun, concurrency, rate } = flags;
  const { workflow } = await client();
  const unfinished = once && !dryRun ? await UnfinishedBatch.of(invocation, [verb, once]) : undefined;
  const confirm = async (total: number): Promise<true> => {
    if (total === 0) return true;
    if (!flags.yes) await ask(`${verb} ${total} ${total === 1 ? 'run' : 'runs'}?`);
    await unfinished?.begin();
    return true;
  };
  const batchId = unfinished?.id;
  const report = await act(workflow, {
    query: query!,
    dryRun,
    concurrency,
    rate,
    batchId,
    confirm,
    onProgress: teller(),
  });

  const { total, succeeded, skipped, failed, notTried } = report;
  // A run that NATS did not answer for may or may not have been changed, so the same command must go on with this batch.
  const isInDoubt = failed > report.failures.length || report.failures.some(({ error }) => mayHaveActed(error));
  if (notTried === 0 && !isInDoubt) await unfinished?.end();
  const failures = report.failures.map(({ error, ...run }) => ({
    ...run,
    error: { name: error.name, message: [error, error.cause].filter(Boolean).map(messageOf).join(': ') },
  }));
  const outcome = dryRun ? `Dry run. Would ${verb[0].toLowerCase()}${verb.slice(1)}` : done;
  const lines = [
    ...listing(
      ['WORKFLOW ID', 'RUN ID'],
      succeeded,
      report.wouldChange?.map((it) => [it.workflowId, it.runId]),
    ),
    ...listing(
      ['WORKFLOW ID', 'SKIPPED'],
      skipped,
      report.skips?.map((it) => [it.workflowId, it.reason]),
    ),
    ...listing(
      ['WORKFLOW ID', 'ERROR'],
      failed,
      failures.map((it) => [it.workflowId, it.error.message]),
    ),
    oneLine(`${outcome}: ${succeeded} of ${total}.${skipped > 0 ? ` Skipped: ${skipped}.` : ''}`),
  ];
  print({ ...report, failures }, total === 0 ? `No ${includesClosed ? '' : 'open '}run matches.` : lines.join('\n'));
  const again = batchId ? ` To try again without repeating the others, add --batch-id ${batchId}` : '';
  if (notTried > 0) throw new Error(`NATS is out of reach. Failed: ${failed}. Not tried: ${notTried}.${again}`);
  if (failed > 0) throw new Error(`Failed: ${failed}.${again}`);
}

function mayHaveActed(error: Error): boolean {
  return error instanceof ServiceError || error instanceof WorkflowUpdateRPCTimeoutOrCancelledError;
}

function listing(heading: string[], count: number, rows: string[][] = []): string[] {
  if (rows.length === 0) return [];
  return [table([heading, ...rows]), ...(count > rows.length ? [`and ${count - rows.length} more`] : [])];
}

function teller(): (progress: BatchProgress) => void {
  let toldAt: number | undefined;
  return ({ total, succeeded, skipped, failed }) => {
    if (performance.now() - (toldAt ??= performance.now()) < PROGRESS_EVERY_MS) return;
    toldAt = performance.now();
    const troubles = `${skipped > 0 ? `, ${skipped} skipped` : ''}${failed > 0 ? `, ${failed} failed` : ''}`;
    remark(`${succeeded + skipped + failed} of ${total}${troubles}`);
  };
}

/** Throws unless the person at the terminal says yes. */
export async function ask(question: string): Promise<void> {
  if (!process.stdin.isTTY || process.stdin.readableEnded) {
    throw new Error(`${question} There is no terminal to ask at, so nothing was done. Add --yes to go ahead.`);
  }
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const ended = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const answer = await Promise.race([terminal.question(escapeControls(`${question} [y/N] `)).catch(() => ''), ended]);
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new Error('Nothing was done.');
}
