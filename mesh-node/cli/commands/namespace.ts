import { Option } from 'commander';
import { showDuration } from '../../../src/base/duration';
import type { NamespaceChanges } from '../../../src/sdk/client';
import { defineCommand } from '../command';
import { duration, durationWithUnit } from '../flags';
import { oneLine, remark, table } from '../output';

// The variables of `jetmesh node` are not read here, or merely looking could change the namespace.
export const namespace = defineCommand<NamespaceChanges>({
  usage: 'namespace',
  isAction: true,
  summary: "Show the namespace's settings and stored format, or change its retention or activity lease",
  examples: ['jetmesh namespace', "jetmesh namespace --retention '30 days' --activity-lease 15s"],
  options: [
    new Option('--retention <duration>', 'how long the runs that close from now on are kept').argParser(
      durationWithUnit,
    ),
    new Option('--activity-lease <duration>', 'how long a node may be silent before its activities move').argParser(
      duration,
    ),
  ],
  async run({ flags: { retention, activityLease }, client, print }) {
    const settings = (await client()).namespace;
    const changed =
      (retention ?? activityLease) === undefined ? undefined : await settings.update({ retention, activityLease });
    const shown = changed ?? (await settings.describe());
    const rows = [
      ['Namespace', shown.name],
      ['Retention', showDuration(shown.retentionMs)],
      ['Activity lease', showDuration(shown.activityLeaseMs)],
      ['Partitions', shown.partitions],
      ['Shards', shown.shards],
      ['Format', `${shown.format}${shown.upgradingTo ? `, being raised to ${shown.upgradingTo}` : ''}`],
    ];
    print(shown, table(rows));
    for (const warning of changed?.warnings ?? []) remark(oneLine(warning));
  },
});
