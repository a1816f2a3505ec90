import { statSync } from 'node:fs';
import { resolve } from 'node:path';

const sources = new WeakMap<object, string>();

/** Notes the file that a certificate or key was read from, so that a connection that is given it can read it again. */
export function noteSource<Contents extends Uint8Array>(contents: Contents, path: string): Contents {
  const file = rereadablePath(path);
  if (file) sources.set(contents, file);
  return contents;
}

/** The file that `noteSource` was given, if it is still there. */
export function sourceOf(contents: unknown): string | undefined {
  const path = sources.get(contents as object);
  return path && rereadablePath(path);
}

/**
 * The absolute form of a path, since the process may change its directory. Undefined unless the path names a regular
 * file: a pipe can be read only once. Links are left as they are, since a renewal may point them elsewhere.
 */
export function rereadablePath(path: string): string | undefined {
  try {
    return statSync(path).isFile() ? resolve(path) : undefined;
  } catch {
    // Reading the file then fails too, and that error is reported.
    return undefined;
  }
}
