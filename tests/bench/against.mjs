// Compares the working tree with another commit, so that a slowdown shows before it lands.
import { benchOf, WORKING_TREE } from './checkouts.mjs';
import {
  atCommit,
  EAGER,
  LOCAL,
  ofGraphs,
  ownScript,
  plan,
  QUEUED,
  scenario,
  syncOff,
  syncOn,
} from './measurements.mjs';
import { COLUMNS, printTable, round, withSpread } from './report.mjs';
import { measureInTurns } from './rounds.mjs';

export const MARGIN = 0.1;
/** With fewer, two ranges are too often apart by chance. */
export const LEAST_ROUNDS = 3;

const { perSecond, nodeCpuUsPerStep, bytesPerStep, bytesPerStepOf100 } = COLUMNS;
const RATE = { perSecond, nodeCpuUsPerStep };

/** For each scenario, its measurement and the titles of the figures to compare. */
export const SCENARIOS = {
  eager: [syncOff(EAGER), RATE],
  queued: [syncOff(QUEUED), RATE],
  local: [syncOff(LOCAL), RATE],
  inARow: [syncOff(EAGER), { sequentialMs: COLUMNS.sequentialMs }],
  fanOut: [syncOff(EAGER), { fanOutMs: COLUMNS.fanOutMs }],
  replay: [scenario('replay'), { replayMs: 'CPU ms' }],
  timers: [ownScript('timers'), { nodeCpuMs: 'Node CPU ms', lastLateMs: 'The last is late by, ms' }],
  graph: [ofGraphs('graph'), RATE],
  localSync: [syncOn(LOCAL), RATE],
  openRuns: [scenario('tenfold'), { openRunsMs: '10,000, ms' }],
  bytes: [syncOff(EAGER), { bytesPerStep, bytesPerStepOf100 }],
  loading: [
    ownScript('loading'),
    {
      requireMs: 'require, ms',
      requireCpuMs: 'require, CPU ms',
      requireAndStartMs: 'require and start, ms',
      requireAndStartCpuMs: 'require and start, CPU ms',
      importMs: 'import, ms',
      importCpuMs: 'import, CPU ms',
      importAndStartMs: 'import and start, ms',
      importAndStartCpuMs: 'import and start, CPU ms',
    },
  ],
};
export const DEFAULT_SCENARIOS = ['eager', 'queued', 'local', 'inARow', 'fanOut', 'replay'];

/** `worse` or `better` when the ranges are apart and the medians differ by more than the margin, else `unclear`. */
export function verdictOn(ours, theirs, { higherIsBetter, rounds }) {
  // A figure is missing when its workload did not finish in time.
  if (!ours || !theirs) return theirs ? 'worse' : ours ? 'better' : 'unclear';
  const isAbove = (one, other) => one.min > other.max && one.median > other.median * (1 + MARGIN);
  if (rounds < LEAST_ROUNDS) return 'unclear';
  if (isAbove(ours, theirs)) return higherIsBetter ? 'better' : 'worse';
  if (isAbove(theirs, ours)) return higherIsBetter ? 'worse' : 'better';
  return 'unclear';
}

export async function compareWith(commit, names, settings) {
  const sides = [WORKING_TREE, commit];
  const wanted = names.flatMap((name) => {
    const [measurement, titles] = SCENARIOS[name];
    return Object.entries(titles).map(([figure, title]) => ({ name, measurement, figure, title }));
  });
  const measurements = plan(
    wanted.flatMap(({ measurement, figure }) => sides.map((side) => [atCommit(measurement, side), figure])),
  );
  for (const side of sides) benchOf(side);
  const figures = await measureInTurns(measurements, { ...settings, repeats: 3 });
  return wanted.map(({ name, measurement, figure, title }) => {
    const [ours, theirs] = sides.map((side) => figures[atCommit(measurement, side).label][figure]);
    const verdict = verdictOn(ours, theirs, { higherIsBetter: figure === 'perSecond', rounds: settings.rounds });
    return {
      scenario: name,
      figure,
      title,
      ours,
      theirs,
      ratio: ours && theirs && ours.median / theirs.median,
      verdict,
    };
  });
}

export function printComparison(commit, rows, { rounds }) {
  const cells = ({ scenario: name, title, ours, theirs, ratio, verdict }) => [
    name,
    title,
    withSpread(ours),
    withSpread(theirs),
    ratio ? round(ratio) : '-',
    { worse: 'WORSE', better: 'better', unclear: '' }[verdict],
  ];
  printTable([['Scenario', 'Figure', 'Working tree', commit, 'Ratio', ''], ...rows.map(cells)]);
  console.log(
    rounds < LEAST_ROUNDS
      ? `\nIt takes ${LEAST_ROUNDS} rounds to call a figure better or worse.`
      : `\nA figure is better or worse when the ranges are apart and the medians differ by more than ${100 * MARGIN}%.`,
  );
}
