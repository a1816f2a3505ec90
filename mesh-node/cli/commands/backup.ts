import { Option } from 'commander';
import type { BackupSummary } from '../../backup/file';
import { actorOf } from '../actor';
import { defineCommand } from '../command';
import { connect } from '../connect';
import { setting, wholeNumber } from '../flags';
import { oneLine, remark } from '../output';

const PROGRESS_EVERY_MS = 2_000;
const INCONSISTENT =
  'The runs were not all seen at one instant, so a child or a signal from the last moments may be missing.';

function progress(verb: string): (entries: number) => void {
  let toldAt = performance.now();
  return (entries) => {
    if (performance.now() - toldAt < PROGRESS_EVERY_MS) return;
    toldAt = performance.now();
    remark(`${verb} ${entries} entries so far`);
  };
}

function describe({ namespace, takenAtMs, entries, streams }: BackupSummary): string {
  return oneLine(
    `"${namespace}" as of ${new Date(takenAtMs).toISOString()}: ${entries} entries in ${streams} streams.`,
  );
}

/** `takenAtMs`, which is how the file holds the time, stays beside it for the scripts that read it. */
function withTime<Summary extends BackupSummary>(summary: Summary): Summary & { takenTime: Date } {
  return { ...summary, takenTime: new Date(summary.takenAtMs) };
}

export const backup = defineCommand({
  usage: 'backup <file>',
  summary: 'Copy the namespace to a file, while the mesh works',
  examples: ['jetmesh backup monday.jetmesh'],
  async run({ args: [file], flags, client, print }) {
    const { backUp } = require('../../backup/backup') as typeof import('../../backup/backup');
    const summary = await backUp((await client()).connection, flags.namespace, file, progress('Copied'));
    print(withTime(summary), `Backed up ${describe(summary)}`);
    if (!summary.consistent) throw new Error(`${INCONSISTENT} The file is kept. Try again when the mesh is less busy.`);
  },
});

export const restore = defineCommand<{ check?: boolean; replicas?: number; shards?: number }>({
  usage: 'restore <file>',
  isAction: true,
  summary: 'Fill an empty namespace from a backup, and repair it',
  examples: [
    'jetmesh restore monday.jetmesh --check',
    'jetmesh restore monday.jetmesh',
    'jetmesh restore monday.jetmesh --shards 16',
  ],
  options: [
    new Option('--check', 'only check that the file is whole; no server is needed'),
    setting('--replicas <n>', 'copies of each stream; 3 on a cluster if unset').argParser(wholeNumber(1, 5)),
    new Option('--shards <n>', 'state buckets; as many as the backup has if unset').argParser(wholeNumber(1, 256)),
  ],
  async run({ args: [file], flags, print }) {
    const backups = require('../../backup/restore') as typeof import('../../backup/restore');
    if (flags.check) {
      const { summary } = await backups.inspectBackup(file);
      if (!summary.consistent) remark(INCONSISTENT);
      return print(withTime(summary), `A whole backup of ${describe(summary)}`);
    }
    const connection = await connect(flags);
    const report = await backups
      .restore(connection, flags.namespace, file, progress('Restored'), actorOf(flags), flags.shards)
      .finally(() => connection.close());
    print(withTime(report), `Restored ${describe(report)} Start the nodes.`);
    if (!report.consistent) remark(INCONSISTENT);
    const { damaged } = report.repair.counts;
    if (damaged) throw new Error(`The restore is done, but ${damaged} records are damaged. jetmesh repair lists them.`);
  },
});
