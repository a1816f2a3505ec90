import { availableParallelism } from 'node:os';
import { Command, InvalidArgumentError } from 'commander';
import { compareWith, DEFAULT_SCENARIOS, LEAST_ROUNDS, MARGIN, printComparison, SCENARIOS } from './against.mjs';
import { findCommit } from './checkouts.mjs';
import { plan } from './measurements.mjs';
import { judge, PARTS, wantedBy } from './parts.mjs';
import { printFigures, printTargets } from './report.mjs';
import { installPeers, whyNot } from './requirements.mjs';
import { measureInTurns } from './rounds.mjs';

const DEFAULTS = { rounds: 5, seconds: 5, warmUp: 4 };
const QUICK = { rounds: 4, seconds: 2, warmUp: 3 };
const ABOUT_TEMPORAL =
  "Temporal's figures are those of its development server on SQLite. That is no production cluster, so no target depends on them.";

function positive(text) {
  if (Number(text) > 0 && Number.isFinite(Number(text))) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0.');
}

function whole(text) {
  if (Number.isInteger(positive(text))) return Number(text);
  throw new InvalidArgumentError('It must be a whole number.');
}

const defaults = (name) => `(default: ${DEFAULTS[name]}, or ${QUICK[name]} with --against)`;
const partLine = ([name, { about, onRequest }]) => `  ${`${name}${onRequest ? ' *' : ''}`.padEnd(14)}${about}`;
const HELP = `
Parts (* only on request):
${Object.entries(PARTS).map(partLine).join('\n')}

Scenarios of --against: ${DEFAULT_SCENARIOS.join(', ')}
  and on request: ${Object.keys(SCENARIOS)
    .filter((name) => !DEFAULT_SCENARIOS.includes(name))
    .join(', ')}
It exits with 1 if a figure is worse: in ${LEAST_ROUNDS} rounds or more, the ranges are apart and the medians differ by over ${100 * MARGIN}%.`;

const command = new Command('npm run bench --')
  .description('Measures jetmesh. Each figure is the median of the rounds, with their least and greatest.')
  .argument('[parts...]', 'the parts to run, or with --against the scenarios')
  .option('--against <commit>', 'compare the working tree with a commit')
  .option('--peers', 'also measure DBOS and HotMesh, which need Postgres, and Temporal, which needs its CLI')
  .option('--rounds <count>', `how often to measure each figure ${defaults('rounds')}`, whole)
  .option('--seconds <count>', `how long to measure throughput ${defaults('seconds')}`, positive)
  .option('--warm-up <seconds>', `how long to run before that ${defaults('warmUp')}`, positive)
  .option('--minutes <count>', 'how long to soak', positive, 10)
  .option('--turns <count>', 'how long the cycle is', whole, 100_000)
  .option('--json', 'print JSON instead of tables')
  .addHelpText('after', HELP)
  .parse();
const { against, peers, json, ...given } = command.opts();
const machine = { node: process.version, cores: availableParallelism() };

function chosen(known, byDefault) {
  const unknown = command.args.find((name) => !Object.hasOwn(known, name));
  if (unknown !== undefined) command.error(`"${unknown}" is not one of ${Object.keys(known).join(', ')}.`);
  if (!json) console.log(`Node ${machine.node}, ${machine.cores} cores`);
  return command.args.length > 0 ? [...new Set(command.args)] : byDefault;
}

async function runAgainst() {
  if (!findCommit(against)) command.error(`This repository has no commit "${against}". Give a hash, branch or tag.`);
  if (peers) command.error('--against measures jetmesh alone. Leave out --peers.');
  const settings = { ...QUICK, ...given };
  const rows = await compareWith(against, chosen(SCENARIOS, DEFAULT_SCENARIOS), settings);
  if (json) console.log(JSON.stringify({ machine, against, rows }));
  else printComparison(against, rows, settings);
  if (rows.some(({ verdict }) => verdict === 'worse')) process.exitCode = 1;
}

async function runParts() {
  const [figures, targets, notes] = [{}, [], new Set()];
  function canTake(measurement, part) {
    const isUnasked = measurement.needs && !peers && !part.peers;
    const reason = isUnasked ? 'Peers are left out. Add --peers to measure them.' : whyNot(measurement);
    if (reason && !notes.has(reason)) console.error(reason);
    if (reason) notes.add(reason);
    return !reason;
  }

  for (const name of chosen(
    PARTS,
    Object.keys(PARTS).filter((part) => !PARTS[part].onRequest),
  )) {
    const part = PARTS[name];
    const measurements = plan(wantedBy(part)).filter((measurement) => canTake(measurement, part));
    if (measurements.some(({ needs }) => needs)) installPeers();
    if (measurements.some(({ needs }) => needs === 'temporal')) notes.add(ABOUT_TEMPORAL);
    const settings = { ...DEFAULTS, ...given };
    figures[name] = await measureInTurns(measurements, { ...settings, rounds: part.rounds ?? settings.rounds });
    targets.push(...part.targets.map((target) => judge(target, figures[name])));
    if (!json) printFigures(measurements, figures[name]);
  }
  if (json) return console.log(JSON.stringify({ machine, ...figures, targets, notes: [...notes] }));
  if (targets.length > 0) printTargets(targets);
  for (const note of notes) console.log(`\n${note}`);
}

// Exit handlers remove the temporary folders, and a signal would skip them.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
await (against === undefined ? runParts() : runAgainst());
