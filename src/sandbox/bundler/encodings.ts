import { readFile } from 'node:fs/promises';
import { sep } from 'node:path';
import type * as Esbuild from 'esbuild';
import { messageOf } from '../../base/show';
import { checkSourceEncoding } from '../../payload/text-file';

/** Refuses a file of the user's own that is not UTF-8. It loads nothing, and so comes before the plugins that do. */
export function checkedEncodings(): Esbuild.Plugin {
  return {
    name: 'jetmesh-encodings',
    setup(build) {
      build.onLoad({ filter: /\.([cm]?[jt]sx?|json)$/, namespace: 'file' }, async ({ path }) => {
        try {
          if (!path.includes(`${sep}node_modules${sep}`)) checkSourceEncoding(path, await readFile(path));
          return undefined;
        } catch (error) {
          return { errors: [{ text: messageOf(error) }] };
        }
      });
    },
  };
}
