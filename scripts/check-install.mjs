// `npm run check:install`: installs the package outside the checkout, from a tarball and from a git URL, and uses it as
// a newcomer would. It needs the npm registry. The git install takes what is committed.
// With `--web`, only the Next.js application and the bundled client are checked.
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { runFirstWorkflow, runProjectReadme } from './first-workflow.mjs';
import { checkExports, checkTypes, entries, run } from './package-checks.mjs';
import { projectKinds, runSampleProject } from './sample-projects.mjs';
import { runBundledClient, runNextApplication } from './web-projects.mjs';

const root = dirname(import.meta.dirname);
const scratch = mkdtempSync(join(tmpdir(), 'jetmesh-install-'));
// An empty cache, so that nats-server has to be found or fetched as on a new machine.
const coldCache = { XDG_CACHE_HOME: join(scratch, 'cache') };
const { values } = parseArgs({ options: { web: { type: 'boolean' } } });

async function step(name, work) {
  const began = performance.now();
  const result = await work();
  console.log(`✓ ${name} (${((performance.now() - began) / 1000).toFixed(1)} s)`);
  return result;
}

function add(folder, ...packages) {
  run(folder, 'npm', 'install', '--no-audit', '--no-fund', ...packages);
}

/** Installs the package into a new folder, and uses it there in every way that a project may be written. */
async function installAndUse(from, source, type) {
  const folder = join(scratch, from);
  await step(`${from}: install`, () => {
    mkdirSync(folder);
    run(folder, 'npm', 'init', '-y');
    run(folder, 'npm', 'pkg', 'set', `type=${type}`);
    add(folder, source);
  });
  await step(`${from}: the README's first workflow with "type": "${type}", and the dashboard of jetmesh dev`, () =>
    runFirstWorkflow(folder, coldCache),
  );
  add(folder, '--save-dev', 'typescript@5', '@types/node@20', '@types/json-schema');
  for (const kind of projectKinds) {
    await step(`${from}: a workflow in ${kind}`, () => runSampleProject(folder, kind, coldCache));
  }
  return folder;
}

async function checkWeb(tarball) {
  const folder = join(scratch, 'web');
  await step('web: install beside Next.js and AI SDK 7', () => {
    mkdirSync(folder);
    run(folder, 'npm', 'init', '-y');
    run(folder, 'npm', 'pkg', 'set', 'type=module');
    add(folder, 'next@16', 'react', 'react-dom', 'ai@7', 'typescript@5', '@types/node@20', '@types/react', tarball);
  });
  await step('web: a minified client, alone in a folder, starts, streams, lists and counts', () =>
    runBundledClient(folder, coldCache),
  );
  await step('web: a production build of Next.js starts a workflow and streams its output', () =>
    runNextApplication(folder, coldCache),
  );
}

async function checkPackage(tarball) {
  await step('publint', () => run(root, 'npx', '--no', '--', 'publint', 'run', tarball, '--strict'));
  await step('arethetypeswrong', () => run(root, 'npx', '--no', '--', 'attw', tarball, '--no-definitely-typed'));
  await step("jetmesh init in an empty folder, and then its README's commands", () => {
    const folder = join(scratch, 'from-init');
    mkdirSync(folder);
    run(folder, 'npx', '--yes', '--package', tarball, 'jetmesh', 'init');
    return runProjectReadme(folder, coldCache);
  });

  const packed = await installAndUse('tarball', tarball, 'commonjs');
  await step('neither React nor the AI SDK came along; install the optional peers', () => {
    const { peerDependencies, devDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    for (const name of ['react', 'ai'])
      assert.ok(!existsSync(join(packed, 'node_modules', name)), `${name} is installed`);
    add(packed, ...Object.keys(peerDependencies).map((name) => `${name}@${devDependencies[name]}`));
  });
  await step(`require and import give the same names for ${entries.length} entries`, () => checkExports(packed));
  await step('TypeScript 5, node10', () => checkTypes(packed, 'commonjs', 'node10', 'ts'));
  await step('TypeScript 5, node16', () => checkTypes(packed, 'node16', 'node16', 'cts', 'mts'));
  await step('TypeScript 5, bundler', () => checkTypes(packed, 'esnext', 'bundler', 'ts'));

  const commit = run(root, 'git', 'rev-parse', 'HEAD').trim();
  await installAndUse('git', `git+${pathToFileURL(root)}#${commit}`, 'module');
}

try {
  const tarball = await step('npm pack', () => {
    run(root, 'npm', 'pack', '--pack-destination', scratch);
    const name = readdirSync(scratch).find((file) => file.endsWith('.tgz'));
    assert.ok(name, 'npm pack made no tarball');
    return join(scratch, name);
  });
  await checkWeb(tarball);
  if (!values.web) await checkPackage(tarball);
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
