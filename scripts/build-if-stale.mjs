import { readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';

const root = dirname(import.meta.dirname);
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

/** Builds unless dist/ is newer than all that it is made from. */
export default async function buildIfStale() {
  // The dashboard is built last, so a build that failed has none.
  const isWhole = changedAt(join(root, 'dist/mesh-node/dashboard/index.html')) > 0;
  const builtAt = isWhole ? changedAt(join(root, 'dist/src/sdk/index.js')) : 0;
  const inFolders = ['src', 'mesh-node', 'scripts'].flatMap((folder) =>
    ['', ...readdirSync(join(root, folder), { recursive: true })].map((path) => join(folder, path)),
  );
  const sources = [...inFolders, 'package.json', 'package-lock.json', 'tsconfig.json'];
  if (sources.some((path) => changedAt(join(root, path)) > builtAt)) await import('./build.mjs');
}
