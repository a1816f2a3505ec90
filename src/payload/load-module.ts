import { readFileSync } from 'node:fs';
import { createRequire, register } from 'node:module';
import { join, resolve, sep } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../base/show';
import { registerPathAliases } from './path-aliases';
import { checkSourceEncoding } from './text-file';

type Exports = Record<string, unknown>;

const ENDINGS = ['', '.ts', '/index.ts'];
const OWN_FOLDER = join(__dirname, '..', '..', sep);
/**
 * A resolve hook for reloading. Node never drops an ES module from its cache, but treats the same file with another
 * query string as a new module. The hook passes that query on to the user's own imports.
 */
const PASS_GENERATION_ON = `
  export async function resolve(specifier, context, next) {
    const found = await next(specifier, context);
    const generation = /[?&](jetmesh-reload=\\d+)/.exec(context.parentURL ?? '')?.[1];
    const isUsers = found.url.startsWith('file:') && !found.url.includes('/node_modules/') &&
      !found.url.startsWith(${JSON.stringify(pathToFileURL(OWN_FOLDER).href)});
    return generation && isUsers ? { ...found, url: found.url + (found.url.includes('?') ? '&' : '?') + generation } : found;
  }`;
let isTypeScriptOn = false;
let generation = 0;

/** The exports of a user's TypeScript or JavaScript module, ESM or CommonJS, with those of a default object. */
export async function loadModule(path: string, flag: string): Promise<Exports> {
  const file = locateModule(path, flag);
  checkSourceEncoding(file, readFileSync(file));
  if (/\.[cm]?tsx?$/.test(file)) await enableTypeScript();
  try {
    return withDefaults(await import(pathToFileURL(file).href + (generation ? `?jetmesh-reload=${generation}` : '')));
  } catch (error) {
    throw new Error(`Cannot load ${flag} ${path}: ${messageOf(error)}`, { cause: error });
  }
}

/** The file that `loadModule` would load. Throws if there is none. */
export function locateModule(path: string, flag: string): string {
  const file = findFile(resolve(path));
  if (!file) throw new Error(`${flag} names ${resolve(path)}, which does not exist. Check the path.`);
  return file;
}

/** Makes `loadModule` read the user's own files again. Installed packages stay as they were loaded. */
export function forgetModules(): void {
  if (generation++ === 0) register(`data:text/javascript,${encodeURIComponent(PASS_GENERATION_ON)}`);
  for (const file of Object.keys(require.cache)) {
    if (!file.includes(`${sep}node_modules${sep}`) && !file.startsWith(OWN_FOLDER)) delete require.cache[file];
  }
}

export function findFile(path: string): string | undefined {
  for (const ending of ENDINGS) {
    try {
      return createRequire(path).resolve(path + ending);
    } catch {
      // The next ending may fit.
    }
  }
  return undefined;
}

/** Compiles file by file, and not as a bundle, so that each module keeps its own `__dirname` and `import.meta.url`. */
async function enableTypeScript(): Promise<void> {
  if (isTypeScriptOn) return;
  isTypeScriptOn = true;
  (await import('tsx/cjs/api')).register();
  (await import('tsx/esm/api')).register();
  registerPathAliases();
}

/**
 * Flattens default exports. A CommonJS module's exports arrive under `default`, and a compiled `export default` under a
 * second `default` within that.
 */
function withDefaults(exports: Exports, depth = 2): Exports {
  const { default: inner, 'module.exports': _same, ...named } = exports;
  const isObject = typeof inner === 'object' && inner !== null;
  return isObject && depth > 0 ? { ...withDefaults(inner as Exports, depth - 1), ...named } : named;
}
