import { Option } from 'commander';
import { defineCommand } from '../command';
import { oneLine, remark, table } from '../output';

const PROGRESS_EVERY_MS = 2_000;

export const repair = defineCommand<{ dryRun?: boolean; taskQueue?: string; retryPaused?: boolean }>({
  usage: 'repair',
  isAction: true,
  summary: 'Restart work that was lost from a stream, and remove orphaned records',
  examples: ['jetmesh repair --dry-run', 'jetmesh repair --task-queue orders'],
  options: [
    new Option('--dry-run', 'only show what would be done'),
    new Option('-t, --task-queue <name>', 'only the runs of this task queue'),
    new Option('--retry-paused', 'also try every paused run now, even one that has stalled or killed a node'),
  ],
  async run({ flags: { dryRun, taskQueue, retryPaused }, client, print }) {
    let toldAt = performance.now();
    const onProgress = ({ workflows }: { workflows: number }): void => {
      if (performance.now() - toldAt < PROGRESS_EVERY_MS) return;
      toldAt = performance.now();
      remark(`Examined ${workflows} workflows so far`);
    };
    const report = await (await client()).repair({ dryRun, taskQueue, retryPaused, onProgress });

    const { workflows, counts, findings } = report;
    const { damaged = 0, ...mendable } = counts;
    const mended = Object.values(mendable).reduce((sum, count) => sum + count, 0);
    const rows = findings.map(({ problem, workflowId, detail }) => [problem, workflowId, detail]);
    const summary = `Workflows examined: ${workflows}. ${dryRun ? 'To repair' : 'Repaired'}: ${mended}.`;
    print(
      report,
      (rows.length > 0 ? `${table([['PROBLEM', 'WORKFLOW ID', 'DETAIL'], ...rows])}\n` : '') + oneLine(summary),
    );
    if (mended + damaged > findings.length) remark(`Only the first ${findings.length} findings are listed.`);
    if (damaged > 0)
      throw new Error(`Damaged records: ${damaged}. Restore them from a backup, or terminate their workflows.`);
  },
});
