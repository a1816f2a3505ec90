import { createInterface } from 'node:readline/promises';
import { Option } from 'commander';
import type { BatchOptions, BatchReport, Client } from '../../src/sdk/client';
import { messageOf } from '../../src/base/show';
import type { Invocation } from './command';
import { wholeNumber } from './flags';
import { escapeControls, oneLine, remark, table } from './output';

const PROGRESS_EVERY_MS = 2_000;

export interface BatchFlags {
  query?: string;
  yes?: boolean;
  concurrency?: number;
}

export const BATCH_OPTIONS = [
  new Option('-q, --query <query>', 'every open run that matches, in place of a workflow id').conflicts('runId'),
  new Option('-y, --yes', 'with --query: do not ask first'),
  new Option('--concurrency <n>', 'with --query: how many runs at once; 16 if unset').argParser(wholeNumber(1, 1_000)),
];

/**
 * Whether the command acts on the runs that match `--query`. Throws unless there is either a query or a workflow id.
 */
export function isBatch(workflowId: string | undefined, { query }: BatchFlags): boolean {
  if ((workflowId === undefined) !== (query === undefined)) return query !== undefined;
  throw new Error(`Give a workflow id or --query${query === undefined ? '' : ', not both'}.`);
}

/** Runs a batch operation. The pair words its prompt and its report, as in `['Cancel', 'Asked to cancel']`. */
export async function runBatch(
  { flags, client, print }: Invocation<BatchFlags>,
  [verb, done]: [string, string],
  act: (workflows: Client['workflow'], options: BatchOptions) => Promise<BatchReport>,
): Promise<void> {
  let toldAt = performance.now();
  const report = await act((await client()).workflow, {
    query: flags.query!,
    concurrency: flags.concurrency,
    confirm: (total) => total === 0 || flags.yes || ask(`${verb} ${total} ${total === 1 ? 'run' : 'runs'}?`),
    onProgress({ total, succeeded, skipped, failed }) {
      if (performance.now() - toldAt < PROGRESS_EVERY_MS) return;
      toldAt = performance.now();
      remark(`${succeeded + skipped + failed} of ${total}${failed > 0 ? `, ${failed} failed` : ''}`);
    },
  });

  const { total, succeeded, skipped, failed, notTried } = report;
  const failures = report.failures.map(({ error, ...run }) => ({
    ...run,
    error: { name: error.name, message: messageOf(error) },
  }));
  const summary = `${done}: ${succeeded} of ${total}.${skipped > 0 ? ` Closed meanwhile: ${skipped}.` : ''}`;
  const rows = failures.map(({ workflowId, error }) => [workflowId, error.message]);
  const details = rows.length > 0 ? `${table([['WORKFLOW ID', 'ERROR'], ...rows])}\n` : '';
  print({ ...report, failures }, total === 0 ? 'No open run matches.' : details + oneLine(summary));
  if (notTried > 0) throw new Error(`NATS is out of reach. Failed: ${failed}. Not tried: ${notTried}.`);
  if (failed > 0) throw new Error(`Failed: ${failed}.`);
}

async function ask(question: string): Promise<true> {
  if (!process.stdin.isTTY || process.stdin.readableEnded) {
    throw new Error(`${question} There is no terminal to ask at, so nothing was done. Add --yes to go ahead.`);
  }
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const ended = new Promise<string>((resolve) => terminal.once('close', () => resolve('')));
  const answer = await Promise.race([terminal.question(escapeControls(`${question} [y/N] `)).catch(() => ''), ended]);
  terminal.close();
  if (/^y(es)?$/i.test(answer.trim())) return true;
  throw new Error('Nothing was done.');
}
