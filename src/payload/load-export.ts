import { existsSync, readFileSync, statSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { compileFunction } from 'node:vm';
import { ValueError } from '../base/errors';
import { createRequire, loadInstalled } from '../base/installed';
import { messageOf, show } from '../base/show';
import { checkSourceEncoding } from './text-file';

type Exports = Record<string, unknown> & { default?: Record<string, unknown> };

/** Loads `name` from the JavaScript or TypeScript module that the option `<name>Path` points at. */
export function loadExport(path: string, name: string): unknown {
  let exports: Exports | undefined;
  try {
    exports = loadModule(path.startsWith('file:') ? fileURLToPath(path) : resolve(path));
  } catch (error) {
    throw new ValueError(`Cannot load dataConverter.${name}Path '${path}': ${messageOf(error)}`, error);
  }
  const found = exports?.[name] ?? exports?.default?.[name];
  if (found === undefined) {
    throw new ValueError(`The module '${path}' at dataConverter.${name}Path must have an export named ${show(name)}.`);
  }
  return found;
}

function loadModule(path: string): Exports {
  const file = existsSync(`${path}.ts`) && !existsSync(`${path}.js`) ? `${path}.ts` : path;
  if (statSync(file, { throwIfNoEntry: false })?.isFile()) checkSourceEncoding(file, readFileSync(file));
  const requireThere = createRequire(file);
  // A loader such as tsx is preferred, since the module then shares its classes with the rest of the program.
  if (!/\.[cm]?tsx?$/.test(file) || '.ts' in requireThere.extensions) return requireThere(file);

  const { buildSync } = loadInstalled<typeof import('esbuild')>('esbuild', 'A converter in TypeScript');
  const { outputFiles } = buildSync({
    entryPoints: [file],
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'cjs',
    target: 'node20',
    keepNames: true,
    define: { 'import.meta.url': JSON.stringify(pathToFileURL(file).href) },
    write: false,
    logLevel: 'silent',
  });
  const loaded = { exports: {} };
  const parameters = ['module', 'exports', 'require', '__filename', '__dirname'];
  const evaluate = compileFunction(outputFiles[0].text, parameters, { filename: file });
  evaluate(loaded, loaded.exports, requireThere, file, dirname(file));
  return loaded.exports;
}
