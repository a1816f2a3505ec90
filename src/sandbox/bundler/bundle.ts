import { existsSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join, relative, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type * as Esbuild from 'esbuild';
import { lenientOptions } from '../../base/lenient-options';
import type { Logger } from '../../base/logger';
import { readTextFile } from '../../payload/text-file';
import { activityDeclarations } from './activity-declarations';
import { FORMAT_LINE } from './bundle-format';
import { stepsLine } from './directives/load-steps';
import { Splitter, type WorkflowBuild } from './directives/splitter';
import { checkedEncodings } from './encodings';
import { Preload } from './preload';

/** The options of `bundleWorkflowCode()`. */
export interface BundleOptions {
  /** A TypeScript or JavaScript file that exports the workflows, or a folder with an index file. */
  workflowsPath: string;
  /** Files that export `interceptors`. */
  workflowInterceptorModules?: string[];
  /** A module that exports `payloadConverter`, for the workflow code to use. */
  payloadConverterPath?: string;
  /** A module that exports `failureConverter`, for the workflow code to use. */
  failureConverterPath?: string;
  /** Modules that workflow code imports but never uses. They become empty. */
  ignoreModules?: string[];
  /**
   * Modules to load once, before any run, and whose state all runs then have in common. Runs share modules anyway where
   * that is safe, so list only what the worker's log names as costly, and only if no run's result depends on its state.
   */
  preloadModules?: string[];
  logger?: Logger;
}

/** What `bundleWorkflowCode()` gives. A worker takes it as `workflowBundle`. */
export interface WorkflowBundleWithSourceMap {
  /** Self-contained, with the source map inline, and the code of any `"use step"` functions. */
  code: string;
  sourceMap: string;
}

/** What a bundle may `require` at run time. The worker supplies its own copies. */
const HOST_MODULES =
  /^(jetmesh\/(workflow|common|common\/lib\/encoding)|jetmesh:step|node:(assert|assert\/strict|buffer|crypto|url|util))$/;

const ENTRY = 'jetmesh-workflows';
const OUR_ENTRY =
  /^(?:jetmesh|@temporalio)(?:\/(workflow|common|common\/lib\/encoding|activity|client|worker|testing|envconfig))?$/;
const OUR_FILE =
  /[\\/]src[\\/]sdk[\\/](?:(workflow|common|activity|client|worker|testing|envconfig)[\\/])?index\.[jt]s$/;
export const NO_WEBPACK = { webpackConfigHook: 'Compile first, and give workflowsPath the output.' };
const checkOptions = lenientOptions(
  'bundleWorkflowCode()',
  [
    'workflowsPath',
    'workflowInterceptorModules',
    'payloadConverterPath',
    'failureConverterPath',
    'ignoreModules',
    'preloadModules',
    'logger',
  ],
  { refused: NO_WEBPACK },
);

/** Compiles workflow code and all that it imports into one script, with no type check. */
export async function bundleWorkflowCode(options: BundleOptions): Promise<WorkflowBundleWithSourceMap> {
  checkOptions(options);
  const { build } = require('esbuild') as typeof Esbuild;
  const workflowsPath = toPath(options.workflowsPath, 'workflowsPath');
  const root = process.cwd();
  const entry = entrySource(workflowsPath, options);
  const preload = new Preload(options.preloadModules, options.ignoreModules);
  const splitter = new Splitter();
  const buildOnce = (): Promise<WorkflowBuild> =>
    build({
      stdin: { contents: [entry, ...splitter.entryLines()].join('\n'), resolveDir: root, sourcefile: ENTRY },
      absWorkingDir: root,
      outfile: join(root, 'workflows.js'),
      bundle: true,
      write: false,
      metafile: true,
      format: 'cjs',
      // A package's browser build is the one that does without Node's modules.
      platform: 'browser',
      target: 'node20',
      keepNames: true,
      banner: { js: FORMAT_LINE },
      sourcemap: 'external',
      sourcesContent: false,
      define: { 'import.meta.url': JSON.stringify(pathToFileURL(workflowsPath).href) },
      logLevel: 'silent',
      plugins: [
        checkedEncodings(),
        splitter.plugin(),
        externals(new Set(options.ignoreModules)),
        activityDeclarations(),
      ],
    });
  const { result, steps } = await splitter.run(buildOnce).catch((error: Esbuild.BuildFailure) => {
    // The path is not checked before the build, since it may leave out its extension.
    if (error.errors?.some(({ text }) => text === `Could not resolve ${JSON.stringify(workflowsPath)}`)) {
      const remedy = 'Give a file, or a folder with an index file. A relative path starts at the working directory';
      throw new Error(`There is no workflow code at ${workflowsPath}. ${remedy}.`, { cause: error });
    }
    throw new Error(`The workflows at ${workflowsPath} do not compile:\n${describeErrors(error)}`, { cause: error });
  });
  checkImports(result.metafile);

  const text = (suffix: string): string => result.outputFiles.find(({ path }) => path.endsWith(suffix))!.text;
  const map = JSON.parse(text('.js.map')) as { sources: string[] };
  const sourceMap = JSON.stringify({ ...map, sources: map.sources.map((source) => resolve(root, source)) });
  const inlined = `//# sourceMappingURL=data:application/json;base64,${Buffer.from(sourceMap).toString('base64')}`;
  return { code: `${text('.js')}${preload.line(result.metafile)}${stepsLine(steps)}${inlined}\n`, sourceMap };
}

function toPath(path: unknown, option: string): string {
  if (typeof path !== 'string' || path === '') throw new TypeError(`${option} must be the path of a file or folder.`);
  return path.startsWith('file:') ? fileURLToPath(path) : resolve(path);
}

function entrySource(workflowsPath: string, options: BundleOptions): string {
  const load = (path: string, option: string): string => `require(${JSON.stringify(toPath(path, option))})`;
  const lines = [
    ...(['payloadConverter', 'failureConverter'] as const).flatMap((name) => {
      const path = options[`${name}Path`];
      return path ? `exports.${name} = ${load(path, `${name}Path`)}.${name};` : [];
    }),
    `exports.interceptors = [${(options.workflowInterceptorModules ?? []).map((path) => `${load(path, 'A workflow module')}.interceptors`)}];`,
    `exports.workflows = ${load(workflowsPath, 'workflowsPath')};`,
  ];
  return lines.join('\n');
}

/**
 * Leaves Node's modules and our own entries out, by whatever name they are reached. `checkImports` then refuses those
 * that are not allowed.
 */
function externals(ignored: Set<string>): Esbuild.Plugin {
  return {
    name: 'jetmesh',
    setup(build) {
      build.onResolve({ filter: /^[^./]/ }, ({ path }) => {
        const bare = path.replace(/^node:/, '');
        const isIgnored = [...ignored].some((name) => `${bare}/`.startsWith(`${name.replace(/^node:/, '')}/`));
        if (isIgnored) return { path, namespace: 'ignored' };
        if (isBuiltin(path)) return { path: `node:${bare}`, external: true };
        const ours = OUR_ENTRY.exec(path);
        return ours && { path: entryName(ours[1]), external: true };
      });
      build.onLoad({ filter: /./, namespace: 'ignored' }, () => ({ contents: 'module.exports = {};' }));
      build.onLoad({ filter: OUR_FILE }, ({ path }) => {
        if (packageNameAt(dirname(path)) !== 'jetmesh') return undefined;
        return { contents: `module.exports = require('${entryName(OUR_FILE.exec(path)![1])}');` };
      });
    },
  };
}

function entryName(entry: string | undefined): string {
  return entry ? `jetmesh/${entry}` : 'jetmesh';
}

function packageNameAt(folder: string): string | undefined {
  const manifest = join(folder, 'package.json');
  if (existsSync(manifest)) return (JSON.parse(readTextFile(manifest)) as { name?: string }).name;
  return dirname(folder) === folder ? undefined : packageNameAt(dirname(folder));
}

function checkImports({ inputs, outputs }: Esbuild.Metafile): void {
  const needed = new Set(Object.values(outputs).flatMap(({ imports }) => imports.map(({ path }) => path)));
  const chains = new Map<string, string[]>([[Object.keys(inputs).find((path) => path.endsWith(ENTRY))!, []]]);
  for (const [file, chain] of chains) {
    for (const { path, external } of inputs[file]?.imports ?? []) {
      if (!chains.has(path) && (!external || needed.has(path))) chains.set(path, [...chain, path]);
    }
  }
  const forbidden = [...needed].filter((path) => !HOST_MODULES.test(path));
  if (forbidden.length === 0) return;
  throw new Error(
    'Workflow code is replayed, so it may not import modules that reach outside it:\n' +
      forbidden.map((path) => `  ${(chains.get(path) ?? [path]).join(' → ')}\n`).join('') +
      "Move that code into an activity, import the activities with `import type`, take the workflow API from 'jetmesh/workflow', " +
      'or, if the module is never used, list it in bundlerOptions.ignoreModules.',
  );
}

function describeErrors({ errors, message }: Esbuild.BuildFailure): string {
  const lines = errors?.map(({ location, text }) =>
    location && !location.file.endsWith(ENTRY)
      ? `  ${relative('.', location.file)}:${location.line}:${location.column + 1}: ${text}`
      : `  ${text}`,
  );
  return lines?.join('\n') ?? message;
}
