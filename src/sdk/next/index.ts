// The configuration that a Next.js application needs for its workflows.
import { join } from 'node:path';
import { createRequire } from '../../base/installed';
import { SCRIPT_EXTENSIONS, WORKFLOW_PATH, WORKFLOW_TEXT } from '../../sandbox/bundler/directives/keep-names';

/** The parts of Next.js's configuration that are added to. */
interface Extended {
  serverExternalPackages?: string[];
  turbopack?: { rules?: Record<string, unknown> };
  webpack?: ((config: WebpackConfig, context: { isServer: boolean }) => WebpackConfig) | null;
}

interface WebpackConfig {
  module: { rules: unknown[] };
}

const LOADER = join(__dirname, 'loader.js');
const SCRIPTS = `*.{${SCRIPT_EXTENSIONS.join()}}`;
/** What the entry `jetmesh` reaches through the worker, and cannot be bundled. */
const NATIVE_PACKAGES = ['esbuild'];

/**
 * Keeps the names and directives of workflows, and the names of registered classes, in a production build. It takes
 * and returns a configuration of Next.js, or a function that makes one.
 *
 * @example export default withJetmesh({ output: 'standalone' });
 */
export function withJetmesh<Config extends object = object>(config?: Config): Config;
export function withJetmesh(config: object = {}): object {
  if (typeof config === 'function') return async (...args: unknown[]) => withJetmesh(await config(...args));
  if (config instanceof Promise) return config.then(withJetmesh);
  const { serverExternalPackages = [], turbopack, webpack } = config as Extended;
  const given = turbopack?.rules?.[SCRIPTS];
  const extended: Extended = {
    ...config,
    serverExternalPackages: [...new Set([...serverExternalPackages, ...NATIVE_PACKAGES])],
    turbopack: { ...turbopack, rules: { ...turbopack?.rules, [SCRIPTS]: given ? [given, rule()].flat() : rule() } },
    webpack(base, context) {
      const made = webpack ? webpack(base, context) : base;
      const test = new RegExp(`\\.(${SCRIPT_EXTENSIONS.join('|')})$`);
      if (context.isServer) made.module.rules.push({ test, exclude: /node_modules/, enforce: 'pre', loader: LOADER });
      return made;
    },
  };
  return extended;
}

/** A condition spares Turbopack a call of the loader for each other file. Next.js has had them since version 16. */
function rule(): object {
  if (nextMajorVersion() < 16) return { loaders: [LOADER] };
  const mayHaveWorkflows = { any: [{ content: WORKFLOW_TEXT }, { path: WORKFLOW_PATH }] };
  return { loaders: [LOADER], condition: { all: [{ not: 'foreign' }, { not: 'browser' }, mayHaveWorkflows] } };
}

function nextMajorVersion(): number {
  for (const from of [join(process.cwd(), 'index.js'), __filename]) {
    try {
      return Number.parseInt((createRequire(from)('next/package.json') as { version: string }).version);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'MODULE_NOT_FOUND') throw error;
    }
  }
  return Infinity;
}
