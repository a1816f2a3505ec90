// Runs today's workloads against the package of any commit. A script imports `jetmesh` from the nearest package.json,
// so a copy of this folder is put beside that commit's build.
import { execFileSync, spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
} from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { basename, join } from 'node:path';

export const WORKING_TREE = 'the working tree';

const ROOT = join(import.meta.dirname, '../..');
const MODULES = join(ROOT, 'node_modules');
const staged = new Map();

/** The full hash of a commit, or undefined if this repository has none by that name. */
export function findCommit(name) {
  const args = ['rev-parse', '--verify', '--quiet', '--end-of-options', `${name}^{commit}`];
  const { status, stdout } = spawnSync('git', args, { cwd: ROOT, encoding: 'utf8' });
  return status === 0 ? stdout.trim() : undefined;
}

/** Its name can be guessed and its code is run, so it must be this user's. */
function cacheFolder() {
  const { uid, username } = userInfo();
  const folder = join(tmpdir(), `jetmesh-bench-builds-${username}`);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (uid >= 0 && lstatSync(folder).uid !== uid)
    throw new Error(`${folder} belongs to another user. Set TMPDIR to a folder of your own.`);
  return folder;
}

function hasOurDependencies(folder) {
  const locked = (root) => JSON.parse(readFileSync(join(root, 'package-lock.json'), 'utf8')).packages;
  const ours = locked(ROOT);
  return Object.entries(locked(folder)).every(([path, { version }]) => path === '' || ours[path]?.version === version);
}

function removedAtExit(folder) {
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A folder for a package, which finds in our node_modules whatever it has not installed itself. */
function packageFolder(parent) {
  const outer = removedAtExit(mkdtempSync(join(parent, 'jetmesh-bench-')));
  symlinkSync(MODULES, join(outer, 'node_modules'), 'junction');
  mkdirSync(join(outer, 'package'));
  return join(outer, 'package');
}

function buildOnce(hash) {
  const built = join(cacheFolder(), hash);
  if (existsSync(built)) return built;
  console.error(`Building ${hash.slice(0, 7)}, once, into ${built}`);
  const folder = packageFolder(cacheFolder());
  const run = (program, ...args) => execFileSync(program, args, { cwd: folder, stdio: ['ignore', 2, 2] });
  run('git', '-C', ROOT, 'archive', '--output', join(folder, '../source.tar'), hash);
  run('tar', '-xf', '../source.tar');
  const borrows = hasOurDependencies(folder);
  if (borrows) symlinkSync(MODULES, join(folder, 'node_modules'), 'junction');
  else run('npm', 'ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund');
  run(process.execPath, 'scripts/build.mjs');
  if (borrows) rmSync(join(folder, 'node_modules'));
  // A build that fails or is interrupted never gets the name.
  if (!existsSync(built)) renameSync(folder, built);
  return built;
}

function stage(built) {
  const folder = packageFolder(tmpdir());
  const copy = (from, path) =>
    cpSync(join(from, path), join(folder, path), { recursive: true, filter: (file) => basename(file) !== 'peers' });
  for (const path of ['package.json', 'dist']) copy(built, path);
  for (const path of ['tests/bench', 'scripts/free-ports.mjs']) copy(ROOT, path);
  if (existsSync(join(built, 'node_modules')))
    symlinkSync(join(built, 'node_modules'), join(folder, 'node_modules'), 'junction');
  return folder;
}

/** A copy of a commit's built package. The working tree is copied too, so a rebuild cannot disturb it. */
export function packageOf(commit) {
  if (!staged.has(commit)) staged.set(commit, stage(commit === WORKING_TREE ? ROOT : buildOnce(findCommit(commit))));
  return staged.get(commit);
}

/** A copy of this folder that measures a commit. */
export function benchOf(commit) {
  return join(packageOf(commit), 'tests/bench');
}
