// Runs the programs on a real Temporal server, and rewrites temporal.json with their outcomes.
//
//   node tests/parity/record.mjs <folder>
//
// The folder is outside this repository, and has Temporal's SDK installed in it (see CONTRIBUTING.md). The server is
// `temporal` on the PATH, or TEMPORAL_CLI. Everything runs in a network namespace that has loopback alone, so it needs
// Linux.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { networkInterfaces } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { isDeepStrictEqual } from 'node:util';

const ADDRESS = '127.0.0.1:7233';
const [folder, stage] = process.argv.slice(2);
if (!folder) throw new Error("Give a folder in which Temporal's SDK is installed.");

if (stage !== 'isolated') {
  const command = [process.execPath, import.meta.filename, resolve(folder), 'isolated'];
  const script = 'ip link set lo up && exec "$@"';
  // It gets a namespace of processes too, so that the server ends with it, however it ends.
  const { status, error } = spawnSync('unshare', ['-rnpf', '--kill-child', 'sh', '-c', script, 'sh', ...command], {
    stdio: 'inherit',
  });
  if (error) throw error;
  process.exit(status ?? 1);
}
if (Object.keys(networkInterfaces()).join() !== 'lo') throw new Error('This must run with loopback alone.');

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
const cli = process.env.TEMPORAL_CLI ?? 'temporal';
// Without this variable and the first setting below, the server asks its makers for their newest version.
const env = { ...process.env, TEMPORAL_VERSION_CHECK_DISABLED: '1' };
const [ip, port] = ADDRESS.split(':');
const settings = [
  'frontend.enableServerVersionCheck=false',
  // With several partitions, or with its usual rate limits, a task may wait for a minute on a busy machine.
  'matching.numTaskqueueReadPartitions=1',
  'matching.numTaskqueueWritePartitions=1',
  ...['frontend.rps', 'frontend.namespaceRPS', 'history.rps', 'matching.rps'].map((name) => `${name}=1000000`),
];
const flags = [
  ['--headless', '--ip', ip, '--port', port, '--log-level', 'never', '--namespace', NAMESPACE],
  settings.flatMap((setting) => ['--dynamic-config-value', setting]),
  Object.entries(SEARCH_ATTRIBUTES).flatMap(([name, type]) => ['--search-attribute', `${name}=${type}`]),
];
const server = spawn(cli, ['server', 'start-dev', ...flags.flat()], { env, stdio: ['ignore', 'pipe', 'inherit'] });
process.on('exit', () => server.kill('SIGKILL'));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
await once(server.stdout, 'data');

// An outcome counts once two runs in a row agree on it. On a busy machine the development server now and then loses a
// task, so the programs that disagree get a second pair of runs.
const outcomes = Object.fromEntries(PROGRAMS.map(([name]) => [name, undefined]));
let only = Object.keys(outcomes);
for (let pair = 1; pair <= 2 && only.length > 0; pair++) {
  const run = () => runPrograms(ADDRESS, { atOnce: 16, limitMs: 90_000, only });
  const [first, second] = [await run(), await run()];
  Object.assign(outcomes, first);
  only = only.filter((name) => first[name].hangs || !isDeepStrictEqual(first[name], second[name]));
  for (const name of only)
    console.error(`${name} ended as\n  ${[first, second].map((each) => JSON.stringify(each[name])).join('\n  ')}`);
}
if (only.length > 0) throw new Error(`These depend on timing, so nothing was recorded: ${only.join(', ')}.`);

const versions = {
  sdk: createRequire(join(folder, 'index.js'))('@temporalio/worker/package.json').version,
  server: execFileSync(cli, ['--version'], { env, encoding: 'utf8' }).trim(),
};
const lines = Object.entries(outcomes).map(([name, outcome]) => `    "${name}": ${JSON.stringify(outcome)}`);
const text = `{\n  "versions": ${JSON.stringify(versions)},\n  "outcomes": {\n${lines.join(',\n')}\n  }\n}\n`;
writeFileSync(join(import.meta.dirname, 'temporal.json'), text);
console.log(`Recorded ${lines.length} programs.`);
process.exit(0);
