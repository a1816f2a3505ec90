import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { messageOf } from '../../src/model/show';

type Exports = Record<string, unknown>;

const ENDINGS = ['', '.ts', '/index.ts'];
let isTypeScriptOn = false;

/** The exports of a user's TypeScript or JavaScript module, ESM or CommonJS, with those of a default object. */
export async function loadModule(path: string, flag: string): Promise<Exports> {
  const file = findFile(resolve(path));
  if (!file) throw new Error(`${flag} names ${resolve(path)}, which does not exist. Check the path.`);
  if (/\.[cm]?tsx?$/.test(file)) await enableTypeScript();
  try {
    return withDefaults(await import(pathToFileURL(file).href));
  } catch (error) {
    throw new Error(`Cannot load ${flag} ${path}: ${messageOf(error)}`, { cause: error });
  }
}

function findFile(path: string): string | undefined {
  for (const ending of ENDINGS) {
    try {
      return createRequire(path).resolve(path + ending);
    } catch {
      // The next ending may fit.
    }
  }
  return undefined;
}

/** File by file rather than as a bundle, so that each module keeps its own `__dirname` and `import.meta.url`. */
async function enableTypeScript(): Promise<void> {
  if (isTypeScriptOn) return;
  isTypeScriptOn = true;
  (await import('tsx/cjs/api')).register();
  (await import('tsx/esm/api')).register();
}

/** CommonJS arrives under `default`, and what it compiled from `export default` under a second one. */
function withDefaults(exports: Exports, depth = 2): Exports {
  const { default: inner, 'module.exports': _same, ...named } = exports;
  const isObject = typeof inner === 'object' && inner !== null;
  return isObject && depth > 0 ? { ...withDefaults(inner as Exports, depth - 1), ...named } : named;
}
