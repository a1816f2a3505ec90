// How jetmesh's costs grow with the work, with the nodes, and with time.
import { measureIn, printTable, summarize, target, withSpread } from './report.mjs';

/** By scenario and figure: what the figure is, and its bound. */
const TARGETS = {
  tenfold: {
    steps: ['Time of 10× the steps in a row', { atMost: 12 }],
    fanOut: ['Time of 10× the fan-out', { atMost: 12 }],
    signals: ['Time of 10× the signals', { atMost: 12 }],
    openRuns: ['Time of 10× the open runs', { atMost: 12 }],
  },
  replay: { replay: ['CPU of a replay ÷ decoding and the bare function', { atMost: 3 }] },
  nodes: { nodes: ['Throughput of four nodes ÷ one', { atLeast: 3.6 }] },
  fairness: { fairness: ['Slowest small run ÷ the fan-out beside it', { atMost: 0.25 }] },
  backpressure: { backpressure: ['Peak memory under 4× the backlog', { atMost: 1.25 }] },
  byMessage: { byMessage: ['Throughput of starts by message ÷ by the client', { atLeast: 0.8 }] },
  search: Object.fromEntries(
    Object.entries({
      noFilter: 'no filter',
      rareStatus: 'a rare status',
      type: 'a type',
      attribute: 'an attribute',
      attributeRange: 'a range of an attribute',
      rarePrefix: 'a rare id prefix',
      commonPrefix: 'a common id prefix',
      combined: 'three conditions',
    }).map(([figure, filter]) => [figure, [`First page of 10× the runs, by ${filter}`, { atMost: 2 }]]),
  ),
  dashboard: {
    jump: ['CPU of a jump in a timeline, 10,000 events ÷ 300', { atMost: 2 }],
    typing: ['CPU of a letter in a history search, 10,000 events ÷ 300', { atMost: 2 }],
  },
  soak: { peakMb: ['Peak MB under steady load', { atMost: 300 }], growth: ['Memory late ÷ early', { atMost: 1.05 }] },
};

export const GROWTH_SCENARIOS = ['tenfold', 'replay', 'nodes', 'fairness', 'backpressure', 'byMessage', 'search'];
const HAVE_OWN_SCRIPT = ['search', 'dashboard'];

export function measureGrowth(scenarios, { rounds, minutes }) {
  const figures = {};
  for (const scenario of scenarios) {
    const measure = (_, round) => {
      console.error(`Round ${round + 1}: ${scenario}`);
      return measureIn(HAVE_OWN_SCRIPT.includes(scenario) ? `${scenario}.mjs` : 'scenarios.mjs', { scenario, minutes });
    };
    figures[scenario] = summarize(Array.from({ length: scenario === 'soak' ? 1 : rounds }, measure));
  }
  const targets = scenarios.flatMap((scenario) =>
    Object.entries(TARGETS[scenario]).map(([figure, [name, bound]]) =>
      target(name, figures[scenario][figure].median, bound),
    ),
  );
  const rows = Object.entries(figures).flatMap(([scenario, all]) =>
    Object.entries(all).map(([name, figure]) => [scenario, name, withSpread(figure)]),
  );
  return { figures, targets, print: () => printTable([['Scenario', 'Figure', 'Value'], ...rows]) };
}
