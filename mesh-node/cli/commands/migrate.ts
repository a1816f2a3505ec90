import { Option } from 'commander';
import { type BatchFlags, batchOptionsWithDryRun, isBatch, runBatch } from '../batch';
import { defineCommand } from '../command';
import { RUN_ID } from '../flags';
import { oneLine } from '../output';

export interface DestinationFlags {
  to?: string;
  toOwnCode?: boolean;
}

export const DESTINATION_OPTIONS = [
  new Option('--to <version>', 'the deployed version to go on with'),
  new Option('--to-own-code', 'go on with the code that ships with the nodes').conflicts('to'),
];

export function versionOf({ to, toOwnCode }: DestinationFlags): string | null | undefined {
  return toOwnCode ? null : to;
}

export const migrate = defineCommand<BatchFlags & DestinationFlags & { reason?: string }>({
  usage: 'migrate [workflowId]',
  summary: "Move open runs to another version or to the nodes' own code, if their histories replay there",
  examples: ['jetmesh migrate order-1 --to v3', `jetmesh migrate --query "WorkflowVersion = 'v2'" --to v3 --dry-run`],
  isAction: true,
  options: [
    RUN_ID,
    ...DESTINATION_OPTIONS,
    new Option('--reason <text>', 'kept in the history'),
    ...batchOptionsWithDryRun('only check that the history replays there'),
  ],
  async run(invocation) {
    const { args, flags, handle, print } = invocation;
    const [workflowId] = args;
    const { reason, dryRun } = flags;
    const version = versionOf(flags);
    if (version === undefined) throw new Error('Say where to: give --to VERSION or --to-own-code.');
    if (isBatch(workflowId, flags, { hasDryRun: true })) {
      return runBatch(invocation, ['Migrate', 'Migrated'], (workflows, batch) =>
        workflows.migrateAll({ ...batch, version, reason }),
      );
    }
    const migration = await (await handle()).migrate({ version, reason, dryRun });
    const [from, to] = [migration.fromVersion, version].map((name) => name ?? "the nodes' own code");
    const moved = `${dryRun ? 'Dry run. Would migrate' : 'Migrated'} ${workflowId} from ${from} to ${to}`;
    print({ workflowId, ...migration }, oneLine(migration.moved ? moved : `${workflowId} is on ${to} already`));
  },
});
