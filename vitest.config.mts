import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { defineConfig, type Plugin } from 'vitest/config';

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

export default defineConfig({
  plugins: [compiled],
  test: {
    include: ['tests/**/*.test.ts'],
    globalSetup: 'tests/support/global-setup.mjs',
    server: { deps: { external: [/\/dist\/(src|mesh-node)\//] } },
    testTimeout: 60_000,
    hookTimeout: 60_000,
    maxWorkers: 3,
  },
});
