import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const inRoot = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const entries: Record<string, string> = JSON.parse(readFileSync(inRoot('package.json'), 'utf8')).exports;

export default defineConfig({
  resolve: {
    // Tests import the package by its name, and get the source of each entry.
    alias: Object.entries(entries).map(([name, built]) => ({
      find: new RegExp(`^jetmesh${name.slice(1)}$`),
      replacement: inRoot(built.replace('./dist/', './').replace(/\.js$/, '.ts')),
    })),
  },
  test: { include: ['tests/**/*.test.ts'], testTimeout: 60_000, hookTimeout: 60_000, maxWorkers: 3 },
});
