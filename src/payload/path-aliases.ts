// tsx knows one tsconfig.json, that of the working directory. A file of a workspace package has its own, with its own
// `paths`. Those are asked of esbuild, so that activities resolve them as bundled workflows do.
import { existsSync } from 'node:fs';
import Module, { isBuiltin, register, type ResolveHook } from 'node:module';
import { dirname, isAbsolute, join, resolve as resolvePath, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type * as Esbuild from 'esbuild';

const OWN_FOLDER = join(__dirname, '..', '..', sep);
/** esbuild is to find the file, and not to read it. */
const UNREAD = Object.fromEntries(
  ['.ts', '.tsx', '.mts', '.cts', '.js', '.jsx', '.mjs', '.cjs', '.json'].map((ending) => [ending, 'empty' as const]),
);

/** Call after tsx is registered, so that a package's own alias wins over one of the same name at the root. */
export function registerPathAliases(): void {
  register(pathToFileURL(__filename));
  const loader = Module as unknown as { _resolveFilename(name: string, parent?: Module, ...rest: unknown[]): string };
  const next = loader._resolveFilename;
  loader._resolveFilename = function (name, parent, ...rest) {
    const query = queryFor(name, parent?.filename);
    const file = query && aliasedFile((require('esbuild') as typeof Esbuild).buildSync(query));
    return next.call(this, file ?? name, parent, ...rest);
  };
}

/** Node calls this hook for ES modules, in a thread of its own. */
export const resolve: ResolveHook = async (name, context, next) => {
  const query = queryFor(name, context.parentURL?.startsWith('file:') ? fileURLToPath(context.parentURL) : undefined);
  const file = query && aliasedFile(await (require('esbuild') as typeof Esbuild).build(query));
  return next(file ? pathToFileURL(file).href : name, context);
};

/** Undefined unless the name may be an alias that tsx does not know. */
function queryFor(name: string, importer: string | undefined): (Esbuild.BuildOptions & { metafile: true }) | undefined {
  if (!importer || /^(\.|file:|data:)/.test(name) || isAbsolute(name) || isBuiltin(name)) return undefined;
  if (importer.includes(`${sep}node_modules${sep}`) || importer.startsWith(OWN_FOLDER)) return undefined;
  const project = projectOf(dirname(importer));
  if (project === undefined || project === process.cwd()) return undefined;
  return {
    // Within `try`, a name that cannot be resolved is no error, and is left for Node to report.
    stdin: { contents: `try { require(${JSON.stringify(name)}); } catch {}`, resolveDir: dirname(importer) },
    absWorkingDir: process.cwd(),
    bundle: true,
    write: false,
    metafile: true,
    platform: 'node',
    // Node resolves packages and `#imports` itself, by its own conditions.
    packages: 'external',
    external: name.startsWith('#') ? [name] : [],
    loader: UNREAD,
    logLevel: 'silent',
  };
}

function projectOf(folder: string): string | undefined {
  if (existsSync(join(folder, 'tsconfig.json'))) return folder;
  return dirname(folder) === folder ? undefined : projectOf(dirname(folder));
}

function aliasedFile({ metafile }: Esbuild.BuildResult): string | undefined {
  const [found] = metafile!.inputs['<stdin>']?.imports ?? [];
  return found && !found.external ? resolvePath(found.path) : undefined;
}
