// Tests run the compiled package, so their set-up calls this first.
import { readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';

const root = dirname(import.meta.dirname);
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

export default async function buildIfStale() {
  const builtAt = changedAt(join(root, 'dist/src/sdk/index.js'));
  const sources = ['src', 'mesh-node'].flatMap((folder) =>
    readdirSync(join(root, folder), { recursive: true }).map((path) => join(root, folder, path)),
  );
  if (sources.some((path) => changedAt(path) > builtAt)) await import('./build.mjs');
}
