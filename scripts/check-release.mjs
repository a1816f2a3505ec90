// `npm run check:release`: runs the last release's examples and tests, unchanged, against this build. Arguments go to
// Vitest, so `npm run check:release -- tests/flow` runs one folder of them. Without any, it also runs check-upgrade.mjs.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { DIFFERENCES, MAY_PASS } from './last-release/differences.mjs';
import { COMMIT, LEFT_OUT, MOVED, REWRITTEN, SETUP } from './last-release/selection.mjs';

const root = dirname(import.meta.dirname);
const folder = realpathSync(mkdtempSync(join(tmpdir(), 'jetmesh-last-release-')));
process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));

function write(path, text) {
  mkdirSync(dirname(join(folder, path)), { recursive: true });
  writeFileSync(join(folder, path), text);
}

/** The folder is this build's package, so `jetmesh` and its command resolve to it from every file of the release. */
function assemble() {
  const taken = ['tests', 'examples', 'scripts', 'docs', 'README.md', 'tsconfig.json'];
  execFileSync('git', ['archive', '--output', join(folder, 'release.tar'), COMMIT, ...taken], { cwd: root });
  execFileSync('tar', ['-xf', 'release.tar'], { cwd: folder });
  for (const name of ['dist', 'ops', 'package.json', 'LICENSE'])
    cpSync(join(root, name), join(folder, name), { recursive: true });
  symlinkSync(realpathSync(join(root, 'node_modules')), join(folder, 'node_modules'), 'junction');
}

/** Some tests name an entry by its path in the release's source, and some set a scene with an internal module. */
function forwardOldPaths(entries) {
  for (const [entry, built] of entries) {
    const old = entry === './http' ? 'mesh-node/http' : join('src', entry);
    write(`${old}/index.ts`, `export * from '${join(folder, built)}';\n`);
    if (entry !== './http') write(`dist/${old}/index.js`, `module.exports = require('${join(folder, built)}');\n`);
  }
  for (const [old, now] of Object.entries(MOVED))
    write(`${old}.ts`, `export * from '${join(folder, 'dist', now)}.js';\n`);
  for (const [old, source] of Object.entries(REWRITTEN)) write(`${old}.ts`, source);
  write('setup.mjs', SETUP);
}

function runTests(entries, include) {
  const alias = entries.map(
    ([entry, built]) =>
      `{ find: /^${join('jetmesh', entry).replaceAll('/', '\\/')}$/, replacement: '${join(folder, built)}' }`,
  );
  write(
    'vitest.config.mjs',
    `export default {
      cacheDir: '.vite',
      resolve: { alias: [${alias}] },
      test: {
        include: ${JSON.stringify(include)},
        server: { deps: { external: [/\\/dist\\/(src|mesh-node)\\//] } },
        setupFiles: ['./setup.mjs'],
        testTimeout: 60_000,
        hookTimeout: 60_000,
        maxWorkers: 2,
      },
    };`,
  );
  // Vitest's exit code would count the expected differences too, so unhandled errors need a report of their own.
  write(
    'reporter.mjs',
    `import { writeFileSync } from 'node:fs';
    export default class {
      onTestRunEnd(_, errors) { writeFileSync('unhandled.json', JSON.stringify(errors.map((it) => it.message))); }
    }`,
  );
  const reporters = ['verbose', 'json', './reporter.mjs'].map((name) => `--reporter=${name}`);
  const args = ['node_modules/vitest/vitest.mjs', 'run', ...reporters, '--outputFile.json=results.json'];
  // Where a server is packaged, no test may fetch one of NATS's releases.
  const mirror = process.platform === 'linux' && process.arch === 'x64' ? { JETMESH_NATS_SERVER_MIRROR: 'off' } : {};
  const env = { ...process.env, ...mirror };
  spawnSync(process.execPath, [...args, ...process.argv.slice(2)], { cwd: folder, env, stdio: 'inherit' });
  const read = (name) => JSON.parse(readFileSync(join(folder, name), 'utf8'));
  return { results: read('results.json'), unhandled: read('unhandled.json') };
}

/** A file that fails as a whole, such as in a hook, counts as one failure with no title. */
function failuresOf({ name, status, message, assertionResults }) {
  const file = relative(join(folder, 'tests'), name);
  const failed = assertionResults.filter((test) => test.status === 'failed');
  const whole = message || (status === 'failed' && failed.length === 0) ? [{ file, title: '' }] : [];
  return [...whole, ...failed.map(({ title }) => ({ file, title }))];
}

const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const entries = Object.entries(exports).filter(([, built]) => built.endsWith('.js'));
assemble();
forwardOldPaths(entries);
const files = readdirSync(join(folder, 'tests'), { recursive: true }).filter((path) => path.endsWith('.test.ts'));
const kept = files.filter((path) => !LEFT_OUT.some((start) => path.startsWith(start)));
const { results, unhandled } = runTests(
  entries,
  kept.map((path) => `tests/${path}`),
);

const unexpected = unhandled.map((message) => `An unhandled error: ${message}`);
for (const { file, title } of results.testResults.flatMap(failuresOf)) {
  const reason = DIFFERENCES[file]?.[title];
  if (reason) console.log(`Expected: ${file} > ${title}\n  ${reason}`);
  else unexpected.push(`${file} > ${title}`);
}
// A reason that is no longer needed would excuse a later break.
for (const { name, assertionResults } of results.testResults) {
  const file = relative(join(folder, 'tests'), name);
  const hasFailed = (title) => assertionResults.some((test) => test.title === title && test.status === 'failed');
  const passed = assertionResults.filter(({ title, status }) => status === 'passed' && !hasFailed(title));
  for (const { title } of passed) {
    const reason = DIFFERENCES[file]?.[title];
    if (reason && !MAY_PASS.has(reason)) unexpected.push(`${file} > ${title} passes. Remove it from differences.mjs.`);
  }
}
if (results.numPassedTests + results.numFailedTests === 0) unexpected.push('No test ran.');
if (process.argv.length === 2) {
  const { status } = spawnSync(process.execPath, [join(root, 'scripts/check-upgrade.mjs')], { stdio: 'inherit' });
  if (status !== 0) unexpected.push('The live upgrade failed.');
}
for (const line of unexpected) console.error(`NOT EXPECTED: ${line}`);
console.log(
  `${COMMIT}: ${results.testResults.length} of ${files.length} files ran, and ${files.length - kept.length} are left out. ` +
    `${results.numPassedTests} tests passed and ${results.numFailedTests} failed. Not expected: ${unexpected.length}.`,
);
process.exitCode = unexpected.length > 0 ? 1 : 0;
