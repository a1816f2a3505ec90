import { createHash } from 'node:crypto';
import { existsSync, readdirSync, statSync, utimesSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { Mesh } from '../storage/mesh';
import { throughOutage } from '../storage/retries';
import { MESH_BUCKET } from '../storage/settings';
import { removeDatabase, SCHEMA_VERSION } from './database';

const MAX_UNUSED_MS = 30 * 24 * 3_600_000;
const OURS = /^jetmesh-[a-z]+-[0-9a-f]{24}\.v\d+\.db$/;

/**
 * The path of a namespace's index file. The name is derived from the creation time of the namespace's bucket, which is
 * the same through any server address, and differs between meshes. Also deletes index files that have long been unused.
 */
export async function cacheFileOf(mesh: Mesh, folder: string, kind: string): Promise<string> {
  const path = resolve(folder, `jetmesh-${kind}-${await identityOf(mesh)}.v${SCHEMA_VERSION}.db`);
  removeUnused(folder, path);
  return path;
}

/** The namespace's index files in a folder, those of other releases included. */
export async function cacheFilesOf(mesh: Mesh, folder: string): Promise<{ path: string; isCurrent: boolean }[]> {
  if (!hasCacheFiles(folder)) return [];
  const identity = await identityOf(mesh);
  return readdirSync(folder)
    .filter((name) => OURS.test(name) && name.includes(identity))
    .map((name) => ({ path: resolve(folder, name), isCurrent: name.endsWith(`.v${SCHEMA_VERSION}.db`) }));
}

export function hasCacheFiles(folder: string): boolean {
  return existsSync(join(folder, '/')) && readdirSync(folder).some((name) => OURS.test(name));
}

async function identityOf(mesh: Mesh): Promise<string> {
  const bucket = mesh.store.bucket(MESH_BUCKET);
  const { epoch } = await throughOutage(mesh.clock, () => bucket.survey());
  return createHash('sha256').update(`${mesh.namespace} ${epoch}`).digest('hex').slice(0, 24);
}

function removeUnused(folder: string, inUse: string): void {
  try {
    const now = new Date();
    if (statSync(inUse, { throwIfNoEntry: false })) utimesSync(inUse, now, now);
    for (const name of readdirSync(folder).filter((found) => OURS.test(found))) {
      const path = join(folder, name);
      if (now.getTime() - statSync(path).mtimeMs > MAX_UNUSED_MS) removeDatabase(path);
    }
  } catch {
    // There is no folder yet, or another process is tidying it too.
  }
}
