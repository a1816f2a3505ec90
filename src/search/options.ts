import { knownOptions } from '../base/option-checks';
import { show } from '../base/show';

/** Where a client keeps the index with which it lists and counts runs. */
export interface SearchOptions {
  /** A folder for the search index, so that the next process need not build it again. It is in memory by default. */
  cacheDir?: string;
  /**
   * Has a node search its index, and builds one here only if no node answers. That is the default for a client that is
   * bundled and has no `cacheDir`, or that cannot load SQLite.
   */
  askNodes?: boolean;
}

const checkOptions = knownOptions('search', ['cacheDir', 'askNodes']);

export function checkSearchOptions(options: SearchOptions): SearchOptions {
  checkOptions(options);
  const { cacheDir, askNodes } = options;
  if (askNodes !== undefined && typeof askNodes !== 'boolean') {
    throw new TypeError(`search.askNodes must be true or false, but is ${show(askNodes)}.`);
  }
  if (cacheDir === undefined || (typeof cacheDir === 'string' && cacheDir !== '')) return { cacheDir, askNodes };
  throw new TypeError(`search.cacheDir must be the path of a folder, but is ${show(cacheDir)}.`);
}
