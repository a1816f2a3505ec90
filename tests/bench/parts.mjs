// The parts of the benchmark, and their targets. A part measures only what its targets and its `shows` name.
import {
  atCommit,
  clustered,
  CODE,
  DBOS_DIRECT,
  DBOS_QUEUE,
  EAGER,
  ENGINES,
  FLOOR,
  LOCAL,
  ofGraphs,
  ownScript,
  QUEUED,
  scenario,
  syncOff,
  syncOn,
  TEMPORAL,
} from './measurements.mjs';
import { COLUMNS } from './report.mjs';

/** The release whose timers set the bound. */
const FIRST_RELEASE = 'd64d9f7';

/** A target bounds one figure, or one divided by another. Each is a pair of a measurement and a figure's name. */
const bounded = (name, measurement, figure, bound) => ({ name, of: [measurement, figure], bound });
const ratio = (name, figure, ours, theirs, bound) => ({ name, of: [ours, figure], over: [theirs, figure], bound });
const each = (measurements, figures) => measurements.flatMap((one) => figures.map((figure) => [one, figure]));

function between(on, figure, ours, theirs, bound) {
  return ratio(`${on(ours).table}, ${COLUMNS[figure]}: ${ours} ÷ ${theirs}`, figure, on(ours), on(theirs), bound);
}

const TO_FLOOR = [
  between(syncOff, 'perSecond', EAGER, FLOOR, { atLeast: 0.7 }),
  between(syncOff, 'perSecond', QUEUED, FLOOR, { atLeast: 0.6 }),
];
const TO_DBOS = [
  between(syncOff, 'perSecond', LOCAL, DBOS_DIRECT, { atLeast: 8 }),
  between(syncOn, 'perSecond', LOCAL, DBOS_DIRECT, { atLeast: 3 }),
];
const TO_DBOS_QUEUE = [
  between(syncOff, 'perSecond', EAGER, DBOS_QUEUE, { atLeast: 5 }),
  between(syncOn, 'perSecond', EAGER, DBOS_QUEUE, { atLeast: 2 }),
  ...[syncOff, syncOn].map((on) => between(on, 'p50Ms', EAGER, DBOS_QUEUE, { atMost: 1 })),
];
const LATENCY = [syncOff, syncOn].map((on) => between(on, 'p50Ms', EAGER, FLOOR, { atMost: 2 }));
const BYTES = [
  bounded('Bytes stored a step', syncOff(EAGER), 'bytesPerStep', { atMost: 1_200 }),
  bounded('Bytes stored a step, in a run of 100', syncOff(EAGER), 'bytesPerStepOf100', { atMost: 1_500 }),
];

const tenfold = (figure, what) => bounded(`Time of 10× the ${what}`, scenario('tenfold'), figure, { atMost: 12 });
const OPEN_RUNS = tenfold('openRuns', 'open runs');
const TIMERS = ownScript('timers');
const CYCLE = ofGraphs('cycle');
const lateOverEarly = (what, unit, bound) => ({
  name: `${what}, late ÷ early`,
  of: [CYCLE, `late${unit}`],
  over: [CYCLE, `early${unit}`],
  bound,
});
const SEARCHES = {
  noFilter: 'no filter',
  rareStatus: 'a rare status',
  type: 'a type',
  attribute: 'an attribute',
  attributeRange: 'a range of an attribute',
  rarePrefix: 'a rare id prefix',
  commonPrefix: 'a common id prefix',
  combined: 'three conditions',
};

/** A part of one scenario, whose target is the figure of the same name. */
const single = (name, about, bound) => ({ [name]: { about, targets: [bounded(about, scenario(name), name, bound)] } });

