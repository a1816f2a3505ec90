// `npm run chaos`: see docs/guarantees.md.
import { randomInt } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { Command, Option } from 'commander';
import { wholeNumber } from '../support/flags';
import { FAULTS } from './faults';
import { type ChaosPlan, runChaos } from './run';

const VIOLATIONS_SHOWN = 30;

const { json, keep, ...plan } = new Command('npm run chaos --')
  .description('Moves money on a three-server cluster while breaking it, and then checks the books.')
  .option('--duration <seconds>', 'over which workflows and faults are spread', wholeNumber(1), 600)
  .option('--workflows <count>', 'to start; their children and helpers come on top', wholeNumber(1), 20_000)
  .option('--faults <count>', 'to inject', wholeNumber(0), 100)
  .option('--throttles <count>', 'to set and lift, one after another', wholeNumber(0), 45)
  .option(
    '--seed <number>',
    'fixes the workload and the faults, but not their timing',
    wholeNumber(0),
    randomInt(2 ** 32),
  )
  .addOption(
    new Option('--only <faults...>', 'the kinds to use')
      .choices(Object.keys(FAULTS))
      .default(Object.keys(FAULTS), 'all'),
  )
  .option('--partitions <count>', 'to begin with; as many as three nodes grow to if unset', wholeNumber(1))
  .option('--sync', 'sync every write to disk', false)
  .option('--keep', 'keep the evidence even if the run passes')
  .option('--json', 'print the summary as JSON')
  .parse()
  .opts<ChaosPlan & { json?: boolean; keep?: boolean }>();

async function main() {
  const dir = mkdtempSync(join(tmpdir(), 'jetmesh-chaos-'));
  console.error(`Seed ${plan.seed}. Evidence goes to ${dir}, and stays there unless the run passes.`);
  const { violations, ...figures } = await runChaos(plan, dir, console.error);
  const passed = violations.length === 0;
  const summary = { passed, seed: plan.seed, ...figures, evidence: passed && !keep ? undefined : dir };
  if (summary.evidence) writeFileSync(join(dir, 'summary.json'), JSON.stringify({ ...summary, plan, violations }));
  else rmSync(dir, { recursive: true, force: true });

  const shown = { ...summary, violationCount: violations.length, violations: violations.slice(0, VIOLATIONS_SHOWN) };
  const text = json ? JSON.stringify(shown) : inspect(shown, { breakLength: 120 });
  process.stdout.write(`${text}\n`, () => process.exit(passed ? 0 : 1));
}

main().catch((error) => {
  console.error(error);
  process.exit(2);
});
