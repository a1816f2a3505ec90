import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, lstatSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { messageOf } from '../../../src/base/show';
import { readTextFile } from '../../../src/payload/text-file';
import { defineCommand } from '../command';
import { oneLine } from '../output';
import { DEV_DEPENDENCIES, FILES, IGNORED, SCRIPTS } from '../project-files';

const TARBALL = 'vendor/jetmesh.tgz';
/** What `npm init` leaves as the test script. */
const NO_TEST = /^echo .*no test specified/;

type Manifest = Partial<Record<'scripts' | 'dependencies' | 'devDependencies', Record<string, string>>>;

/** jetmesh's own package.json. Its `files` are plain paths, and one that begins with `!` is left out. */
type Published = Manifest & { files: string[] };

export const init = defineCommand({
  usage: 'init [folder]',
  summary: 'Write a TypeScript project with a workflow, a worker, a client and a test',
  examples: ['jetmesh init shop'],
  async run({ args: [given = '.'], print }) {
    const folder = resolve(given);
    const manifest = readManifest(folder);
    const needsCopy = !manifest.dependencies?.jetmesh && !manifest.devDependencies?.jetmesh;
    const files = [...Object.keys(FILES), ...(needsCopy ? [TARBALL] : [])];
    refuseToOverwrite(folder, files, manifest);

    // Packing comes first, since it may fail, and no file should have been written by then.
    if (needsCopy) packSelf(join(folder, TARBALL));
    for (const [name, text] of Object.entries(FILES)) {
      mkdirSync(dirname(join(folder, name)), { recursive: true });
      writeFileSync(join(folder, name), text, { flag: 'wx' });
    }
    const missing = Object.entries(DEV_DEPENDENCIES).filter(([name]) => !manifest.dependencies?.[name]);
    const completed = {
      ...manifest,
      scripts: { ...manifest.scripts, ...SCRIPTS },
      dependencies: { ...manifest.dependencies, ...(needsCopy && { jetmesh: `file:${TARBALL}` }) },
      devDependencies: { ...Object.fromEntries(missing), ...manifest.devDependencies },
    };
    writeFileSync(join(folder, 'package.json'), `${JSON.stringify(completed, null, 2)}\n`);
    addIgnored(join(folder, '.gitignore'));

    const next = 'There, run "npm install" and "npm run dev". Its README.md tells the rest.';
    print(
      { folder, files: [...files, 'package.json', '.gitignore'] },
      `${oneLine(`Made a project in ${folder}`)}\n${next}`,
    );
  },
});

/**
 * Reads the folder's package.json, or makes one. It often exists, since installing jetmesh to run `init` creates it.
 */
function readManifest(folder: string): Manifest {
  const path = join(folder, 'package.json');
  const name = basename(folder)
    .toLowerCase()
    .replace(/[^a-z\d]+/g, '-')
    .replace(/^-|-$/g, '');
  // A package called jetmesh would import itself.
  if (!existsSync(path)) return { name: name && name !== 'jetmesh' ? name : 'project', private: true } as Manifest;
  try {
    const manifest: unknown = JSON.parse(readTextFile(path));
    if (typeof manifest !== 'object' || !manifest || Array.isArray(manifest)) throw new Error('it is no object');
    return manifest;
  } catch (error) {
    throw new Error(`Cannot read ${path}: ${messageOf(error)}. Mend it, or name a new folder.`, { cause: error });
  }
}

function refuseToOverwrite(folder: string, files: string[], { scripts = {} }: Manifest): void {
  const isOwn = (name: string): boolean =>
    name in scripts && scripts[name] !== SCRIPTS[name] && !NO_TEST.test(scripts[name]);
  const taken = [
    ...files.filter((name) => lstatSync(join(folder, name), { throwIfNoEntry: false })),
    ...Object.keys(SCRIPTS)
      .filter(isOwn)
      .map((name) => `the script "${name}"`),
  ];
  if (taken.length === 0) return;
  throw new Error(
    `${folder} already has ${taken.join(', ')}. Nothing was written. Name a new folder: jetmesh init <folder>`,
  );
}

/** jetmesh is not on the npm registry, where its name could be anyone's. So the project gets the copy that is running. */
function packSelf(tarball: string): void {
  const root = dirname(require.resolve('jetmesh/package.json'));
  const stage = mkdtempSync(join(tmpdir(), 'jetmesh-init-'));
  try {
    // Its scripts need the source, which is not packed, and npm would warn that it has not run "prepare".
    const { scripts: _, ...manifest } = JSON.parse(readTextFile(join(root, 'package.json'))) as Published;
    const excluded = manifest.files.filter((name) => name.startsWith('!')).map((name) => join(root, name.slice(1)));
    const filter = (path: string): boolean => !excluded.includes(path) && basename(path) !== 'node_modules';
    for (const name of ['LICENSE', 'README.md', ...manifest.files]) {
      // An image or a bundle may have been stripped of all but the code.
      if (!existsSync(join(root, name))) continue;
      cpSync(join(root, name), join(stage, 'package', name), { recursive: true, filter });
    }
    writeFileSync(join(stage, 'package', 'package.json'), `${JSON.stringify(manifest, null, 2)}\n`);
    execFileSync('tar', ['-czf', 'packed.tgz', 'package'], { cwd: stage, stdio: 'pipe' });
    cpSync(join(stage, 'packed.tgz'), tarball);
  } catch (error) {
    const remedy = 'Install jetmesh in the folder first, and run this again.';
    throw new Error(`Cannot copy jetmesh to ${tarball}: ${messageOf(error)}. ${remedy}`, { cause: error });
  } finally {
    rmSync(stage, { recursive: true, force: true });
  }
}

function addIgnored(path: string): void {
  const text = existsSync(path) ? readFileSync(path, 'utf8') : '';
  const lines = IGNORED.filter((line) => !text.split(/\r?\n/).includes(line)).map((line) => `${line}\n`);
  writeFileSync(path, (/[^\n]$/.test(text) ? '\n' : '') + lines.join(''), { flag: 'a' });
}
