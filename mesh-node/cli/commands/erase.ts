import { Option } from 'commander';
import type { EraseOptions } from '../../../src/sdk/client';
import { type BatchFlags, batchOptionsWithDryRun, isBatch, runBatch } from '../batch';
import { defineCommand } from '../command';
import { oneLine, table } from '../output';

export const erase = defineCommand<EraseOptions & BatchFlags>({
  usage: 'erase [workflowId]',
  summary: 'Remove every trace of a workflow id: all its runs, messages, dead letters and rows in search indexes',
  isAction: true,
  whileSlow: 'Searching the queues and buckets',
  examples: [
    'jetmesh erase customer-7 --descendants --dry-run',
    `jetmesh erase --query "CustomerId = 7" --descendants`,
  ],
  options: [
    new Option('--descendants', 'also erase all that it has started'),
    ...batchOptionsWithDryRun('only show what would be erased'),
  ],
  async run(invocation) {
    const { args, flags, client, print } = invocation;
    const [workflowId] = args;
    const { descendants, reason, dryRun } = flags;
    if (isBatch(workflowId, flags, { hasDryRun: true })) {
      return runBatch(
        invocation,
        ['Erase', 'Erased'],
        (workflows, batch) => workflows.eraseAll({ ...batch, descendants, reason }),
        { includesClosed: true },
      );
    }
    const report = await (await client()).workflow.erase(workflowId, { descendants, reason, dryRun });
    const { workflowIds, runs, deadLetters, messages, hookRecords } = report;
    const counts = `Runs: ${runs}. Dead letters: ${deadLetters}. Queued messages: ${messages}. Hook records: ${hookRecords}.`;
    const isEmpty = runs + deadLetters + messages + hookRecords === 0;
    const summary = isEmpty
      ? `NATS holds nothing of ${workflowId}.`
      : `${dryRun ? 'Dry run. Would erase' : 'Erased'} ${workflowId}. ${counts}`;
    const ids = workflowIds.length > 1 ? `${table([['WORKFLOW ID'], ...workflowIds.map((id) => [id])])}\n` : '';
    print(report, ids + oneLine(summary));
  },
});
