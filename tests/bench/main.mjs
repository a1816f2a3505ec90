import { availableParallelism } from 'node:os';
import { Argument, Command } from 'commander';
import { compare } from './compare.mjs';
import { GROWTH_SCENARIOS, measureGrowth } from './growth.mjs';
import { printTargets } from './report.mjs';

const DEFAULT_PARTS = ['compare', ...GROWTH_SCENARIOS];

const command = new Command('npm run bench --')
  .description('Measures jetmesh. Each figure is the median of the rounds, with their least and greatest.')
  .addArgument(new Argument('[parts...]').choices([...DEFAULT_PARTS, 'soak']).default(DEFAULT_PARTS, 'all but soak'))
  .option('--peers', 'also measure DBOS and HotMesh, which need the Postgres server programs')
  .option('--rounds <count>', 'how often to measure each figure', Number, 3)
  .option('--seconds <count>', 'how long to measure throughput', Number, 5)
  .option('--minutes <count>', 'how long to soak', Number, 10)
  .option('--json', 'print JSON instead of tables')
  .parse();
const options = command.opts();
const [parts] = command.processedArgs;
for (const name of ['rounds', 'seconds', 'minutes'])
  if (!(options[name] > 0)) command.error(`--${name} must be above 0.`);

const scenarios = parts.filter((part) => part !== 'compare');
const results = {
  ...(parts.includes('compare') && { compare: compare(options) }),
  ...(scenarios.length > 0 && { growth: measureGrowth(scenarios, options) }),
};
const targets = Object.values(results).flatMap((result) => result.targets);
const machine = { node: process.version, cores: availableParallelism() };

if (options.json) {
  console.log(JSON.stringify({ machine, compare: results.compare?.figures, growth: results.growth?.figures, targets }));
} else {
  console.log(`Node ${machine.node}, ${machine.cores} cores`);
  for (const result of Object.values(results)) result.print();
  printTargets(targets);
}
