import { knownOptions } from '../base/option-checks';
import { show } from '../base/show';

export interface SearchOptions {
  /** A folder for the search index, so that the next process need not build it again. It is in memory by default. */
  cacheDir?: string;
}

const checkOptions = knownOptions('search', ['cacheDir']);

export function checkSearchOptions(options: SearchOptions): SearchOptions {
  checkOptions(options);
  const { cacheDir } = options;
  if (cacheDir === undefined || (typeof cacheDir === 'string' && cacheDir !== '')) return { cacheDir };
  throw new TypeError(`search.cacheDir must be the path of a folder, but is ${show(cacheDir)}.`);
}
