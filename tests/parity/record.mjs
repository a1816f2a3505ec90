// Runs the programs on a real Temporal server, and rewrites temporal.json with their outcomes.
//
//   node tests/parity/record.mjs <folder>
//
// The folder is outside this repository, and has Temporal's SDK installed in it (see CONTRIBUTING.md). The server is
// `temporal` on the PATH, or TEMPORAL_CLI. Everything runs in a network namespace that has loopback alone, so it needs
// Linux.
import { spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isDeepStrictEqual } from 'node:util';
import { isolated, startTemporal, TEMPORAL_ADDRESS, temporalVersion } from '../support/temporal.mjs';

const [folder, stage] = process.argv.slice(2);
if (!folder) throw new Error("Give a folder in which Temporal's SDK is installed.");

if (stage !== 'isolated') {
  const command = isolated(process.execPath, import.meta.filename, resolve(folder), 'isolated');
  const { status, error } = spawnSync(...command, { stdio: 'inherit' });
  if (error) throw error;
  process.exit(status ?? 1);
}

/** A copy of the programs, with Temporal's packages in their imports. */
function portPrograms() {
  const [from, to] = [join(import.meta.dirname, 'programs'), join(folder, 'programs')];
  rmSync(to, { recursive: true, force: true });
  for (const name of readdirSync(from, { recursive: true }).filter((file) => file.endsWith('.js'))) {
    mkdirSync(dirname(join(to, name)), { recursive: true });
    writeFileSync(join(to, name), readFileSync(join(from, name), 'utf8').replaceAll("'jetmesh/", "'@temporalio/"));
  }
  writeFileSync(join(to, 'package.json'), '{ "type": "module" }');
  return import(pathToFileURL(join(to, 'run.js')));
}

const { NAMESPACE, PROGRAMS, SEARCH_ATTRIBUTES, runPrograms } = await portPrograms();
const attributes = Object.entries(SEARCH_ATTRIBUTES).flatMap(([name, type]) => [
  '--search-attribute',
  `${name}=${type}`,
]);
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
await startTemporal({ flags: ['--namespace', NAMESPACE, ...attributes] });

// An outcome counts once two runs in a row agree on it. On a busy machine the development server now and then loses a
// task, so the programs that disagree get a second pair of runs.
const outcomes = Object.fromEntries(PROGRAMS.map(([name]) => [name, undefined]));
let only = Object.keys(outcomes);
for (let pair = 1; pair <= 2 && only.length > 0; pair++) {
  const run = () => runPrograms(TEMPORAL_ADDRESS, { atOnce: 16, limitMs: 90_000, only });
  const [first, second] = [await run(), await run()];
  Object.assign(outcomes, first);
  only = only.filter((name) => first[name].hangs || !isDeepStrictEqual(first[name], second[name]));
  for (const name of only)
    console.error(`${name} ended as\n  ${[first, second].map((each) => JSON.stringify(each[name])).join('\n  ')}`);
}
if (only.length > 0) throw new Error(`These depend on timing, so nothing was recorded: ${only.join(', ')}.`);

const versions = {
  sdk: createRequire(join(folder, 'index.js'))('@temporalio/worker/package.json').version,
  server: temporalVersion(),
};
const lines = Object.entries(outcomes).map(([name, outcome]) => `    "${name}": ${JSON.stringify(outcome)}`);
const text = `{\n  "versions": ${JSON.stringify(versions)},\n  "outcomes": {\n${lines.join(',\n')}\n  }\n}\n`;
writeFileSync(join(import.meta.dirname, 'temporal.json'), text);
console.log(`Recorded ${lines.length} programs.`);
process.exit(0);
