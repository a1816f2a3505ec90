// The plugin that a Vite application needs for its workflows.
import { keepNames } from '../../sandbox/bundler/directives/keep-names';

/** The part of Vite's `Plugin` that is used, so that Vite is no dependency. */
export interface VitePlugin {
  name: string;
  enforce: 'pre';
  transform(code: string, id: string): Promise<{ code: string; map: null } | undefined>;
}

/**
 * Keeps the names and directives of workflows, and the names of registered classes, in a minified build.
 *
 * @example export default defineConfig({ plugins: [jetmesh()] });
 */
export function jetmesh(): VitePlugin {
  return {
    name: 'jetmesh',
    enforce: 'pre',
    async transform(code, id) {
      // An id with a query or a NUL is not the file as a script, but something that another plugin makes of it.
      const kept = id.includes('?') || id.includes('\0') ? undefined : await keepNames(code, id);
      return kept === undefined ? undefined : { code: kept, map: null };
    },
  };
}
