import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { defineConfig, type Plugin } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';

const root = import.meta.dirname;
const entries: Record<string, string> = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).exports;

/**
 * Gives tests the compiled package, whether they import an entry by its name or a file of the source. Node loads that
 * several times faster than Vitest loads the source, which it does anew for each test file.
 */
const compiled: Plugin = {
  name: 'compiled',
  enforce: 'pre',
  resolveId(name, importer) {
    const entry = /^jetmesh($|\/)/.test(name) && entries[name.replace('jetmesh', '.')];
    if (entry) return join(root, entry);
    if (!importer || !name.startsWith('.')) return undefined;
    const built = join(root, 'dist', relative(root, resolve(dirname(importer), name)));
    return [`${built}.js`, join(built, 'index.js')].find((path) => !path.includes('dashboard') && existsSync(path));
  },
};

/** Small files that take long. The chaos run comes first, beside files that mostly wait, since it needs the cores. */
const FIRST = [
  'chaos/chaos',
  'storage/cut-off',
  'node/mending/mending',
  'node/health/no-silent-stall',
  'node/eager',
  'node/crashes',
  'libraries/graph/recovery',
  'sim/sim',
  'base/limits',
  'docs/tutorial',
  'docs/readme',
  'examples/demo',
].map((name) => `/tests/${name}.test.ts`);

/** Without timings from an earlier run, Vitest begins with the largest files, and would end with one core idle. */
class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => {
      const index = FIRST.findIndex((path) => moduleId.endsWith(path));
      return index < 0 ? FIRST.length : index;
    };
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  plugins: [compiled],
  test: {
    include: ['tests/**/*.test.ts'],
    globalSetup: 'tests/support/global-setup.mjs',
    server: { deps: { external: [/\/dist\/(src|mesh-node)\//] } },
    // Where a server is packaged, no test may fetch one of NATS's releases, except from a stand-in of its own.
    env: process.platform === 'linux' && process.arch === 'x64' ? { JETMESH_NATS_SERVER_MIRROR: 'off' } : {},
    testTimeout: 60_000,
    hookTimeout: 60_000,
    // The default of one second would make each poll a test of speed.
    expect: { poll: { timeout: 30_000 } },
    maxWorkers: 4,
    sequence: { sequencer: LongestFirst },
  },
});
