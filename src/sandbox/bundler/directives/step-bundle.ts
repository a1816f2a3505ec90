import { readFile } from 'node:fs/promises';
import { createRequire, isBuiltin } from 'node:module';
import { dirname, isAbsolute, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as Esbuild from 'esbuild';
import { checkedEncodings } from '../encodings';
import { readMarked, SCRIPTS } from './read';
import { stepSide } from './sides';
import { compile, readOutput, withInlineMap } from './source';

/** The function by which a script of steps loads an installed package. Stored bundles hold this name. */
export const LOAD_PACKAGE = '$jetmeshLoadPackage';

const OURS = /^jetmesh(\/|$)/;
const ASKS_ITS_PLACE = /import\.meta|__dirname|__filename/;

export interface StepBundle {
  /** The body of an async function, with the source map inline. */
  script: string;
  /** The files with workflows or registered classes that the steps import. */
  reached: string[];
}

/** Bundles the steps of some files with the user's own modules. Installed packages are left to be loaded as they are. */
export async function bundleSteps(files: string[]): Promise<StepBundle> {
  const { build } = require('esbuild') as typeof Esbuild;
  const root = process.cwd();
  const reached: string[] = [];
  const { outputFiles } = await build({
    stdin: { contents: files.map((file) => `import ${JSON.stringify(file)};`).join('\n'), resolveDir: root },
    absWorkingDir: root,
    outfile: `${root}${sep}steps.js`,
    bundle: true,
    write: false,
    // Only this format has top-level await. No import or export is left in it.
    format: 'esm',
    platform: 'node',
    target: 'node20',
    supported: { 'import-meta': false, 'dynamic-import': false },
    keepNames: true,
    // A package that claims to have no side effects would otherwise lose the calls that register its steps.
    ignoreAnnotations: true,
    sourcemap: 'external',
    sourcesContent: false,
    logLevel: 'silent',
    plugins: [checkedEncodings(), packages(), ownFiles(new Set(files), reached)],
  });
  return { script: withInlineMap(readOutput(outputFiles, root)), reached: reached.toSorted() };
}

function ownFiles(withSteps: Set<string>, reached: string[]): Esbuild.Plugin {
  return {
    name: 'jetmesh-steps',
    setup(build) {
      build.onLoad({ filter: SCRIPTS, namespace: 'file' }, async ({ path }) => {
        const define = placeOf(path);
        const file = await readMarked(path, define);
        if (file && 'errors' in file) return file;
        if (file && withSteps.has(path)) return { contents: stepSide(file.source, file.marks), loader: 'js' };
        if (
          file &&
          (file.marks.some(({ kind }) => kind === 'workflow') || file.source.code.includes('registerClass'))
        ) {
          reached.push(path);
        }
        if (!ASKS_ITS_PLACE.test(await readFile(path, 'utf8'))) return undefined;
        return { contents: withInlineMap(await compile(path, define)), loader: 'js' };
      });
    },
  };
}

function placeOf(path: string): Record<string, string> {
  const [file, folder, url] = [path, dirname(path), pathToFileURL(path).href].map((text) => JSON.stringify(text));
  const meta = { 'import.meta.filename': file, 'import.meta.dirname': folder, 'import.meta.url': url };
  return { ...meta, __filename: file, __dirname: folder };
}

/** An import goes through a module of its own, so that its `default` is the same whoever imports it. */
function packages(): Esbuild.Plugin {
  return {
    name: 'jetmesh-packages',
    setup(build) {
      build.onResolve({ filter: /^[^./]/ }, ({ path, importer, kind, namespace }) => {
        if (namespace === 'import') return { path: importer, namespace: 'require' };
        // On Windows the filter also lets a path with a drive letter through.
        if (isAbsolute(path)) return undefined;
        if (!isBuiltin(path) && !OURS.test(path) && !isInstalled(path, importer)) return undefined;
        return { path: JSON.stringify([path, importer]), namespace: kind.startsWith('require') ? 'require' : 'import' };
      });
      build.onLoad({ filter: /./, namespace: 'import' }, () => ({
        contents: 'export * from "it"; export { default } from "it";',
      }));
      build.onLoad({ filter: /./, namespace: 'require' }, ({ path }) => ({
        contents: `module.exports = ${LOAD_PACKAGE}(...${path});`,
      }));
    },
  };
}

/**
 * False for an alias of tsconfig.json, a linked workspace, or a package that only `import` can reach. Those are
 * bundled.
 */
function isInstalled(name: string, importer: string): boolean {
  try {
    const file = createRequire(importer).resolve(name);
    return file.includes(`${sep}node_modules${sep}`) && !/\.[cm]?tsx?$/.test(file);
  } catch {
    return false;
  }
}