/** One that is `onRequest` repeats some of another, or takes long. One with `peers` needs no `--peers`. */
export const PARTS = {
  compare: {
    about: 'Every workload on every engine, with the targets of the next five',
    shows: each(
      [syncOff, syncOn].flatMap((on) => Object.keys(ENGINES).map(on)),
      Object.keys(COLUMNS),
    ),
    targets: [...TO_FLOOR, ...TO_DBOS, ...TO_DBOS_QUEUE, ...LATENCY, ...BYTES],
  },
  floor: { about: 'Throughput of eager and queued steps ÷ the floor', onRequest: true, targets: TO_FLOOR },
  dbos: { about: 'Throughput of local steps ÷ DBOS direct', onRequest: true, peers: true, targets: TO_DBOS },
  dbosQueue: { about: "Throughput and latency ÷ DBOS's queue", onRequest: true, peers: true, targets: TO_DBOS_QUEUE },
  latency: {
    about: 'Latency when idle ÷ the floor, and p99 at half the capacity',
    onRequest: true,
    shows: each(
      [syncOff, syncOn].flatMap((on) => [EAGER, FLOOR].map(on)),
      ['steadyP99Ms'],
    ),
    targets: LATENCY,
  },
  bytes: { about: 'Bytes stored a step, in runs of 3 and of 100 steps', onRequest: true, targets: BYTES },
  temporal: {
    about: "Throughput and latency beside Temporal's development server, with no target",
    onRequest: true,
    peers: true,
    shows: each([EAGER, LOCAL, ...TEMPORAL].map(syncOff), ['perSecond', 'p50Ms']),
    targets: [],
  },
  cluster: {
    about: 'Throughput on three servers as ops/ configures them ÷ the floor, and p99 at half the capacity',
    // The floor stores what a queued workflow does, which is more than an eager one does.
    shows: [...each([EAGER, FLOOR].map(clustered), ['steadyP99Ms']), [clustered(QUEUED), 'perSecond']],
    targets: [between(clustered, 'perSecond', EAGER, FLOOR, { atLeast: 0.7 })],
  },
  libraries: {
    about: 'What libraries and many files in the workflow code cost',
    targets: [
      ratio('Workflows/s: with libraries ÷ without', 'perSecond', CODE.libraries, CODE.oneFile, { atLeast: 0.75 }),
      ratio('Workflows/s with libraries: jetmesh ÷ DBOS direct', 'perSecond', CODE.libraries, CODE.dbos, {
        atLeast: 3,
      }),
      ratio('Node CPU of a run: 200 files ÷ one', 'nodeCpuUsPerStep', CODE.manyFiles, CODE.oneFile, { atMost: 2 }),
      bounded('KB of a waiting run with libraries', CODE.waiting, 'waitingKb', { atMost: 50 }),
    ],
  },
  tenfold: {
    about: 'Time of ten times the steps, fan-out, signals and open runs',
    targets: [
      tenfold('steps', 'steps in a row'),
      tenfold('fanOut', 'fan-out'),
      tenfold('signals', 'signals'),
      OPEN_RUNS,
    ],
  },
  openRuns: { about: OPEN_RUNS.name, onRequest: true, targets: [OPEN_RUNS] },
  timers: {
    about: `20,000 timers due at once: the node's CPU ÷ that of ${FIRST_RELEASE}, and how late the last fires`,
    targets: [
      ratio(`Node CPU of 20,000 timers ÷ at ${FIRST_RELEASE}`, 'nodeCpuMs', TIMERS, atCommit(TIMERS, FIRST_RELEASE), {
        atMost: 0.5,
      }),
    ],
  },
  ...single('replay', 'CPU of a replay ÷ decoding and the bare function', { atMost: 3 }),
  ...single('nodes', 'Throughput of four nodes ÷ one', { atLeast: 3.6 }),
  ...single('fairness', 'Slowest small run ÷ the fan-out beside it', { atMost: 0.25 }),
  ...single('backpressure', 'Peak memory under 4× the backlog', { atMost: 1.25 }),
  ...single('byMessage', 'Throughput of starts by message ÷ by the client', { atLeast: 0.8 }),
  search: {
    about: 'First page of a search among ten times the runs',
    targets: Object.entries(SEARCHES).map(([figure, filter]) =>
      bounded(`First page of 10× the runs, by ${filter}`, ownScript('search'), figure, { atMost: 2 }),
    ),
  },
  graph: {
    about: 'Throughput of a graph ÷ the same in code',
    targets: [
      ratio('Throughput of a three-worker graph ÷ code', 'perSecond', ofGraphs('graph'), ofGraphs('code'), {
        atLeast: 0.75,
      }),
    ],
  },
  cycle: {
    about: 'CPU and memory of a long cycle in a graph, late ÷ early',
    targets: [
      lateOverEarly('CPU of a turn of a cycle', 'CpuUsPerTurn', { atMost: 1.15 }),
      lateOverEarly('Live memory in a cycle', 'Mb', { atMost: 1.1 }),
    ],
  },
  dashboard: {
    about: "CPU of a key press on a long run's page",
    onRequest: true,
    targets: [
      bounded('CPU of a jump in a timeline, 10,000 events ÷ 300', ownScript('dashboard'), 'jump', { atMost: 2 }),
      bounded('CPU of a letter in a history search, 10,000 events ÷ 300', ownScript('dashboard'), 'typing', {
        atMost: 2,
      }),
    ],
  },
  soak: {
    about: 'Memory under steady load, in one round',
    onRequest: true,
    rounds: 1,
    targets: [
      bounded('Peak MB under steady load', scenario('soak'), 'peakMb', { atMost: 300 }),
      bounded('Memory late ÷ early', scenario('soak'), 'growth', { atMost: 1.05 }),
    ],
  },
};

/** The pairs of a measurement and a figure that a part needs. */
export function wantedBy({ shows = [], targets }) {
  return [...shows, ...targets.flatMap(({ of, over }) => (over ? [of, over] : [of]))];
}

/** A target's value, from the medians of `figures` by label. It has none, and is not met, if a figure is missing. */
export function judge({ name, of, over, bound }, figures) {
  const median = ([{ label }, figure]) => figures[label]?.[figure]?.median ?? NaN;
  const value = median(of) / (over ? median(over) : 1);
  // An engine that finished nothing in its time would otherwise make any ratio to it infinite, and met.
  if (!Number.isFinite(value)) return { name, value: undefined, ...bound, met: false };
  const met = value >= (bound.atLeast ?? -Infinity) && value <= (bound.atMost ?? Infinity);
  return { name, value, ...bound, met };
}
