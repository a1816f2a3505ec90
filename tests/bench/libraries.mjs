// What libraries and many files in the workflow bundle cost a run. The variants take turns within each round.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { installPeers } from './compare.mjs';
import { measureIn, printTable, summarize, target, withSpread } from './report.mjs';

const inFolder = (name) => fileURLToPath(new URL(name, import.meta.url));
const FILES = 200;
const COLUMNS = { perSecond: 'Workflows/s', nodeCpuUsPerStep: 'Node CPU µs/step', peakMb: 'Peak MB' };

/** Each file but the first has the activities, messages, constants and class that a workflow file might. */
function writeApplication(folder) {
  const lines = [`export { echoes } from ${JSON.stringify(inFolder('workflows.mjs'))};`];
  for (let index = 1; index < FILES; index++) {
    const source = `
      import { condition, defineQuery, defineSignal, proxyActivities, setHandler } from 'jetmesh/workflow';
      const { charge, ship } = proxyActivities({ startToCloseTimeout: '1 minute', retry: { maximumAttempts: 3 } });
      const approve = defineSignal('approve${index}');
      const status = defineQuery('status${index}');
      const limits = new Map([['small', ${index}], ['large', ${index * 100}]]);
      class Order { approved = false; constructor(size) { this.limit = limits.get(size); } }
      export async function order${index}(size) {
        const order = new Order(size);
        setHandler(approve, () => void (order.approved = true));
        setHandler(status, () => order.approved);
        await condition(() => order.approved);
        return ship(await charge(order.limit));
      }`;
    writeFileSync(join(folder, `order${index}.mjs`), source);
    lines.push(`export * from './order${index}.mjs';`);
  }
  writeFileSync(join(folder, 'index.js'), lines.join('\n'));
}

export function measureLibraries({ peers, rounds, seconds }) {
  if (peers) installPeers();
  const folder = mkdtempSync(join(tmpdir(), 'jetmesh-bench-'));
  const withLibraries = inFolder('libraries-workflows.mjs');
  const variants = {
    'One file': { engine: 'jetmesh' },
    'zod, lodash and luxon': { engine: 'jetmesh', workflowsPath: withLibraries },
    [`${FILES} files`]: { engine: 'jetmesh', workflowsPath: folder },
    ...(peers && { 'DBOS 5.3, direct, with the libraries': { engine: 'dbos', mode: 'direct', libraries: true } }),
  };
  const samples = {};
  const waiting = [];
  try {
    writeApplication(folder);
    for (let round = 1; round <= rounds; round++) {
      for (const [name, options] of Object.entries(variants)) {
        console.error(`Round ${round} of ${rounds}, libraries: ${name}`);
        (samples[name] ??= []).push(measureIn('measure.mjs', { ...options, sync: false, seconds, only: 'throughput' }));
      }
      waiting.push(measureIn('waiting.mjs', { workflowsPath: withLibraries }));
    }
  } finally {
    rmSync(folder, { recursive: true });
  }

  const byVariant = Object.entries(samples).map(([name, all]) => [name, summarize(all)]);
  const [bare, libraries, files, dbos] = byVariant.map(([, figures]) => figures);
  const { waitingKb } = summarize(waiting);
  const ratio = (figure, ours, theirs) => ours[figure].median / theirs[figure].median;
  const targets = [
    target('Workflows/s: with libraries ÷ without', ratio('perSecond', libraries, bare), { atLeast: 0.75 }),
    ...(dbos
      ? [
          target('Workflows/s with libraries: jetmesh ÷ DBOS direct', ratio('perSecond', libraries, dbos), {
            atLeast: 3,
          }),
        ]
      : []),
    target('KB of a waiting run with libraries', waitingKb.median, { atMost: 50 }),
    target(`Node CPU of a run: ${FILES} files ÷ one`, ratio('nodeCpuUsPerStep', files, bare), { atMost: 2 }),
  ];
  const row = ([name, figures]) => [name, ...Object.keys(COLUMNS).map((figure) => withSpread(figures[figure]))];
  return {
    figures: { ...Object.fromEntries(byVariant), waitingKb },
    targets,
    print: () => printTable([['Workflow code', ...Object.values(COLUMNS)], ...byVariant.map(row)]),
  };
}
