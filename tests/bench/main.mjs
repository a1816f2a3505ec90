import { availableParallelism } from 'node:os';
import { Argument, Command } from 'commander';
import { compare } from './compare.mjs';
import { GRAPH_PARTS, measureGraphs } from './graphs.mjs';
import { GROWTH_SCENARIOS, measureGrowth } from './growth.mjs';
import { measureLibraries } from './libraries.mjs';
import { printTargets } from './report.mjs';

const DEFAULT_PARTS = ['compare', 'libraries', ...GROWTH_SCENARIOS, ...GRAPH_PARTS];

const command = new Command('npm run bench --')
  .description('Measures jetmesh. Each figure is the median of the rounds, with their least and greatest.')
  .addArgument(
    new Argument('[parts...]')
      .choices([...DEFAULT_PARTS, 'soak', 'dashboard'])
      .default(DEFAULT_PARTS, 'all but soak and dashboard'),
  )
  .option('--peers', 'also measure DBOS and HotMesh, which need the Postgres server programs')
  .option('--rounds <count>', 'how often to measure each figure', Number, 3)
  .option('--seconds <count>', 'how long to measure throughput', Number, 5)
  .option('--minutes <count>', 'how long to soak', Number, 10)
  .option('--turns <count>', 'how long the cycle is', Number, 100_000)
  .option('--json', 'print JSON instead of tables')
  .parse();
const options = command.opts();
const [parts] = command.processedArgs;
for (const name of ['rounds', 'seconds', 'minutes', 'turns'])
  if (!(options[name] > 0)) command.error(`--${name} must be above 0.`);

const graphParts = parts.filter((part) => GRAPH_PARTS.includes(part));
const scenarios = parts.filter((part) => part !== 'compare' && part !== 'libraries' && !graphParts.includes(part));
const results = {
  ...(parts.includes('compare') && { compare: compare(options) }),
  ...(parts.includes('libraries') && { libraries: measureLibraries(options) }),
  ...(scenarios.length > 0 && { growth: measureGrowth(scenarios, options) }),
  ...(graphParts.length > 0 && { graphs: measureGraphs(graphParts, options) }),
};
const targets = Object.values(results).flatMap((result) => result.targets);
const machine = { node: process.version, cores: availableParallelism() };

if (options.json) {
  const figures = Object.fromEntries(Object.entries(results).map(([name, result]) => [name, result.figures]));
  console.log(JSON.stringify({ machine, ...figures, targets }));
} else {
  console.log(`Node ${machine.node}, ${machine.cores} cores`);
  for (const result of Object.values(results)) result.print();
  printTargets(targets);
}
