// Sets jetmesh beside the floor and its peers. Engines take turns within each round, so that drift hits all alike.
import { execSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { measureIn, printTable, summarize, target, withSpread } from './report.mjs';

const OURS = {
  jetmesh: { engine: 'jetmesh' },
  'jetmesh, queued': { engine: 'jetmesh', mode: 'queued' },
  'jetmesh, local': { engine: 'jetmesh', mode: 'local' },
  floor: { engine: 'floor' },
};
const PEERS = {
  'DBOS 5.3, queue': { engine: 'dbos', mode: 'queue' },
  'DBOS 5.3, direct': { engine: 'dbos', mode: 'direct' },
  'HotMesh 0.3.32': { engine: 'hotmesh' },
};
const SPEED = {
  perSecond: 'Workflows/s',
  p50Ms: 'p50 ms',
  p99Ms: 'p99 ms',
  sequentialMs: '1,000 in a row, ms',
  fanOutMs: '1,000 at once, ms',
};
const COST = {
  nodeCpuUsPerStep: 'Node CPU µs/step',
  serverCpuUsPerStep: 'Server CPU µs/step',
  messagesPerStep: 'Messages/step',
  bytesPerStep: 'Bytes/step',
  peakMb: 'Peak MB',
};

/** Sync, figure, ours, theirs, bound on ours divided by theirs. */
const RATIOS = [
  ['off', 'perSecond', 'jetmesh', 'floor', { atLeast: 0.5 }],
  ['off', 'perSecond', 'jetmesh, queued', 'floor', { atLeast: 0.5 }],
  ['off', 'perSecond', 'jetmesh', 'DBOS 5.3, queue', { atLeast: 5 }],
  ['off', 'perSecond', 'jetmesh, local', 'DBOS 5.3, direct', { atLeast: 8 }],
  ['on', 'perSecond', 'jetmesh', 'DBOS 5.3, queue', { atLeast: 2 }],
  ['on', 'perSecond', 'jetmesh, local', 'DBOS 5.3, direct', { atLeast: 3 }],
  ...['off', 'on'].flatMap((sync) => [
    [sync, 'p50Ms', 'jetmesh', 'floor', { atMost: 2 }],
    [sync, 'p50Ms', 'jetmesh', 'DBOS 5.3, queue', { atMost: 1 }],
  ]),
];

export function installPeers() {
  const cwd = new URL('peers/', import.meta.url);
  if (existsSync(new URL('node_modules/pg', cwd))) return;
  execSync('npm install --ignore-scripts --no-package-lock', { cwd, stdio: ['ignore', 2, 2] });
}

export function compare({ peers, rounds, seconds }) {
  if (peers) installPeers();
  const engines = Object.entries({ ...OURS, ...(peers && PEERS) });
  const samples = { off: {}, on: {} };
  for (let round = 1; round <= rounds; round++) {
    for (const [sync, byEngine] of Object.entries(samples)) {
      for (const [name, options] of engines) {
        console.error(`Round ${round} of ${rounds}, sync ${sync}: ${name}`);
        (byEngine[name] ??= []).push(measureIn('measure.mjs', { ...options, sync: sync === 'on', seconds }));
      }
    }
  }

  const summarizeAll = (byEngine) =>
    Object.fromEntries(Object.entries(byEngine).map(([name, all]) => [name, summarize(all)]));
  const figures = { off: summarizeAll(samples.off), on: summarizeAll(samples.on) };
  const targets = RATIOS.filter(([sync, , , theirs]) => figures[sync][theirs]).map(
    ([sync, figure, ours, theirs, bound]) => {
      const ratio = figures[sync][ours][figure].median / figures[sync][theirs][figure].median;
      return target(`Sync ${sync}, ${SPEED[figure]}: ${ours} ÷ ${theirs}`, ratio, bound);
    },
  );

  function print() {
    for (const columns of [SPEED, COST]) {
      for (const [sync, byEngine] of Object.entries(figures)) {
        const row = ([name, engine]) => [name, ...Object.keys(columns).map((figure) => withSpread(engine[figure]))];
        printTable([[`Sync ${sync}`, ...Object.values(columns)], ...Object.entries(byEngine).map(row)]);
      }
    }
  }
  return { figures, targets, print };
}
