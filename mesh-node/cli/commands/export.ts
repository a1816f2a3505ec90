import { Option } from 'commander';
import type { ExportOptions } from '../../../src/sdk/client';
import { defineCommand } from '../command';
import { escapeControls, oneLine, remark } from '../output';

export const exportHistories = defineCommand<ExportOptions>({
  usage: 'export',
  summary: 'Print the histories of the runs that match a query, one JSON line each, for a replay or an archive',
  examples: [
    `jetmesh export --query "WorkflowType = 'order'" > orders.jsonl`,
    'jetmesh export --follow >> archive.jsonl',
  ],
  options: [
    new Option('-q, --query <query>', 'only the runs that match'),
    new Option('-f, --follow', 'only closed runs, and go on with each that closes'),
    new Option('--include-built-in', "also the runs of jetmesh's own workflows, such as schedules"),
  ],
  async run({ flags: { query, follow, includeBuiltIn }, client }) {
    let damaged = 0;
    const onSkip: ExportOptions['onSkip'] = ({ workflowId, runId }, error) => {
      if (error.name !== 'WorkflowNotFoundError') damaged++;
      remark(oneLine(`Left out run ${runId} of ${workflowId}: ${error.message}`));
    };
    const { workflow } = await client();
    // A signal ends it between two lines, so that an archive which is appended to stays readable.
    const stop = new AbortController();
    if (follow) for (const name of ['SIGINT', 'SIGTERM']) process.once(name, () => stop.abort());
    await workflow
      .withAbortSignal(stop.signal, async () => {
        for await (const history of workflow.export({ query, follow, includeBuiltIn, onSkip }))
          await writeLine(escapeControls(JSON.stringify(history)));
      })
      .catch((error: NodeJS.ErrnoException) => {
        if (!stop.signal.aborted && error.code !== 'EPIPE') throw error;
      });
    if (damaged > 0) throw new Error(`Damaged runs that were left out: ${damaged}. See "jetmesh repair --dry-run".`);
  },
});

/** Resolves once the line is written, so that a slow reader costs no memory. */
function writeLine(line: string): Promise<void> {
  return new Promise((resolve, reject) =>
    process.stdout.write(`${line}\n`, (error) => (error ? reject(error) : resolve())),
  );
}
