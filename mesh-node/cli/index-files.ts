import type { Connection } from '../../src/access/connection';
import type { Cancel } from '../../src/base/clock';
import type { Logger } from '../../src/base/logger';
import { messageOf } from '../../src/base/show';
import { searchOptions } from './connect';
import type { GlobalFlags } from './flags';

const LOOK_EVERY_MS = 3_000;

/**
 * Takes erased workflows out of the index files in a node's cache folder, whether or not anyone searches there. It
 * looks at once too, for what was erased while the node was down.
 */
export function keepIndexFilesErased(connection: Connection, flags: GlobalFlags, logger: Logger): Cancel {
  const { cacheDir } = searchOptions(flags);
  if (cacheDir === undefined) return () => {};
  const { hasCacheFiles } = require('../../src/search/cache-files') as typeof import('../../src/search/cache-files');
  const { followErasuresInFolder } = require('../../src/search/erasures') as typeof import('../../src/search/erasures');
  const { readErasures } = require('../../src/storage/erasures') as typeof import('../../src/storage/erasures');
  let timer: NodeJS.Timeout | undefined;
  /** The last notice that the files are known to have followed. */
  let followed: number | undefined;
  let isStopped = false;
  let trouble: string | undefined;
  const look = async (): Promise<void> => {
    try {
      if (hasCacheFiles(cacheDir)) {
        const mesh = await connection.openMesh(flags.namespace);
        const { revision } = await readErasures(mesh, followed ?? 0);
        if (revision !== followed) await followErasuresInFolder(mesh, cacheDir);
        followed = revision;
      }
      trouble = undefined;
    } catch (error) {
      const message = `The search index in ${cacheDir} may still hold erased workflows: ${messageOf(error)}`;
      if (message !== trouble && !isStopped) logger.warn(message);
      trouble = message;
    }
    if (!isStopped) timer = setTimeout(() => void look(), LOOK_EVERY_MS).unref();
  };
  void look();
  return () => {
    isStopped = true;
    clearTimeout(timer);
  };
}
