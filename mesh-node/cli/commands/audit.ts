import { InvalidArgumentError, Option } from 'commander';
import type { AuditEntry, AuditFilter, AuditStatus } from '../../../src/sdk/client';
import { defineCommand, type Invocation } from '../command';
import { byteSize, durationWithUnit } from '../flags';
import { remark, table } from '../output';
import { type PageFlags, pageOptions, showList } from '../paging';

const FILTERS = ['action', 'target', 'by', 'since', 'until', 'pageToken'];

interface AuditFlags extends Omit<AuditFilter, 'identity'>, PageFlags {
  by?: string;
  status?: boolean;
  setRetention?: number;
  setMaxBytes?: number;
}

export const audit = defineCommand<AuditFlags>({
  usage: 'audit',
  summary: "List operators' actions, newest first: who did what, when and why",
  examples: ['jetmesh audit --target order-1', 'jetmesh audit --action throttle --since 2h'],
  isAction: true,
  options: [
    new Option('--action <name>', 'such as terminate or schedule.pause; schedule matches all of its actions'),
    new Option('--target <name>', 'a workflow id, or a schedule, version, node, task queue or dead letter'),
    new Option('--by <identity>', 'only the actions of this identity'),
    new Option('--since <time>', 'a date, or how long ago, such as 2h').argParser(time),
    new Option('--until <time>', 'a date, or how long ago').argParser(time),
    ...pageOptions(50),
    new Option('--status', "show the log's limits and size").conflicts(FILTERS),
    new Option('--set-retention <duration>', 'how long to keep entries').argParser(durationWithUnit).conflicts(FILTERS),
    new Option('--set-max-bytes <size>', 'how much to keep, such as 1GB').argParser(byteSize).conflicts(FILTERS),
  ],
  async run(invocation) {
    const { flags, client, print } = invocation;
    const { audit: log } = await client();
    const { setRetention: retention, setMaxBytes: maxBytes } = flags;
    if ((retention ?? maxBytes) !== undefined) await log.configure({ retention, maxBytes });
    else if (!flags.status) return list(invocation);
    const status = await log.status();
    print(status, status ? showStatus(status) : 'The audit stream does not exist yet. A node creates it as it starts.');
  },
});

async function list({ flags, client, print }: Invocation<AuditFlags>): Promise<void> {
  const { action, target, by: identity, since, until } = flags;
  const filter = { action, target, identity, since, until };
  const { audit: log } = await client();
  await showList(
    'entries',
    flags,
    (page) => log.listPage({ ...filter, ...page }),
    (entries) => {
      const heading = ['TIME', 'IDENTITY', 'VIA', 'ACTION', 'TARGET', 'OUTCOME', 'REASON', 'DETAILS'];
      print(entries, entries.length > 0 ? table([heading, ...entries.map(toRow)]) : 'No action matches.');
      if (entries.some(({ spare }) => spare))
        remark("The audit stream did not take the entries marked spare. A node's log says why, as the node starts.");
    },
  );
}

function toRow(entry: AuditEntry): unknown[] {
  const { identity, verified, via, address, action, target, outcome, error, reason, details, spare } = entry;
  const facts = Object.entries(details).map(([name, value]) => `${name}=${value}`);
  return [
    entry.time,
    // The mark comes first, where the identity's own text cannot imitate it.
    `${verified ? 'verified' : 'claimed'}: ${identity}`,
    address ? `${via} ${address}` : via,
    action,
    target,
    error ? `${outcome} (${error})` : outcome,
    reason,
    [...facts, ...(spare ? ['spare'] : [])].join(' '),
  ];
}

function showStatus({ retention, maxBytes, bytes }: AuditStatus): string {
  const mib = (count: number): string => `${Number((count / 2 ** 20).toFixed(2))} MiB`;
  return table([
    ['Retention', `${Number((retention / 86_400_000).toPrecision(4))} days`],
    ['Size', `${mib(bytes)} of ${mib(maxBytes)}`],
  ]);
}

function time(text: string): Date {
  const date = /^\d{4}-\d\d-\d\d/.test(text) ? new Date(text) : new Date(Date.now() - agoMs(text));
  if (!Number.isNaN(date.getTime())) return date;
  throw new InvalidArgumentError('Give a date such as 2027-01-31T09:00Z, or a duration such as 2h.');
}

function agoMs(text: string): number {
  try {
    return durationWithUnit(text);
  } catch {
    return NaN;
  }
}
