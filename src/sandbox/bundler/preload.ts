import { extname, resolve } from 'node:path';
import type * as Esbuild from 'esbuild';
import { show } from '../../base/show';

/** A comment, so that a node which does not know it runs the bundle all the same. Stored bundles hold this name. */
const PRELOAD_LINE = '//# jetmeshPreload=';

/** Turns the option `preloadModules` into the files of a bundle that it names. */
export class Preload {
  constructor(
    private readonly names: string[] = [],
    ignored: string[] = [],
  ) {
    if (!Array.isArray(names) || names.some((name) => typeof name !== 'string' || name === '')) {
      throw new TypeError(`preloadModules must be an array of package names or paths, but is ${show(names)}.`);
    }
    const both = names.find((name) => ignored.some((other) => isWithin(name, other)));
    if (both) throw new TypeError(`"${both}" is in both preloadModules and ignoreModules. Take it out of one.`);
  }

  /** A package's name also stands for the paths within it that the code imports. */
  line({ inputs }: Esbuild.Metafile): string {
    if (this.names.length === 0) return '';
    const imports = Object.values(inputs).flatMap((input) => input.imports);
    const files = this.names.flatMap((name) => {
      const found = imports.filter(({ path, original = path }) => isWithin(original, name) || isFile(path, name));
      if (found.length > 0) return found.filter(({ external }) => !external).map(({ path }) => path);
      throw new Error(
        `preloadModules has "${name}", which the workflow code does not import. Give a package's name as the code ` +
          'imports it, or the path of a file from the working directory.',
      );
    });
    return `${PRELOAD_LINE}${JSON.stringify([...new Set(files)])}\n`;
  }
}

export function readPreloaded(script: string): string[] {
  const list = new RegExp(`^${PRELOAD_LINE}(.*)`, 'm').exec(script)?.[1];
  return list === undefined ? [] : (JSON.parse(list) as string[]);
}

function isWithin(specifier: string, name: string): boolean {
  return !name.startsWith('.') && `${specifier}/`.startsWith(`${name}/`);
}

function isFile(path: string, name: string): boolean {
  const file = resolve(path);
  const stem = file.slice(0, file.length - extname(file).length);
  return [file, stem, stem.replace(/[\\/]index$/, '')].includes(resolve(name));
}
