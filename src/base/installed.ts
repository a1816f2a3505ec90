// Loads what must stay out of an application's bundle: native modules, the bundler and the workflow sandbox. Bundlers
// follow `require` and `import`, and Turbopack also follows calls of `createRequire` and `join`. So this file takes
// those functions in a way that none of them reads.
const builtIn = (name: string): unknown => Reflect.apply(process.getBuiltinModule, process, [name]);

export const { createRequire } = builtIn('node:module') as typeof import('node:module');
const { join, sep } = builtIn('node:path') as typeof import('node:path');
/** Unset in a bundle that is an ES module. Some bundlers put a made-up path here. */
const HERE = typeof __filename === 'string' ? __filename : undefined;

/** Where packages are looked for: beside this file or its bundle, and then in the working directory. */
function places(): string[] {
  return [HERE ?? [], join(process.cwd(), 'index.js')].flat();
}

function resolveFrom(origins: string[], name: string): string | undefined {
  for (const origin of origins) {
    try {
      return createRequire(origin).resolve(name);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code !== 'MODULE_NOT_FOUND' && code !== 'ERR_INVALID_ARG_VALUE') throw error;
    }
  }
  return undefined;
}

function findManifest(): string | undefined {
  return resolveFrom(places(), 'jetmesh/package.json');
}

/** The folder of jetmesh's compiled source, if this code runs from there and not from a bundle. */
function ownFolder(): string | undefined {
  const folder = HERE && join(HERE, '..', ...(HERE.endsWith('.pack.js') ? [] : ['..']));
  const isOwn = folder?.endsWith(`${sep}dist${sep}src`) && resolveFrom([join(folder, 'index.js')], './common.pack.js');
  return isOwn ? folder : undefined;
}

let bundled: boolean | undefined;

/** Whether this code has been copied into an application's bundle. */
export function isBundled(): boolean {
  return (bundled ??= ownFolder() === undefined);
}

/** The file of one of jetmesh's dependencies, or undefined if it is not installed. */
export function findInstalled(name: string): string | undefined {
  return resolveFrom(isBundled() ? [findManifest() ?? [], places()].flat() : places(), name);
}

/** Loads one of jetmesh's dependencies. `use` names what needs it, for the error. */
export function loadInstalled<Exports>(name: string, use: string): Exports {
  return load(findInstalled(name), `${use} needs the package ${name}`);
}

/** Loads a module of jetmesh by its path under `src/`. A bundle gets it from the installed package. */
export function loadOwn<Exports>(path: string, use: string): Exports {
  const manifest = isBundled() ? findManifest() : undefined;
  const folder = manifest ? join(manifest, '..', 'dist', 'src') : ownFolder();
  return load(folder && join(folder, path), `${use} needs a part of jetmesh`);
}

function load<Exports>(file: string | undefined, need: string): Exports {
  if (file) return createRequire(file)(file) as Exports;
  throw new Error(`${need} that no bundle holds. Install jetmesh beside the bundle, or in the working directory.`);
}
