import { Option } from 'commander';
import type { DoctorReport } from '../../../src/sdk/client';
import { defineCommand } from '../command';
import { wholeNumber } from '../flags';
import { oneLine, table } from '../output';

export const doctor = defineCommand<{ monitor?: string[]; maxWorkflows?: number }>({
  usage: 'doctor',
  summary: 'Check the servers, nodes, task queues and runs, and exit 1 on a fault',
  examples: ['jetmesh doctor', 'jetmesh doctor --monitor http://nats-1:8222 http://nats-2:8222 --json'],
  options: [
    new Option('--monitor <url...>', "the servers' monitoring ports, which show sync and disk use"),
    new Option('--max-workflows <n>', 'how many to read in search of late and paused runs; 50000 if unset').argParser(
      wholeNumber(0),
    ),
  ],
  whileSlow: 'Still checking',
  async run({ flags: { monitor, maxWorkflows }, client, print }) {
    const report = await (await client()).doctor({ monitors: monitor, maxWorkflows });
    print(report, toText(report));
    if (!report.healthy) process.exitCode = 1;
  },
});

function toText({ findings, passed, skipped }: DoctorReport): string {
  const faults = findings.filter(({ severity }) => severity === 'fault').length;
  const reasons = skipped.map(({ check, reason }) => [check, reason]);
  return [
    ...findings.map(
      ({ severity, check, message, remedy }) =>
        `${severity.toUpperCase()} (${check}): ${oneLine(message)}\n  Remedy: ${oneLine(remedy)}`,
    ),
    ...(skipped.length > 0 ? [`Not checked, or only in part:\n${table(reasons, '  ')}`] : []),
    `Passed: ${passed.join(', ') || 'nothing'}.\nFaults: ${faults}. Warnings: ${findings.length - faults}.`,
  ].join('\n\n');
}
