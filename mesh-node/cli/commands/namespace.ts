import { Option } from 'commander';
import { showDuration } from '../../../src/base/duration';
import type { NamespaceChanges } from '../../../src/sdk/client';
import { defineCommand } from '../command';
import { byteSize, duration, durationWithUnit } from '../flags';
import { oneLine, remark, table } from '../output';

interface Flags extends Omit<NamespaceChanges, 'closedRuns'> {
  closedRuns?: 'on' | 'off';
  closedRunsRetention?: number;
  closedRunsMaxBytes?: number;
}

function closedRunsOf(flags: Flags): NamespaceChanges['closedRuns'] {
  const { closedRuns, closedRunsRetention: retention, closedRunsMaxBytes: maxBytes } = flags;
  if ((retention ?? maxBytes) === undefined) return closedRuns && closedRuns === 'on';
  if (closedRuns === 'off') throw new Error('Limits turn the stream of closed runs on. Leave them out to turn it off.');
  return { retention, maxBytes };
}

// The variables of `jetmesh node` are not read here, or merely looking could change the namespace.
export const namespace = defineCommand<Flags>({
  usage: 'namespace',
  isAction: true,
  summary: "Show the namespace's settings and stored format, or change them",
  examples: [
    'jetmesh namespace',
    "jetmesh namespace --retention '30 days' --activity-lease 15s",
    'jetmesh namespace --closed-runs on',
  ],
  options: [
    new Option('--retention <duration>', 'how long the runs that close from now on are kept').argParser(
      durationWithUnit,
    ),
    new Option('--activity-lease <duration>', 'how long a node may be silent before its activities move').argParser(
      duration,
    ),
    new Option('--closed-runs <state>', 'whether each run that closes is published to a stream').choices(['on', 'off']),
    new Option('--closed-runs-retention <duration>', 'how long that stream keeps an event').argParser(durationWithUnit),
    new Option('--closed-runs-max-bytes <size>', 'the most that it holds, such as 1GB').argParser(byteSize),
  ],
  async run({ flags, client, print }) {
    const { retention, activityLease } = flags;
    const closedRuns = closedRunsOf(flags);
    const settings = (await client()).namespace;
    const changed =
      (retention ?? activityLease ?? closedRuns) === undefined
        ? undefined
        : await settings.update({ retention, activityLease, closedRuns });
    const shown = changed ?? (await settings.describe());
    const limits = shown.closedRuns;
    const rows = [
      ['Namespace', shown.name],
      ['Retention', showDuration(shown.retentionMs)],
      ['Activity lease', showDuration(shown.activityLeaseMs)],
      ['Partitions', shown.partitions],
      ['Shards', shown.shards],
      ['Format', `${shown.format}${shown.upgradingTo ? `, being raised to ${shown.upgradingTo}` : ''}`],
      [
        'Closed runs',
        limits ? `on, for ${showDuration(limits.retentionMs)} and up to ${limits.maxBytes} bytes` : 'off',
      ],
    ];
    print(shown, table(rows));
    for (const warning of changed?.warnings ?? []) remark(oneLine(warning));
  },
});
